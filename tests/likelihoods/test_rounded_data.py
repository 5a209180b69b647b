"""Rounded data give the answers of the unrounded, with no spike on each distinct value."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import gpubnp as bnp
from gpubnp.cli import main
from gpubnp.model.rounding import spread_ties
from gpubnp.samplers.target import Target
from gpubnp.store import format_1
from tests.support.enumeration import normal_log_marginal
from tests.support.marginals import FINITE, assert_posterior

KINDS = [kind for kind in bnp.likelihoods.BY_NAME.values() if kind.support in ("real", "positive")]
each_kind = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)


def fitted(kind, y, **length):
    data = bnp.Dataset(y, np.arange(len(y)) % 2)
    return bnp.sample(bnp.Model(likelihood=kind()), data, chains=2, draws=100, seed=1, workers=1, **length)


def differenced(x, dtype):
    before = np.random.default_rng(2).normal(70, 10, len(x)).round(1)
    return ((before + x).round(1).astype(dtype) - before.astype(dtype)).astype(float)


def mixed(x, *steps):
    step = np.resize(steps, len(x))
    return np.round(x / step) * step


ROUNDINGS = {  # of N(10, 0.3^2)
    "a step of a third of the sd": lambda x: x.round(1),
    "a step of one sd": lambda x: mixed(x, 0.3),
    "differences": lambda x: differenced(x, np.float64),
    "differences in single precision": lambda x: differenced(x, np.float32),
    "three significant digits": lambda x: np.where(x < 9.995, x.round(2), x.round(1)),
    "converted, then rounded again": lambda x: mixed(mixed(x, 0.1016), 0.04),
    "two precisions": lambda x: mixed(x, 0.1, 0.001),
}


@pytest.mark.parametrize("form", ROUNDINGS)
def test_spread_values_have_the_distribution_of_the_unrounded(form):
    x = np.random.default_rng(0).normal(10, 0.3, 5000)
    y = ROUNDINGS[form](x)
    spread = spread_ties(y, np.arange(len(y)) % 3)
    counts = np.histogram(stats.norm.cdf(spread, 10, 0.3), 100, (0, 1))[0]
    assert stats.chisquare(counts).pvalue > 1e-4
    assert np.abs(spread - y).max() <= 0.15 + 1e-9


def test_groups_that_lie_apart_each_keep_their_shape():
    group = np.arange(20_000) % 2
    spread = spread_ties(np.random.default_rng(0).normal(2 * group).round(), group)
    for j in (0, 1):
        assert stats.kstest(spread[group == j], stats.norm(2 * j).cdf).pvalue > 1e-4


@pytest.mark.parametrize(("sd", "apart"), [(0.4, 20), (3, 20), (1, 1e4)])
def test_evenly_spaced_clusters_are_not_taken_for_a_grid(sd, apart):
    y = np.random.default_rng(0).normal(apart * (np.arange(3000) % 8), sd).round()
    assert np.abs(spread_ties(y, np.zeros(len(y), int)) - y).max() <= 1.5


def test_what_does_not_tie_stays_and_columns_are_spread_independently():
    rng, group = np.random.default_rng(0), np.zeros(4000, int)
    whole = rng.normal(size=4000).round()
    y = np.column_stack([whole, whole, np.append(np.nan, rng.normal(size=3999))])
    spread = spread_ties(y, group)
    np.testing.assert_array_equal(spread[:, 2], y[:, 2])
    zeros = spread[whole == 0]
    for other in (zeros[:, 1], np.arange(len(zeros))):
        assert stats.pearsonr(zeros[:, 0], other).pvalue > 1e-4


def test_places_follow_the_units_and_stay_positive():
    y, group = np.ceil(np.random.default_rng(0).exponential(3, 500)) - 0.9, np.arange(500) % 2
    np.testing.assert_allclose(
        spread_ties(2.54e6 * y - 7, group), 2.54e6 * spread_ties(y, group) - 7, atol=1e-3
    )
    assert spread_ties(y, group).min() < 0 < spread_ties(y, group, positive=True).min()


@each_kind
@pytest.mark.parametrize("form", ["a step of one sd", "differences", "two precisions"])
def test_the_density_is_that_of_the_unrounded(kind, form):
    x, grid = np.random.default_rng(1).normal(10, 0.3, 2000), np.linspace(9.7, 10.3, 13)
    density = fitted(kind, ROUNDINGS[form](x), warmup=300).density(grid)
    # A group's 1,000 rows leave a relative error of 0.032 at one sd.
    np.testing.assert_allclose(density["mean"], stats.norm.pdf(density["y"], 10, 0.3), rtol=0.16)


@each_kind
def test_no_default_hyperprior_is_cut_off_by_many_ties(kind):
    y = np.random.default_rng(1).normal(50, 2, 20_000)
    hypers = [
        kind().hypers_for(kind().encode(bnp.Dataset(one, np.arange(len(y)) % 2))) for one in (y, y.round())
    ]
    assert hypers[0] == hypers[1]


def test_small_clusters_stay_apart_beside_many_ties():
    cluster = np.repeat([0, 1, 2], [20_000, 60, 60])
    y = np.random.default_rng(1).normal(np.array([0, 14, 24])[cluster], np.array([2, 1, 1])[cluster])
    labels = fitted(bnp.likelihoods.Normal, y.round(), warmup=600).partition().labels
    assert sorted(np.bincount(labels))[-3:] == pytest.approx([60, 60, 20_000], abs=3)


def test_a_point_mass_is_one_cluster():
    rng = np.random.default_rng(0)
    y = np.where(rng.random(2000) < 0.8, 0, rng.normal(10, 1, 2000))
    labels = fitted(bnp.likelihoods.Normal, y, warmup=600).partition().labels
    np.testing.assert_array_equal(labels == labels[y.argmin()], y == 0)


@each_kind
def test_a_hyperparameter_that_is_given_leaves_the_values_as_recorded(kind):
    data = bnp.Dataset(np.arange(40) % 8 + 1.0)
    np.testing.assert_array_equal(kind(**{kind.narrows_by: 0.5}).values_to_fit(data), data.y)
    assert len(np.unique(kind().values_to_fit(data))) == len(data)


def test_the_posterior_is_that_of_the_spread_values():
    y, base = np.array([0.0, 1, 2, 2, 3, 4]), {"m0": 2, "k0": 0.01, "a0": 0.5}
    spread, variance = spread_ties(y, np.zeros(len(y), int)), np.mean((y - 2) ** 2)
    points = {"b0": -np.log((np.arange(4000) + 0.5) / 4000) * variance / 2}

    def log_marginal(rows, b0):
        return normal_log_marginal(spread[rows], b0=b0, **base)

    model = bnp.Model(FINITE, bnp.likelihoods.Normal(**base))
    assert_posterior(model, bnp.Dataset(y), partial(log_marginal, **points), points)


def test_a_short_scale_is_named_with_a_likelihood_that_suits_it(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("score\n" + "1\n2\n3\n4\n" * 30)
    words = ["fit", str(tmp_path / "t.csv"), "--value", "score", "--warmup", "50", "--draws", "50", "--out"]
    assert main([*words, str(tmp_path / "normal")]) == 0
    said = " ".join("".join(capsys.readouterr()).split())
    assert "only the values 1, 2, 3 and 4" in said
    assert "likelihood observed" in said
    assert main([*words, str(tmp_path / "observed"), "--likelihood", "observed"]) == 0
    assert "only the values" not in "".join(capsys.readouterr())


def test_a_store_of_format_1_keeps_its_floor():
    y = np.repeat(np.arange(10) / 2, [1, 2, 5, 9, 24, 9, 5, 2, 1, 1])
    b0 = format_1.hyperpriors_of(Target(bnp.Model(), bnp.Dataset(y)))["likelihood"]["b0"]
    assert b0["at_least"] == pytest.approx(24 * 0.5**2 / 24)
