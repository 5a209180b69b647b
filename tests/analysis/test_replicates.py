"""Replicated data and imputed values, against the distributions that they should follow."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpubnp as bnp
from gpubnp.analysis.prediction import replicates
from gpubnp.data.dataset import from_arrays, to_arrays
from gpubnp.store.variables import Variable
from tests.analysis.test_every_model import ALL, MIXTURES, each, fitted
from tests.properties.cases import name_of
from tests.support.enumeration import FALSE_ALARM


def half_dust(fit):
    """The same states with half of the mass in the dust, if there is any."""
    states = dict(fit._trace.draws["states"])
    if "log_dust" in states:
        dust, weights = states["log_dust"], states["log_weights"]
        states["log_dust"] = Variable(dust.dims, np.logaddexp(dust.values, 0) - np.log(2))
        states["log_weights"] = Variable(weights.dims, weights.values - np.log(2))
    return bnp.Fit(replace(fit._trace, draws={**fit._trace.draws, "states": states}))


def mixture_cdf(fit, state, y):
    likelihood, groups = fit.model.likelihood, fit._trace.plan.encoding.row_group
    data = from_arrays(to_arrays(fit.data) | {"y": y})
    below = (np.exp(state["log_weights"])[:, groups] * likelihood.cdf(state, data)).sum(axis=0)
    if "log_dust" in state:
        below += np.exp(state["log_dust"])[groups] * likelihood.predictive_cdf(state, data)
    return below


@each(MIXTURES)
def test_each_replicate_follows_its_state(model):
    fit, rng, quantiles = half_dust(fitted(name_of(model))), np.random.default_rng(0), []
    for seed in range(3):
        drawn = fit.replicate(seed=seed)
        assert drawn.shape == (2, 12, *fit.data.y.shape)
        assert (np.isnan(drawn) == np.isnan(fit.data.y)).all()
        for state, y in zip(
            fit._trace.each_state(), drawn.values.reshape(-1, *fit.data.y.shape), strict=True
        ):
            if y.ndim == 2:
                y = np.where(np.arange(2) == 0, y, np.nan)
            upper = mixture_cdf(fit, state, y)
            lower = mixture_cdf(fit, state, y - 1) if model.likelihood.support == "counts" else upper
            quantiles.append(lower + rng.random(len(upper)) * (upper - lower))
    groups = fit._trace.plan.encoding.row_group
    for group in range(3):
        assert (
            stats.kstest(np.array(quantiles)[:, groups == group].ravel(), "uniform").pvalue > FALSE_ALARM / 3
        )


@each([model for model in ALL if model.likelihood.name == "observed"])
def test_replicated_labels_have_the_predicted_chances(model):
    fit = half_dust(fitted(name_of(model)))
    drawn = np.concatenate(
        [fit.replicate(seed=seed).values[..., fit.data.group_index == 0] for seed in range(9)]
    )
    law = fit.density(groups=fit.data.groups[0])
    counts = [np.isnan(drawn).sum() if pd.isna(y) else (drawn == y).sum() for y in law["y"]]
    assert sum(counts) == drawn.size
    # Fixing the states only narrows the binomial.
    low, high = stats.binom.interval(1 - FALSE_ALARM / len(law), drawn.size, law["mean"])
    assert ((low <= counts) & (counts <= high)).all()


def test_text_is_replicated_as_text_and_a_seed_repeats_it():
    model = bnp.Model(bnp.priors.HDP(), bnp.likelihoods.Observed())
    fit = bnp.sample(model, bnp.Dataset(list("abbab")), chains=1, warmup=10, draws=100, seed=1, workers=1)
    drawn = fit.replicate(seed=1)
    assert set(drawn.fillna("new").values.ravel()) == {"a", "b", "new"}
    assert drawn.equals(fit.replicate(seed=1))
    assert not drawn.equals(fit.replicate(seed=2))
    with pytest.raises(bnp.InputError, match="seed must be"):
        fit.replicate(seed=-1)


@pytest.mark.parametrize("sd", [1, 0.4])
def test_the_check_shows_a_model_that_cannot_fit(sd):
    """The model allows only standard normal clusters."""
    y = sd * stats.norm.ppf((np.arange(600) + 0.5) / 600)
    model = bnp.Model(likelihood=bnp.likelihoods.Normal(a0=1e9, b0=1e9, k0=1e9))
    fit = bnp.sample(model, bnp.Dataset(y), chains=1, warmup=50, draws=100, seed=1, workers=1)
    outside = int(fit.plot("check").axes[0].get_title().split(": ")[1].split()[0])
    assert outside < 3 if sd == 1 else outside > 15


@each([model for model in MIXTURES if model.likelihood.takes_missing])
def test_imputed_values_are_those_of_the_mixture_over_states(model, monkeypatch):
    monkeypatch.setattr(replicates, "BLOCK_VALUES", 200)
    fit = fitted(name_of(model))
    found, rows = fit.impute(level=0.8), np.arange(3, 60, 4)
    assert found["row"].tolist() == rows.tolist()
    assert set(found["column"]) == {"y2"}
    parts = [
        model.likelihood.missing_moments(state, state["labels"], fit.data)
        for state in fit._trace.each_state()
    ]
    mean, variance = np.array(parts, float).swapaxes(0, 1)
    np.testing.assert_allclose(found["mean"], mean.mean(axis=0))
    for end, probability in (("low", 0.1), ("high", 0.9)):
        below = stats.norm.cdf(found[end].to_numpy(), mean, np.sqrt(variance)).mean(axis=0)
        np.testing.assert_allclose(below, probability, atol=1e-6)


def test_imputed_intervals_hold_the_hidden_values():
    rng, n = np.random.default_rng(0), 1200
    centres = np.array([[0.0, 100, 5], [12, 160, -7]])[np.arange(n) % 2]
    true = rng.normal(centres, [1, 5, 1])
    hidden = (rng.integers(6, size=n)[:, None] == np.arange(3)) | (np.arange(n) == 0)[:, None]
    with pytest.warns(UserWarning, match="dropped 1 row"):
        data = bnp.Dataset(np.where(hidden, np.nan, true), rng.integers(3, size=n), columns=list("abc"))
    model = bnp.Model(likelihood=bnp.likelihoods.MultivariateNormal())
    found = bnp.sample(model, data, chains=1, warmup=500, draws=60, seed=1, workers=1).impute(level=0.9)
    at = found["row"], found["column"].map("abc".index)
    assert hidden[at].all()
    assert len(found) == hidden[1:].sum()
    assert (np.abs(found["mean"] - centres[at]) / np.array([1, 5, 1])[at[1]]).mean() < 0.2
    covered = ((found["low"] < true[at]) & (true[at] < found["high"])).mean()
    assert covered == pytest.approx(0.9, abs=4.5 * np.sqrt(0.09 / len(found)))


def test_complete_data_have_nothing_to_impute():
    assert fitted("hmfm-normal").impute().shape == (0, 6)
