"""A run that names no length goes on until it has converged."""

import numpy as np
import pytest

import gpubnp as bnp
from gpubnp.samplers import length
from tests.support.runs import assert_same_draws, contents, counting_sweeps

DATA = bnp.Dataset(np.random.default_rng(0).normal(size=120), np.arange(120) % 2)
MODEL = bnp.Model()


@pytest.fixture(autouse=True)
def a_short_first_round(monkeypatch):
    monkeypatch.setattr(length, "MOST_FIRST_THIN", 1)


def length_of(fit):
    settings = fit._trace.plan.settings
    return settings.warmup, settings.draws, settings.thin


def scalars_of(fit):
    summary = fit.summary()
    return summary[~summary.index.str.endswith("]")]


def test_it_goes_on_until_it_has_converged():
    fit = bnp.sample(MODEL, DATA, seed=1)
    _, draws, thin = length_of(fit)
    assert draws == 1000 and thin > 1 and f"thin {thin}" in str(fit)
    assert scalars_of(fit)["r_hat"].max() <= 1.01 and scalars_of(fit)["ess_bulk"].min() >= 400


def test_a_length_that_is_named_is_taken_as_it_is():
    assert length_of(bnp.sample(MODEL, DATA, chains=1, draws=20)) == (1000, 20, 1)


def test_the_limit_holds():
    warmup, draws, thin = length_of(bnp.sample(MODEL, DATA, seed=1, ess=1500, max_sweeps=5500))
    assert (warmup, draws, thin) == (3000, 1000, 2)
    with pytest.raises(bnp.InputError, match="max_sweeps is 500, and the shortest run has 1,000"):
        bnp.sample(MODEL, DATA, max_sweeps=500)


def test_a_cut_run_ends_with_the_draws_of_a_whole_one(tmp_path):
    with counting_sweeps(700) as slices:
        whole = bnp.sample(MODEL, DATA, seed=1, workers=1)
    options = {"seed": 1, "workers": 1, "store": tmp_path / "fit.zarr"}
    for cut in (2, len(slices) // 2):
        with pytest.raises(KeyboardInterrupt), counting_sweeps(700, fail_at=cut):
            bnp.sample(MODEL, DATA, **options)
    assert_same_draws(whole, bnp.sample(MODEL, DATA, **options))
    before = contents(tmp_path)
    assert_same_draws(whole, bnp.sample(MODEL, DATA, **options))
    assert contents(tmp_path) == before


def test_a_stored_run_takes_a_higher_target_or_more_draws(tmp_path):
    options = {"seed": 1, "store": tmp_path / "fit.zarr"}
    bnp.sample(MODEL, DATA, **options)
    longer = bnp.sample(MODEL, DATA, ess=2500, **options)
    assert scalars_of(longer)["ess_bulk"].min() >= 2500
    warmup, draws, thin = length_of(longer)
    assert length_of(bnp.sample(MODEL, DATA, draws=draws + 10, **options)) == (warmup, draws + 10, thin)


def test_a_run_of_a_named_length_gets_a_target_only_when_asked(tmp_path):
    options = {"seed": 1, "store": tmp_path / "fit.zarr"}
    named = bnp.sample(MODEL, DATA, warmup=10, **options)
    assert length_of(bnp.sample(MODEL, DATA, **options)) == length_of(named) == (10, 1000, 1)
    for _ in range(2):
        assert length_of(bnp.sample(MODEL, DATA, warmup=10, ess=400, **options))[2] > 1


@pytest.mark.parametrize("stored", [False, True])
def test_each_fit_of_a_list_has_its_own_length(tmp_path, stored):
    datasets = [DATA, bnp.Dataset(DATA.y[:3])]
    fits = bnp.sample(MODEL, datasets, seed=1, store=tmp_path / "fits.zarr" if stored else None)
    assert length_of(fits[0])[2] > length_of(fits[1])[2]
    assert_same_draws(fits[0], bnp.sample(MODEL, DATA, seed=1))


def test_the_bar_shows_how_far_it_is(capsys):
    bnp.sample(MODEL, DATA, seed=1, progress=True)
    assert "R-hat 1.0" in capsys.readouterr().err
