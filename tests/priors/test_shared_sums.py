"""Rehearsing an update in many tasks must change no draw."""

import numpy as np
import pytest

import gpubnp as bnp
from gpubnp.distributions import Beta, Gamma
from gpubnp.engine.backends.cpu import CpuBackend
from gpubnp.engine.runner import Runner
from gpubnp.priors import HCRV, HNGG, StableHCRV, hngg
from gpubnp.samplers.plan import ChainSet, FitPlan
from gpubnp.samplers.settings import Settings

PRIORS = [HNGG(), StableHCRV(), HCRV(alpha=Gamma(2, 1), sigma=Beta(2, 6)), HCRV(sigma0=0.2)]


def runner_of(prior, sampler="blocked"):
    rng, group = np.random.default_rng(0), np.arange(7000) % 600
    data = bnp.Dataset(rng.normal(5 * rng.integers(3, size=len(group))), group)
    plan = FitPlan(bnp.Model(prior), data, Settings(seed=1, warmup=0, draws=12, sampler=sampler))
    assert hngg.n_parts(plan.layout) > 1
    return Runner(CpuBackend(), [ChainSet(plan, range(1))])


def draws_of(*case):
    (draws,) = runner_of(*case).advance(12)
    return {name: x.values for name, x in draws["posterior"].items()}


@pytest.mark.parametrize(
    "case",
    [*((prior, "blocked") for prior in PRIORS), (PRIORS[0], "marginal"), (PRIORS[2], "marginal")],
    ids=str,
)
def test_the_draws_are_those_of_one_task_alone(case, monkeypatch):
    shared = [draws_of(*case)]
    with monkeypatch.context() as patch:
        patch.setattr(hngg, "MOST_SUMS", 6)
        shared.append(draws_of(*case))
    monkeypatch.setattr(hngg, "REHEARSALS", 2)
    shared.append(draws_of(*case))
    monkeypatch.setattr(hngg, "REHEARSALS", 0)
    for name, alone in draws_of(*case).items():
        for found in shared:
            np.testing.assert_allclose(found[name], alone, rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_the_rehearsals_mostly_find_every_sum(prior):
    runner, finished = runner_of(prior), []
    for sweep in range(1, 13):
        runner.advance(sweep)
        scratch = runner.memory.scratch
        (key,) = (key for key in scratch.widths if key[1].name == "is_rehearsed")
        finished.append(scratch.view(runner.batch._scratch, key, np.int32)[0, 0])
    assert np.mean(finished) > 0.8
