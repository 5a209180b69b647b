"""Answers and scores where the truth is known."""

import numpy as np
import pytest
from scipy import stats

import gpubnp as bnp
from gpubnp.analysis.clustering.agreement import compare_densities, compare_partitions
from gpubnp.analysis.scores import METRICS, Truth, score_traces

MEANS = np.array([-3.0, 0, 4])
WEIGHTS = np.array([[0.5, 0.5, 0], [0.1, 0.3, 0.6], [0, 0.2, 0.8]])
GROUP = np.arange(3000) % 3


def true_density(y):
    return WEIGHTS @ stats.norm.pdf(y, MEANS[:, None])


@pytest.fixture(scope="module")
def case():
    rng = np.random.default_rng(0)
    labels = (WEIGHTS.cumsum(axis=1)[GROUP, :2] < rng.random((3000, 1))).sum(axis=1)
    data = bnp.Dataset(rng.normal(MEANS[labels]), GROUP)
    return bnp.sample(bnp.Model(), data, chains=2, warmup=400, draws=100, seed=1, backend="cpu"), labels


def test_the_partition_is_as_good_as_that_from_the_true_parameters(case):
    fit, labels = case
    chances = WEIGHTS[GROUP] * stats.norm.pdf(fit.data.y[:, None], MEANS)
    assert fit.score(labels)["ari"] > compare_partitions(labels, chances.argmax(axis=1))["ari"] - 0.02
    assert np.abs(fit.partition().certainty - chances.max(axis=1) / chances.sum(axis=1)).mean() < 0.03


def test_certainty_agrees_with_predict_where_draws_split_a_cluster():
    y = np.append(stats.expon.ppf((np.arange(400) + 0.5) / 400), 30 + stats.norm.ppf(np.arange(1, 201) / 201))
    fit = bnp.sample(bnp.Model(), bnp.Dataset(y), chains=2, warmup=400, draws=100, seed=1, backend="cpu")
    partition = fit.partition()
    assert fit.summary().loc["n_clusters", "mean"] > partition.n_clusters
    chances = fit.predict(y).filter(regex="^p_").to_numpy()[np.arange(len(y)), partition.labels]
    assert np.abs(partition.certainty - chances).mean() < 0.5 / np.sqrt(200)  # the most sd of a share


def test_exceedance_and_weights_are_near_the_truth(case):
    fit, _ = case
    error = 4 * 0.5 / np.sqrt(1000)  # four standard errors of a share in one group
    np.testing.assert_allclose(fit.exceedance(1)["mean"], WEIGHTS @ stats.norm.sf(1, MEANS), atol=error)
    weights = fit.weights().mean(["chain", "state"]).values
    np.testing.assert_allclose(weights[:, [2, 1, 0]], WEIGHTS, atol=error)


def test_distances_between_densities():
    grid = np.linspace(-10, 11, 4201)
    found = compare_densities(stats.norm.pdf(grid)[None], stats.norm.logpdf(grid, 1)[None], np.gradient(grid))
    assert found["l1"] == pytest.approx(4 * stats.norm.cdf(0.5) - 2, rel=1e-4)
    assert found["j_divergence"] == pytest.approx(0.5, rel=1e-4)


def test_a_batch_gives_each_fit_its_own_scores(case):
    fit, labels = case
    model = bnp.Model(bnp.priors.NCoRM(), bnp.likelihoods.Poisson())
    other = bnp.sample(
        model, bnp.Dataset([[1, 2, 0] * 9, [1, 2] * 9, [50, 60] * 9]), chains=1, draws=50, seed=1
    )
    traces, truths = (
        [fit._trace, other._trace],
        [Truth(labels, None, true_density), Truth(None, np.array([0, 0, 1]))],
    )
    first, second = score_traces(traces, truths, METRICS)
    assert first["lpml"] == pytest.approx(fit.criteria()["lpml"])
    assert second["lpml"] == pytest.approx(other.criteria()["lpml"])
    assert second["group_ari"] == 1
    assert np.isnan([first["group_ari"], second["ari"], second["l1"]]).all()
    own = compare_partitions(labels[GROUP == 1], fit.partition(group=1).labels)
    assert first["ari[1]"] == pytest.approx(own["ari"], abs=0.01)
    curve = fit.density(np.linspace(-9, 10, 400), groups=1)
    l1 = np.trapezoid(np.abs(curve["mean"] - true_density(curve["y"].to_numpy())[1]), curve["y"])
    assert first["l1[1]"] == pytest.approx(l1, abs=2e-3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda fit: fit.score([1, 2]), "one for each of the 3,000 observations"),
        (lambda fit: fit.score(), "needs a truth"),
        (lambda fit: fit.partition("l2"), "loss"),
        (lambda fit: fit.partition(search="drawn"), "did you mean 'draws'"),
        (lambda fit: fit.partition(search="draws", restarts=2), "restarts does not apply"),
        (lambda fit: fit.plot("joint"), "several value columns"),
        (lambda fit: fit.group_partition(), "does not cluster the groups"),
        (lambda fit: fit.density(groups=7), "group"),
        (lambda fit: fit.exceedance(np.nan), "finite"),
        (lambda fit: fit.predict([[1, 2]]), "several value columns"),
    ],
)
def test_bad_input(case, call, cause):
    with pytest.raises(bnp.InputError, match=cause):
        call(case[0])
