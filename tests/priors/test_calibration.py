"""scripts/calibrate must pass a right sampler, however slowly it mixes, and fail a wrong one."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

import gpubnp as bnp
from gpubnp.distributions import Gamma
from tests.support.enumeration import FALSE_ALARM

calibrate = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "calibrate")))


def toy_faults(shift=0.0, scale=1.0, memory=0.0, digits=9):
    """The posterior is a standard normal, rounded, and the chains are autoregressive."""
    rng, replicates = np.random.default_rng(1), 1000
    steps = rng.normal(size=(replicates, 2, 20))
    steps[..., 1:] *= np.sqrt(1 - memory**2)
    chains = (shift + scale * signal.lfilter([1], [1, -memory], steps)).round(digits)
    ranks = np.array([calibrate.rank(np.round(rng.normal(), digits), draws, rng) for draws in chains])
    return [
        fault.split(", limit")[0]
        for fault in calibrate.faults(calibrate.z_scores(*ranks.T), replicates, FALSE_ALARM)
    ]


@pytest.mark.parametrize("sampler", [{}, {"memory": 0.98}, {"digits": 0}])
def test_a_right_sampler_passes_with_correlated_or_tied_draws(sampler):
    assert toy_faults(**sampler) == []


@pytest.mark.parametrize(
    ("sampler", "fault"),
    [
        ({"shift": 0.3}, "location (z = +"),
        ({"scale": 0.7}, "spread (z = -"),
        ({"scale": 1.4}, "spread (z = +"),
    ],
)
def test_a_wrong_sampler_fails_with_the_sign_of_its_error(sampler, fault):
    assert [found[: len(fault)] for found in toy_faults(**sampler)] == [fault]


@pytest.mark.parametrize(("fitted_rate", "is_wrong"), [(2, False), (6, True)])
def test_a_fit_under_another_hyperprior_fails(fitted_rate, is_wrong):
    source, fitted = (
        bnp.Model(bnp.priors.Pooled(kappa=Gamma(2, rate)), calibrate.LIKELIHOOD) for rate in (2, fitted_rate)
    )
    options = {"warmup": 100, "draws": 20, "thin": 5, "workers": 1}
    ranks = calibrate.ranks_of(source, fitted, (12, 8), 60, np.random.default_rng(1), **options)
    faults = calibrate.faults(calibrate.scores_of(ranks), 60, FALSE_ALARM)
    assert any("location of kappa" in fault for fault in faults) if is_wrong else not faults
