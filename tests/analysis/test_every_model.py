"""Each answer, for every prior and likelihood, against sums over the states written out plainly."""

from contextlib import suppress
from functools import cache, partial

import numpy as np
import pytest
from scipy import special

import gpubnp as bnp
from gpubnp.analysis import states
from gpubnp.analysis.points import grid_data
from gpubnp.analysis.prediction import curves, ordinates
from gpubnp.analysis.report import page
from gpubnp.samplers.plan import SAMPLERS
from tests.properties.cases import MODELS, dataset_for, name_of

GROUPS = np.random.default_rng(0).permutation(np.repeat(["b", "a", "c"], [30, 20, 10]))
# The likelihoods have hmfm, so here is each again with dust.
TRUNCATED = [
    bnp.Model(bnp.priors.HDP(), model.likelihood) for model in MODELS if model.likelihood.name != "normal"
]
ALL = MODELS + TRUNCATED
MIXTURES = [model for model in ALL if model.likelihood.support != "labels"]


def each(models):
    return pytest.mark.parametrize("model", models, ids=name_of)


@cache
def fitted(name):
    [model] = [model for model in ALL if name_of(model) == name]
    y = np.random.default_rng(1).normal(np.where(GROUPS == "b", 10, 22) + 8 * (np.arange(60) % 2))
    y = y if model.likelihood.support in ("real", "positive") else y.round()
    data = dataset_for(model.likelihood, y, GROUPS)
    return bnp.sample(model, data, chains=2, warmup=100, draws=12, seed=1, workers=1, backend="cpu")


@pytest.fixture
def fit(model, monkeypatch):
    for module in (states, curves, ordinates):  # so that even these few rows and points make many blocks
        monkeypatch.setattr(module, "BLOCK_VALUES", 1000)
    return fitted(name_of(model))


def plain_mixture(fit, data, groups, cdf=False):
    """As [state, row]."""
    likelihood, found = fit.model.likelihood, []
    for state in fit._trace.each_state():
        terms = likelihood.cdf(state, data) if cdf else np.exp(likelihood.log_density(state, data))
        total = (np.exp(state["log_weights"].astype(float))[:, groups] * terms).sum(axis=0)
        if "log_dust" in state:
            fresh = (
                likelihood.predictive_cdf(state, data)
                if cdf
                else np.exp(likelihood.log_predictive(state, data))
            )
            total += np.exp(state["log_dust"])[groups] * fresh
        found.append(total)
    return np.array(found)


def on_points(fit, points, cdf=False):
    data = grid_data(fit.data, np.arange(3), points, None if fit.data.y.ndim == 1 else 0)
    return plain_mixture(fit, data, data.group_index, cdf)


def assert_bands(frame, draws, level):
    expected = [draws.mean(axis=0), *np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)]
    np.testing.assert_allclose(frame[["mean", "low", "high"]].T, expected, rtol=1e-4, atol=1e-6)


@each(ALL)
def test_log_likelihood_and_criteria(fit):
    logs = np.log(plain_mixture(fit, fit.data, fit._trace.plan.encoding.row_group))
    np.testing.assert_allclose(fit.log_likelihood().values.reshape(logs.shape), logs, atol=1e-4)
    log_cpo = np.log(len(logs)) - special.logsumexp(-logs, axis=0)
    penalty = logs.var(axis=0, ddof=1).sum()
    waic = -2 * (np.log(np.exp(logs).mean(axis=0)).sum() - penalty)
    expected = {"lpml": log_cpo.sum(), "alcpo": log_cpo.mean(), "mlcpo": np.median(log_cpo)}
    assert fit.criteria() == pytest.approx(expected | {"waic": waic, "p_waic": penalty}, rel=1e-4)


@each(MIXTURES)
def test_densities_and_exceedance(fit):
    points = np.arange(1.0, 46)
    frame = fit.density(points, level=0.8)
    assert frame["group"].tolist() == np.repeat(fit.data.groups, len(points)).tolist()
    assert_bands(frame, on_points(fit, points), 0.8)
    assert_bands(fit.exceedance(points[::9]), 1 - on_points(fit, points[::9], cdf=True), 0.95)


@each(ALL)
def test_the_default_grid_holds_nearly_all_the_mass(model):
    fit = fitted(name_of(model))
    for _, curve in fit.density().groupby("group"):
        continuous = model.likelihood.support in ("real", "positive")
        mass = np.trapezoid(curve["mean"], curve["y"]) if continuous else curve["mean"].sum()
        assert 0.85 < mass < 1.01


@each(MIXTURES)
def test_prediction(fit):
    found, groups = fit.predict(fit.data), fit._trace.plan.encoding.row_group
    mean = plain_mixture(fit, fit.data, groups).mean(axis=0)
    np.testing.assert_allclose(found["density"], mean, rtol=1e-4)
    np.testing.assert_allclose(found.filter(regex="^p_").sum(axis=1), 1)
    estimate, largest = fit.partition().item_labels, []  # the mass of the atoms that go with cluster 0
    for state in fit._trace.each_state():
        labels = state["labels"]
        atoms = [k for k in np.unique(labels) if np.bincount(estimate[labels == k]).argmax() == 0]
        terms = fit.model.likelihood.log_density(state, fit.data) + state["log_weights"][:, groups]
        largest.append(np.exp(terms[atoms]).sum(axis=0))
    np.testing.assert_allclose(found["p_0"], np.mean(largest, axis=0) / mean, atol=1e-4)
    assert ((found["cluster"] == 0) == (found["p_0"] == found.filter(regex="^p_").max(axis=1))).all()


