from functools import cache, partial

import numpy as np
import pytest
from scipy import special, stats
from sklearn.datasets import load_iris

import gpubnp as bnp
from gpubnp.cli import main
from gpubnp.distributions import Gamma, Normal, Uniform
from gpubnp.likelihoods import FullNormal
from tests.support.marginals import DUSTY, FINITE, assert_posterior, log_gaussian, spread_over

WHOLE = np.array([[-1.0, -1.2], [0.1, 0.3], [1.2, 1.0], [-0.8, 1.1], [2.0, 2.3]])
# No order of the columns nests these patterns.
GAPS = np.array(
    [[-1.2, -0.8, 1.3], [np.nan, -1.1, 0.9], [1.5, np.nan, -1.4], [np.nan, np.nan, -0.6], [2, 1.6, np.nan]]
)
BASE = {"m0": np.array([0.2, 0, -0.3]), "k0": 0.4, "df": 5.5, "scale": np.array([2, 1.2, 3])}
GROUP = [0, 0, 0, 1, 1]


def log_marginal_of_whole_rows(rows, y, m0, k0, df, scale):
    """The hyperparameters are [point] or [point, column]."""
    (n, d), mean = y[rows].shape, y[rows].mean(axis=0)
    shift, scatter = mean - m0, (y[rows] - mean).T @ (y[rows] - mean)
    matrix = scale[:, None] * np.eye(d) + scatter + np.einsum("i,ip,iq->ipq", k0 * n / (k0 + n), shift, shift)
    gammas = special.multigammaln((df + n) / 2, d) - special.multigammaln(df / 2, d)
    determinants = df * np.log(scale).sum(axis=1) - (df + n) * np.linalg.slogdet(matrix)[1]
    return gammas + (determinants + d * np.log(k0 / (k0 + n)) - n * d * np.log(np.pi)) / 2


