"""The tally's sizes, counts and statistics are those of its labels, however the rows are cut."""

import numpy as np
import pytest

from gpubnp import Dataset, Model, likelihoods, priors
from gpubnp.engine.backends.cpu import CpuBackend, usable_instruction_sets
from gpubnp.engine.runner import Runner
from gpubnp.samplers.plan import ChainSet, FitPlan
from gpubnp.samplers.settings import Settings

FEW_TILES, MANY_TILES = (131, 7, 30, 1, 55), (4200, 3, 90, *[130] * 9, 17)
MODELS = {
    "few atoms": (Model(priors.HMFM(components=[0, 0, 1])), 1),
    "hundreds of atoms": (Model(priors.HMFM(lam=400, gamma=1)), 1),
    "much dust": (Model(priors.HDP(alpha=50, alpha0=50)), 1),
    "five features": (Model(likelihood=likelihoods.FullNormal()), 2),
}


@pytest.mark.parametrize("instructions", usable_instruction_sets())
@pytest.mark.parametrize("sizes", [FEW_TILES, MANY_TILES], ids=["few tiles", "many tiles"])
@pytest.mark.parametrize("name", MODELS)
def test_the_tally_matches_the_labels(name, sizes, instructions):
    (model, columns), group = MODELS[name], np.repeat(np.arange(len(sizes)), sizes)
    data = Dataset(np.random.default_rng(0).normal(size=(len(group), columns)).squeeze(), group)
    plan = FitPlan(model, data, Settings(seed=1, warmup=0, draws=40))
    runner = Runner(CpuBackend(instructions=instructions), [ChainSet(plan, range(1))])
    features = np.asarray(plan.encoding.features)[:, plan.layout.order]
    for stop in (1, 2, 39, 40):
        runner.advance(stop)
        state = {key.removeprefix("Chain."): x.ravel() for key, x in runner.checkpoints()[0].state.items()}
        k, labels = state["n_clusters"][0], state["labels"][: len(group)]
        counts = np.bincount(labels * len(sizes) + group, minlength=k * len(sizes))
        sums = np.stack([np.bincount(labels, feature, k) for feature in features], axis=1).ravel()
        assert np.array_equal(state["counts"][: counts.size], counts)
        assert np.array_equal(state["sizes"][:k], np.bincount(labels)) and state["sizes"][:k].all()
        assert np.allclose(state["statistics"][: sums.size], sums, rtol=1e-11, atol=1e-11)
