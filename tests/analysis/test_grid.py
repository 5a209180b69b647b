"""The default grid holds the mass of the densities, and the plots show it."""

import numpy as np
import pytest
from scipy import stats

import gpubnp as bnp
from gpubnp.model.likelihood import Likelihood

TWO, NOISE = np.arange(300) % 2, np.random.default_rng(0).normal(size=300)
CASES = {
    "narrow peaks": ("normal", NOISE + 1e4 * TWO),
    "very narrow peaks": ("normal", NOISE + 1e5 * (np.arange(300) % 3)),
    "a far cluster": ("normal", NOISE + 3e3 * (np.arange(300) < 20)),
    "narrow and positive": ("lognormal", np.exp(NOISE / 1000 + 9 * TWO)),
    "large counts": ("poisson", np.random.default_rng(0).poisson(np.where(TWO, 4e6, 30))),
    "three values": ("normal", np.array([1.0, 1.5, 4])),
}


def fit_of(case):
    likelihood, y = CASES[case]
    model = bnp.Model.from_dict({"prior": {"name": "hmfm"}, "likelihood": {"name": likelihood}})
    data = bnp.Dataset(y, np.arange(len(y)) // 150)
    return bnp.sample(model, data, chains=1, warmup=500, draws=60, seed=1, workers=1)


@pytest.mark.parametrize("case", CASES)
def test_the_grid_holds_the_mass(case):
    for _, curve in fit_of(case).density().groupby("group"):
        assert len(curve) < 1000
        assert np.trapezoid(curve["mean"], curve["y"]) == pytest.approx(1, abs=0.05)


def test_plots_and_scores_see_narrow_peaks():
    fit = fit_of("narrow peaks")
    y, height = fit.plot("density").axes[0].lines[0].get_data()
    assert np.trapezoid(height, y) == pytest.approx(1, abs=0.05)
    image = fit.plot("overview").axes[0].images[0]
    assert image.get_array().mean(axis=1).data * np.ptp(image.get_extent()[:2]) == pytest.approx(1, abs=0.05)
    assert fit.score(density=stats.norm.pdf)["l1"] == pytest.approx(1, abs=0.15)  # half is elsewhere


def test_a_likelihood_with_no_distribution_function_keeps_the_even_grid(monkeypatch):
    monkeypatch.setattr(bnp.likelihoods.Normal, "cdf", Likelihood.cdf)
    assert len(fit_of("three values").density()) == 200