@pytest.mark.filterwarnings("ignore:The prediction for a new group")
@each(MIXTURES)
def test_a_new_group(fit):
    points = np.linspace(1, 45, 45)
    if fit.model.likelihood.name.startswith(("correlated", "repeated")):
        with pytest.raises(bnp.InputError, match="none for a new group"):
            fit.new_group_density(points)
        return
    curve = fit.new_group_density(points)
    values = points if fit.data.y.ndim == 1 else np.column_stack([points, np.full(45, np.nan)])
    np.testing.assert_allclose(fit.predict(values)["density"], curve["mean"], rtol=1e-4)
    above = fit.new_group_exceedance([8, 30])["mean"]
    fine = np.arange(9.0, 31) if fit.model.likelihood.support == "counts" else np.arange(8.05, 30, 0.1)
    between = fit.new_group_density(fine)["mean"].sum() * (fine[1] - fine[0])
    assert above[0] - above[1] == pytest.approx(between, abs=1e-3)
    assert 0.6 < curve["mean"].sum() < 1.1
    assert curve.equals(fit.baseline_density(points)) == ("corm" not in fit.model.prior.name)


@each(ALL)
def test_partition_weights_and_summary(fit):
    partition, weights = fit.partition(), fit.weights()
    assert len(partition) == len(fit.data)
    assert partition.table().sum(axis=1).to_dict() == {"a": 20, "b": 30, "c": 10}
    assert partition.to_frame()["certainty"].between(0, 1).all()
    assert len(fit.partition("binder", group="a")) == 20
    assert 0.7 < weights.sum(weights.dims[-1]).mean() < 1 + 1e-5
    summary = fit.summary()
    assert summary.loc["n_clusters", "mean"] == pytest.approx(fit._trace.posterior("n_clusters").mean())
    assert np.isfinite(summary[["mean", "sd", "low", "high"]]).all(axis=None)
    assert fit.model.prior.name in str(fit)


@each(ALL)
def test_profiles(fit):
    for partition in (fit.partition("vi_bound"), fit.partition("binder", group="a", search="draws")):
        found, frame = partition.profiles(), partition.to_frame()
        frame["y"] = fit.data.y.reshape(60, -1)[frame["row"], 0]
        expected = frame.groupby("cluster")
        if fit.model.likelihood.name != "categorical":  # which has shares, and a test of its own
            np.testing.assert_allclose(found.iloc[:, [0, 2, 3]], expected["y"].agg(["size", "mean", "std"]))
        np.testing.assert_allclose(found["certainty"], expected["certainty"].mean())
        for listed, (_, own) in zip(found["groups"], expected, strict=True):
            counts = own["group"].value_counts()
            assert counts[listed].tolist() == counts.tolist()


@each(MIXTURES)
def test_scores(fit):
    truth = fit.data.y.reshape(60, -1)[:, 0] > 20
    found, similarity = fit.score(truth), fit.partition().similarity()
    if fit.data.unit_index is None:
        assert found["cce"] == pytest.approx(
            np.abs(similarity - (truth[:, None] == truth)).sum() / 60, rel=1e-5
        )
    assert fit.score(fit.partition().labels)["ari"] == 1
    if fit.data.y.ndim == 1:
        grid = np.arange(0.0, 60)
        own = fit.density(grid)["mean"].to_numpy().reshape(3, -1)
        found = fit.score(density=lambda _: own, grid=grid)
        assert found == pytest.approx({"l1": 0, "j_divergence": 0}, abs=1e-4)


@each(TRUNCATED)
def test_the_report_takes_every_likelihood(model, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "png", lambda _: b"")  # the slow part, which test_commands.py covers
    fit = fitted(name_of(model))
    fit.report(tmp_path / "fit.html")
    text = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert f"{fit.criteria()['lpml']:,.1f}" in text
    assert text.count("<figure>") >= 3


@each([model for model in ALL if model.likelihood.name == "observed"])
def test_the_law_of_observed_values(fit):
    law, weights = fit.density(), fit.weights()
    seen = law[law["y"].notna()]
    np.testing.assert_allclose(seen["mean"], weights.mean(["chain", "state"]).values.ravel(), rtol=1e-5)
    assert seen["y"].tolist() == 3 * np.unique(fit.data.y).tolist()
    assert fit.new_group_density()["mean"].sum() == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("sampler", sorted(set(SAMPLERS) - {"blocked"}))
def test_the_states_of_other_samplers_give_the_same_densities(sampler):
    for model in (bnp.Model(), bnp.Model(bnp.priors.HCRV(), bnp.likelihoods.Observed())):
        data = fitted(f"hmfm-{model.likelihood.name}").data
        run = partial(bnp.sample, model, data, chains=2, warmup=200, draws=100, thin=5, seed=1, backend="cpu")
        with suppress(bnp.InputError):  # each sampler takes only some models
            other = run(sampler=sampler)
            break
    ours, theirs = run().density(), other.density()
    # Half a band is two posterior sds, many times the Monte Carlo error of a mean.
    assert (abs(ours["mean"] - theirs["mean"]) < (ours["high"] - ours["low"]) / 2 + 2e-3).all()