def marginal_with_gaps(y, m0, k0, df, scale):
    """Given the covariance a cluster's entries are jointly normal, and a sum over points integrates that."""
    d = len(scale)
    laws = {f"{i}": stats.chi(df - i) for i in range(d)}
    points = spread_over(below=(stats.norm(), d * (d - 1) // 2), **laws)
    root = np.stack([points[name] for name in laws], axis=1)[:, None] * np.eye(d)
    root[:, *np.tril_indices(d, -1)] = points["below"]
    covariances = np.linalg.inv(root @ root.transpose(0, 2, 1)) * np.sqrt(np.outer(scale, scale))

    @cache
    def log_marginal(*rows):
        row, column = np.nonzero(seen := ~np.isnan(own := y[list(rows)]))
        among = covariances[:, column[:, None], column] * ((row[:, None] == row) + 1 / k0)
        return special.logsumexp(log_gaussian(own[seen] - m0[column], among)) - np.log(len(among))

    return lambda rows: log_marginal(*rows)


def test_random_hyperparameters():
    likelihood = FullNormal(m0=Normal(0.3, 0.6), k0=Gamma(3, 6), df=Uniform(1.5, 7), scale=Gamma(4, 3))
    points = spread_over(
        m0=(stats.norm(0.3, 0.6), 2),
        k0=stats.gamma(3, scale=1 / 6),
        df=stats.uniform(1.5, 5.5),
        scale=(stats.gamma(4, scale=1 / 3), 2),
    )
    marginal = partial(log_marginal_of_whole_rows, y=WHOLE, **points)
    assert_posterior(bnp.Model(FINITE, likelihood), bnp.Dataset(WHOLE, GROUP), marginal, points, draws=1200)


@pytest.fixture(scope="module")
def gaps_marginal():
    return marginal_with_gaps(GAPS, **BASE)


def test_missing_entries_in_unlike_units(gaps_marginal):
    factor, shift = np.array([1, 50, 0.01]), np.array([0, -300, 2])
    base = BASE | {"m0": BASE["m0"] * factor + shift, "scale": BASE["scale"] * factor**2}
    data = bnp.Dataset(GAPS * factor + shift, GROUP)
    assert_posterior(bnp.Model(DUSTY, FullNormal(**base)), data, gaps_marginal, draws=600)


def test_the_atom_of_a_row_from_the_dust_is_as_wide_as_it_should_be_in_a_missing_column():
    """That atom barely moves the partition. Here most rows take the dust in each sweep."""
    base = {"m0": np.zeros(2), "k0": 0.5, "df": 5, "scale": np.full(2, 2.0)}
    model = bnp.Model(bnp.priors.Pooled(kappa=5, sigma=0.9), FullNormal(**base))
    data = bnp.Dataset(np.array([[np.nan, 3], [1, -2]]))
    trace = bnp.sample(model, data, chains=2, warmup=5, draws=1500, state_every=1, seed=1, workers=1)._trace
    labels = trace.states("labels")
    own = np.take_along_axis(trace.states("mean")[..., 0], labels, axis=-1)[..., 0]
    found = np.abs(own[labels[..., 0] != labels[..., 1]])
    atoms = model.likelihood.draw_atoms(base, 100_000, 1, np.random.default_rng(0))
    weights = np.exp(model.likelihood.log_density(atoms, data)[:, 0])
    expected = np.average(np.abs(atoms["mean"][:, 0]), weights=weights)
    assert found.mean() == pytest.approx(expected, abs=4.5 * stats.sem(found))


def test_densities_and_imputations_are_those_of_the_entries_present(gaps_marginal):
    likelihood, data = FullNormal(), bnp.Dataset(GAPS)
    state = BASE | likelihood.draw_atoms(BASE, len(GAPS), 1, np.random.default_rng(0))
    expected = [gaps_marginal([row]) for row in range(len(GAPS))]
    np.testing.assert_allclose(likelihood.log_predictive(state, data), expected, atol=0.005)
    densities, moments = [], []
    for y, mean, covariance in zip(GAPS, state["mean"], state["covariance"], strict=True):
        seen = ~np.isnan(y)
        among, across = covariance[seen][:, seen], covariance[seen][:, ~seen]
        densities.append(stats.multivariate_normal.logpdf(y[seen], mean[seen], among))
        slopes = np.linalg.solve(among, across)
        given = (
            mean[~seen] + (y - mean)[seen] @ slopes,
            covariance.diagonal()[~seen] - (slopes * across).sum(0),
        )
        moments.append(given)
    np.testing.assert_allclose(likelihood.log_density(state, data).diagonal(), densities)
    found = likelihood.missing_moments(state, np.arange(len(GAPS)), data)
    np.testing.assert_allclose(found, np.concatenate(moments, axis=1))


def default_fit(y, **length):
    options = {"chains": 2, "warmup": 500, "draws": 200, "thin": 5, "seed": 1, "workers": 1}
    return bnp.sample(bnp.Model(likelihood=FullNormal()), bnp.Dataset(y), **options | length)


def test_iris_has_two_or_three_clusters():
    """A fourth cluster comes and goes over thousands of sweeps."""
    iris = load_iris()
    labels = default_fit(iris.data, chains=4, thin=200).partition().labels
    assert labels.max() + 1 in (2, 3)
    np.testing.assert_array_equal(labels == labels[0], iris.target == 0)


def test_a_correlated_cloud_with_gaps_is_one_cluster_with_its_covariance():
    rng, covariance = np.random.default_rng(0), np.array([[1, 95], [95, 10_000]])
    y = rng.multivariate_normal([5, -300], covariance, 1000)
    y[np.arange(300), np.arange(300) % 2] = np.nan
    fit = default_fit(y)
    assert not fit.partition().labels.any()
    found = np.mean(
        [s["covariance"][np.bincount(s["labels"]).argmax()] for s in fit._trace.each_state()], axis=0
    )
    np.testing.assert_allclose(found, covariance, rtol=4 * np.sqrt(2 / 700))
    assert found[0, 1] / np.sqrt(found[0, 0] * found[1, 1]) == pytest.approx(
        0.95, abs=4 * 0.0975 / np.sqrt(700)
    )


def test_a_column_that_is_the_total_of_others_is_named():
    y = np.random.default_rng(0).normal(size=(40, 3))
    assert not any("linear function" in text for text in default_fit(y).warnings())
    warnings = default_fit(np.column_stack([y[:, :2], y[:, :2].sum(axis=1) + 7, y[:, 2]])).warnings()
    assert any("column y3 is constant, or a linear function" in text for text in warnings)


def test_several_columns_under_the_default_likelihood_point_to_it(tmp_path, capsys):
    y = np.random.default_rng(0).normal(size=(200, 2))
    with pytest.raises(bnp.InputError, match="several value columns; choose the likelihood full_normal or"):
        bnp.sample(bnp.Model(), bnp.Dataset(y))
    np.savetxt(tmp_path / "t.csv", y, delimiter=",", header="a,b", comments="")
    assert main(["fit", str(tmp_path / "t.csv"), "--value", "a,b", "--out", str(tmp_path / "fit")]) == 2
    assert "choose the likelihood full_normal or" in " ".join(capsys.readouterr().err.split())


@pytest.mark.parametrize(
    ("settings", "y", "reason"),
    [
        ({"df": 2}, GAPS, "df must be above 2"),
        ({"df": Uniform(0.5, 2)}, GAPS, "df must lie mostly above 2"),
        ({"scale": [1, 2]}, GAPS, "scale must have a value for each column: 3, not 2"),
        ({}, GAPS[2:4], "the column y2 has no values"),
        ({}, np.eye(25), "up to 24 value columns, not 25"),
    ],
)
def test_bad_input_is_refused(settings, y, reason):
    with pytest.raises(bnp.InputError, match=reason):
        bnp.sample(bnp.Model(likelihood=FullNormal(**settings)), bnp.Dataset(y))
