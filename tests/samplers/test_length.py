import numpy as np

import gpubnp as bnp
from gpubnp.samplers.length import default_length
from gpubnp.samplers.plan import FitPlan
from gpubnp.samplers.settings import Settings

Y = np.random.default_rng(0).normal(size=30)


def length_of(fit):
    settings = fit._trace.plan.settings
    return settings.warmup, settings.draws, settings.thin


def test_small_data_are_thinned_and_can_be_extended(tmp_path):
    options = {"chains": 1, "seed": 1, "store": tmp_path / "fit.zarr"}
    assert length_of(bnp.sample(bnp.Model(), bnp.Dataset(Y), **options)) == (12_500, 1000, 50)
    assert length_of(bnp.sample(bnp.Model(), bnp.Dataset(Y), draws=1010, **options)) == (12_500, 1010, 50)


def test_a_length_that_is_given_is_taken_as_it_is():
    assert length_of(bnp.sample(bnp.Model(), bnp.Dataset(Y), chains=1, draws=20)) == (1000, 20, 1)


def test_large_data_are_not_thinned():
    data = bnp.Dataset(np.tile(Y, 1000), np.arange(30_000) // 15)
    assert default_length([FitPlan(bnp.Model(), data, Settings(seed=1))]) == {"warmup": 1000, "thin": 1}
