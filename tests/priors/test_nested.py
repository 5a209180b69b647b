"""`cam`, `fisan` and `fsan`."""

from itertools import permutations

import numpy as np
import pytest
from scipy import special, stats

import gpubnp as bnp
from gpubnp.distributions import Gamma
from gpubnp.priors import CAM, FSAN, FiSAN
from tests.priors.test_ncorm import three_kinds
from tests.support.enumeration import (
    BASE,
    Y,
    assert_means,
    clusters_log_marginal,
    counts_of,
    enumerate_posterior,
    figures,
    partitions,
    quadrature,
    sample_tiny,
)
from tests.support.ngg import assert_simulates

NORMAL, GROUP = bnp.likelihoods.Normal(**BASE), np.array([0, 0, 1, 2, 3])
DUST = 0.002  # the dust leaves out the ties between rows that take it


def process(alpha, q=np.inf):
    """P(C) from the numbers of members, up to a constant where q binds."""
    return lambda g: (len(g) <= q) * alpha ** len(g) * special.gamma(g).prod() / special.poch(alpha, g.sum())


def dirichlet(q, a):
    def law(g):
        return (
            special.perm(q, len(g))
            * np.prod([special.poch(a, n) for n in g], axis=0)
            / special.poch(q * a, g.sum())
        )

    return law


def sticks(beta):
    """P(partition | C) from the counts [cluster, distribution], by a sum over the clusters' orders."""
    beta = np.asarray(beta, float)[..., None, None, None]

    def law(counts):
        n = counts[list(permutations(range(len(counts))))]
        r = n[:, ::-1].cumsum(axis=1)[:, ::-1]
        taken, empty = beta * special.beta(1 + n, beta + r - n), beta / (beta + r)
        return (taken.prod(axis=-1) / (1 - empty.prod(axis=-1))).prod(axis=-1).sum(axis=-1)

    return law


def shared(components, b):
    def law(counts):
        cells = np.prod([special.poch(b, n) for n in counts.flat], axis=0)
        totals = np.prod([special.poch(components * b, n) for n in counts.sum(axis=0)], axis=0)
        return special.perm(components, len(counts)) * cells / totals

    return law


def joint_law(of_groups, of_rows, counts):
    """The first axis runs over the partitions of the groups."""
    nestings = partitions(counts.shape[1])
    return np.array(
        [of_groups(np.bincount(c)) * of_rows(counts @ np.eye(c.max() + 1, dtype=int)[c]) for c in nestings]
    )


def group_figures(posterior, means):
    followed = posterior["group_labels"].values
    pairs = [key for key in means if isinstance(key, tuple)]
    return {f"groups {i}~{j}": (followed[..., i] == followed[..., j], means.pop((i, j))) for i, j in pairs}


def ties_of_groups(n_groups, n_grids):
    nestings, shape = partitions(n_groups), (-1,) + (1,) * n_grids
    pairs = zip(*np.triu_indices(n_groups, 1), strict=True)
    return {(i, j): (nestings[:, i] == nestings[:, j]).reshape(shape) for i, j in pairs}


def assert_posterior(prior, of_groups, of_rows, grids=None):
    y, grids = Y[: len(GROUP)], grids or {}

    def log_joint(labels):
        chances = joint_law(of_groups, of_rows, counts_of(labels, GROUP))
        return np.log(chances + 1e-300) + clusters_log_marginal(labels, y)

    exact = enumerate_posterior(len(y), log_joint, ties_of_groups(4, len(grids)) | grids)
    posterior = sample_tiny(bnp.Model(prior, NORMAL), bnp.Dataset(y, GROUP), draws=2000)
    of_pairs = group_figures(posterior, exact.means)
    assert_means(figures(posterior, exact) | of_pairs, DUST * prior.has_dust)


FIXED = [
    (CAM(alpha=0.7, beta=0.6), process(0.7), sticks(0.6)),
    (FiSAN(alpha=2), process(2), shared(50, 1 / 50)),
    (FSAN(q=3, a=0.6, components=3, b=0.4), dirichlet(3, 0.6), shared(3, 0.4)),
]
BOUNDED = (CAM(alpha=3, beta=3, q=2), process(3, 2), sticks(3))


@pytest.mark.parametrize(
    ("prior", "of_groups", "of_rows"), [*FIXED, BOUNDED], ids=lambda x: getattr(x, "name", "")
)
def test_fixed_hyperparameters(prior, of_groups, of_rows):
    assert_posterior(prior, of_groups, of_rows)


@pytest.mark.parametrize("name", ["cam", "fsan"])
def test_random_hyperparameters(name):
    values, log_weights = quadrature(stats.gamma(3, scale=1 / 4), 16)
    upper, weights = values[:, None], np.exp(log_weights[:, None] + log_weights)
    if name == "cam":
        prior, of_groups, of_rows = CAM(alpha=Gamma(3, 4), beta=Gamma(3, 4)), process(upper), sticks(values)
    else:
        prior = FSAN(a=Gamma(3, 4), b=Gamma(3, 4), q=15, components=4)
        of_groups, of_rows = dirichlet(15, upper), shared(4, values)
    grids = dict(zip(prior.hyper_specs(), (upper, values) if name == "cam" else (values, upper), strict=True))
    assert_posterior(prior, lambda g: weights * of_groups(g), of_rows, grids)


