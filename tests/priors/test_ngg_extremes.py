"""hngg, pooled and additive at the ends of their ranges, and with many groups."""

from itertools import product

import numpy as np
import pytest

import gpubnp as bnp
from gpubnp.priors import HNGG, Additive, Pooled
from gpubnp.samplers.plan import FitPlan
from gpubnp.samplers.settings import Settings
from gpubnp.store.sizes import fit_bytes
from tests.samplers.test_warmup import separated

PROCESSES = list(product((1e-3, 1e3), (0.02, 0.95)))
EXTREMES = [
    *(Pooled(kappa=kappa, sigma=sigma) for kappa, sigma in PROCESSES),
    *(HNGG(kappa=k, sigma=s, kappa0=k0, sigma0=s0) for (k, s), (k0, s0) in product(PROCESSES, PROCESSES)),
    *(Additive(mass=mass, z=z) for mass, z in product((1e-3, 1e3), (0, 0.5, 1))),
]


def short_fit(prior, groups, rows):
    data = bnp.Dataset(*separated(groups, rows, 3, seed=1))
    return bnp.sample(bnp.Model(prior), data, chains=1, warmup=3, draws=3, state_every=3, seed=1, workers=1)


@pytest.mark.parametrize("shape", [(1, 40), (270, 2)], ids=str)
@pytest.mark.parametrize("prior", EXTREMES, ids=str)
def test_the_draws_are_finite_and_the_weights_sum_to_one(prior, shape):
    trace = short_fit(prior, *shape)._trace
    assert all(np.isfinite(variable.values).all() for variable in trace.draws["posterior"].values())
    weights, dust = (np.exp(trace.states(name)) for name in ("log_weights", "log_dust"))
    assert weights.sum(axis=2) + dust == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("prior", "is_coarse"),
    [
        (Pooled(kappa=1e3, sigma=0.95), True),
        (HNGG(kappa=1e3, sigma=0.95, kappa0=1e3, sigma0=0.95), True),
        (Additive(mass=1e3, z=1), True),
        (HNGG(), False),
    ],
    ids=str,
)
def test_a_coarse_truncation_is_reported(prior, is_coarse):
    assert any("coarse" in warning for warning in short_fit(prior, 400, 5).warnings()) == is_coarse


def test_thousands_of_atoms_leave_the_kept_states_small():
    data = bnp.Dataset(*separated(1000, 25, 3, seed=1))
    for prior in (Additive(z=1), Pooled(sigma=0.95), HNGG(sigma=0.95, sigma0=0.95)):
        plan = FitPlan(bnp.Model(prior), data, Settings(seed=1))
        assert prior.typical_atoms(plan.layout) > 2000
        assert fit_bytes(plan) < 2**30