@pytest.mark.parametrize(("prior", "of_groups", "of_rows"), FIXED, ids=lambda x: getattr(x, "name", ""))
@pytest.mark.parametrize("alone", ["choice", "regroup"])
def test_each_move_of_the_groups_with_observed_labels(prior, of_groups, of_rows, alone, monkeypatch):
    """With larger counts than a sum over the rows' partitions could take."""
    counts = np.array([[9, 6, 2, 0, 4], [1, 3, 6, 2, 0], [0, 1, 1, 3, 0]])
    group, label = (np.repeat(index.ravel(), counts.T.ravel()) for index in np.indices(counts.T.shape))
    chances = joint_law(of_groups, of_rows, counts)
    means = {pair: tied @ chances / chances.sum() for pair, tied in ties_of_groups(5, 0).items()}
    values, other = type(prior).kernel_values, {"choice": "regroup_every", "regroup": "choice_every"}[alone]
    every = {"choice_every": 1, other: 10**9}
    monkeypatch.setattr(type(prior), "kernel_values", lambda *given: values(*given) | every)
    model = bnp.Model(prior, bnp.likelihoods.Observed())
    assert_means(group_figures(sample_tiny(model, bnp.Dataset(label, group), draws=3000), means))


@pytest.mark.parametrize(("prior", "of_groups", "of_rows"), FIXED, ids=lambda x: getattr(x, "name", ""))
def test_simulated_partitions_have_the_exact_law(prior, of_groups, of_rows):
    assert_simulates(
        prior, lambda c, group: joint_law(of_groups, of_rows, counts_of(c, group)).sum(), (2, 1, 1), 2000
    )


@pytest.mark.parametrize(("prior", "of_groups", "of_rows"), FIXED, ids=lambda x: getattr(x, "name", ""))
def test_a_new_group_has_the_predictive_weights(prior, of_groups, of_rows):
    counts = np.array([[3, 0, 0], [1, 2, 0]])
    chance = joint_law(of_groups, of_rows, counts[:, :2]).sum()
    new_row = [np.outer(np.arange(2) == k, [0, 0, 1]) for k in range(2)]
    exact = [joint_law(of_groups, of_rows, counts + row).sum() / chance for row in new_row]
    model, data = (
        bnp.Model(prior, bnp.likelihoods.Observed()),
        bnp.Dataset([0, 0, 0, 1, 1, 1], [0, 0, 0, 0, 1, 1]),
    )
    fit = bnp.sample(model, data, chains=16, warmup=50, draws=200, state_every=1, seed=1, workers=1)
    weights = np.exp(fit.to_datatree()["states"]["log_base_weights"].values)
    assert_means({f"value {k}": (weights[..., k], exact[k]) for k in range(2)})


@pytest.mark.parametrize(("kind", "members", "size"), [(CAM, (2, 1, 1), 2100), (FiSAN, (10, 10, 10), 100)])
def test_every_chain_finds_the_three_kinds_of_group(kind, members, size):
    kinds = np.repeat(range(3), members)
    fit = bnp.sample(bnp.Model(kind()), three_kinds(kinds, size), chains=2, draws=200, seed=1, workers=1)
    followed = fit.to_datatree()["posterior"]["group_labels"].values
    together = (followed[..., None] == followed[..., None, :]).mean(axis=1)
    assert ((together > 0.5) == (kinds[:, None] == kinds)).all()


@pytest.mark.parametrize(
    "prior",
    [
        CAM(alpha=1e5, beta=1e-6),
        CAM(alpha=1e-6, beta=50, q=1),
        FiSAN(alpha=1e5, b=1e-6),
        FSAN(a=1e-6, b=1e5, components=1),
        FSAN(q=1000, a=1e5, components=2),
    ],
    ids=repr,
)
def test_extreme_hyperparameters_give_finite_weights(prior):
    data = three_kinds(np.arange(300) % 3, 1)
    tree = bnp.sample(
        bnp.Model(prior, NORMAL), data, chains=2, warmup=9, draws=4, seed=1, workers=1
    ).to_datatree()
    total = np.exp(tree["states"]["log_weights"]).sum("atom") + np.exp(
        tree["states"].get("log_dust", -np.inf)
    )
    np.testing.assert_allclose(total, 1, atol=1e-4)
    assert tree["posterior"]["n_clusters"].max() <= prior.most_clusters


@pytest.mark.parametrize("setting", [{"q": 0}, {"q": 1001}, {"components": 0}, {"components": 2.5}])
def test_bad_sizes_are_refused(setting):
    with pytest.raises(bnp.InputError, match=f"{next(iter(setting))} must"):
        FiSAN(**setting)


def test_more_observed_values_than_components_are_refused():
    model = bnp.Model(FSAN(components=3), bnp.likelihoods.Observed())
    with pytest.raises(bnp.InputError, match="4 distinct values, and this fsan has only 3 components"):
        bnp.sample(model, bnp.Dataset([1, 2, 3, 4], [0, 0, 1, 1]))
