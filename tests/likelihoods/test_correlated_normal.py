from functools import partial

import numpy as np
import pytest
from scipy import stats

import gpubnp as bnp
from gpubnp.distributions import Gamma, LogNormal, Normal, Uniform
from gpubnp.likelihoods import CorrelatedNormal, CorrelatedNormalScale
from tests.priors.test_additive import partition_law
from tests.support import marginals
from tests.support.enumeration import assert_means, sample_tiny
from tests.support.marginals import (
    DUSTY,
    FINITE,
    assert_posterior,
    correlation_matrices,
    log_gaussian,
    spread_over,
)

Y = np.array([-1.6, 1.1, 1.9, -0.7, 2.3])
TWO, THREE, FOUR = np.array([0, 0, 1, 1, 1]), np.array([0, 0, 1, 1, 2]), np.array([0, 0, 1, 2, 3])
MATRIX = np.array([[1, -0.9, 0.5], [-0.9, 1, -0.7], [0.5, -0.7, 1]])
SIGNED = stats.uniform(-1, 2)


def per_point(value):
    return np.reshape(value, (-1, 1, 1))


def log_marginal(rows, group, matrices, sd, m0, s0):
    among = matrices[:, group[rows][:, None], group[rows]]
    covariance = per_point(s0) ** 2 * among + per_point(sd) ** 2 * np.eye(len(rows))
    return log_gaussian(Y[rows] - per_point(m0)[:, 0], covariance)


def scaled_log_marginal(rows, group, matrices, m0, k0, b0, gammas):
    """Given the variances. Each is b0 over the gamma variate of the cluster's first row in that group."""
    firsts = [rows[group[rows] == group[row]][0] for row in rows]
    sd = np.sqrt(per_point(b0)[:, 0] / gammas[:, firsts])
    covariance = matrices[:, group[rows][:, None], group[rows]] / per_point(k0) + np.eye(len(rows))
    return log_gaussian((Y[rows] - per_point(m0)[:, 0]) / sd, covariance) - np.log(sd).sum(axis=1)


def test_a_fixed_matrix():
    base = {"sd": 0.7, "m0": 0.2, "s0": 1.5}
    marginal = partial(log_marginal, group=THREE, matrices=MATRIX[None], **base)
    assert_posterior(bnp.Model(FINITE, CorrelatedNormal(rho=MATRIX, **base)), bnp.Dataset(Y, THREE), marginal)


@pytest.mark.parametrize("has_scales", [False, True])
@pytest.mark.parametrize(("group", "z"), [(TWO, 0.6), (THREE, 0.3)])
def test_joining_and_parting_clusters_keeps_the_posterior_of_additive(group, z, has_scales, monkeypatch):
    d, of_partition = group.max() + 1, partition_law(1.5, z)
    monkeypatch.setattr(marginals, "log_partition_prior", lambda _, c, g: np.log(of_partition(c, g)))
    if has_scales:
        base, gammas = {"m0": 0.2, "k0": 0.4, "b0": 1.2}, spread_over(gammas=(stats.gamma(2), len(Y)))
        likelihood, of_cluster = CorrelatedNormalScale(rho=MATRIX[:d, :d], a0=2, **base), scaled_log_marginal
    else:
        base, gammas = {"sd": 0.7, "m0": 0.2, "s0": 1.5}, {}
        likelihood, of_cluster = CorrelatedNormal(rho=MATRIX[:d, :d], **base), log_marginal
    marginal = partial(of_cluster, group=group, matrices=MATRIX[None], **base, **gammas)
    assert_posterior(
        bnp.Model(bnp.priors.Additive(mass=1.5, z=z), likelihood), bnp.Dataset(Y, group), marginal
    )


def test_random_hyperparameters_and_a_random_matrix():
    likelihood = CorrelatedNormal(sd=Gamma(6, 7), m0=Normal(0, 0.6), s0=Uniform(0.7, 2.5))
    points = spread_over(
        sd=stats.gamma(6, scale=1 / 7), m0=stats.norm(0, 0.6), s0=stats.uniform(0.7, 1.8), rho=(SIGNED, 3)
    )
    matrices, log_weights = correlation_matrices(points["rho"], 3)
    hypers = {name: points[name] for name in ("sd", "m0", "s0")}
    marginal = partial(log_marginal, group=THREE, matrices=matrices, **hypers)
    assert_posterior(bnp.Model(DUSTY, likelihood), bnp.Dataset(Y, THREE), marginal, points, log_weights)


def test_four_groups_with_an_informative_hyperprior():
    base, points = {"sd": 0.8, "m0": 0, "s0": 1.5}, spread_over(rho=(stats.uniform(-0.3, 1.2), 6))
    matrices, log_weights = correlation_matrices(points["rho"], 4)
    model = bnp.Model(FINITE, CorrelatedNormal(rho=Uniform(-0.3, 0.9), **base))
    marginal = partial(log_marginal, group=FOUR, matrices=matrices, **base)
    assert_posterior(model, bnp.Dataset(Y, FOUR), marginal, points, log_weights, draws=1500)


def test_scales_with_a_fixed_matrix():
    base, gammas = {"m0": 0.2, "k0": 0.4, "b0": 1.2}, spread_over(gammas=(stats.gamma(2), len(Y)))
    model = bnp.Model(DUSTY, CorrelatedNormalScale(rho=MATRIX, a0=2, **base))
    marginal = partial(scaled_log_marginal, group=THREE, matrices=MATRIX[None], **base, **gammas)
    assert_posterior(model, bnp.Dataset(Y, THREE), marginal)


def test_scales_with_random_hyperparameters():
    likelihood = CorrelatedNormalScale(m0=Normal(0, 0.6), k0=Gamma(3, 6), a0=Uniform(2, 4), b0=Gamma(4, 3))
    points = spread_over(
        m0=stats.norm(0, 0.6),
        k0=stats.gamma(3, scale=1 / 6),
        a0=stats.uniform(2, 2),
        b0=stats.gamma(4, scale=1 / 3),
        rho=(SIGNED, 1),
        quantile=(stats.uniform(), len(Y)),
    )
    hypers = {name: points[name] for name in ("m0", "k0", "b0")}
    hypers["gammas"] = stats.gamma.ppf(points.pop("quantile"), points["a0"][:, None])
    matrices = correlation_matrices(points["rho"], 2)[0]
    marginal = partial(scaled_log_marginal, group=TWO, matrices=matrices, **hypers)
    assert_posterior(bnp.Model(FINITE, likelihood), bnp.Dataset(Y, TWO), marginal, points)


@pytest.mark.parametrize("kind", [CorrelatedNormal, CorrelatedNormalScale])
def test_large_groups_that_mirror_each_other_have_a_negative_correlation(kind):
    """Only the weights say which clusters match. The groups span several tiles."""
    rng, group = np.random.default_rng(1), np.repeat(["up", "down"], [4500, 2300])
    y = rng.choice([-9, 8, -4, 3], len(group), p=[0.5, 0.28, 0.15, 0.07]) * np.where(group == "up", 1, -1)
    data = bnp.Dataset(rng.normal(y, 0.5), group)
    model = bnp.Model(bnp.priors.Pooled(kappa=0.1), kind(m0=0))
    fit = bnp.sample(model, data, chains=2, warmup=500, draws=200, seed=1, workers=1)
    rho = fit.to_datatree()["posterior"]["rho"].sel(pair="up:down")
    assert (rho.median("draw") < -0.5).all()
    peaks = fit.density([-9, 9])["mean"].to_numpy()[[0, 3]]
    np.testing.assert_allclose(peaks, 0.5 * stats.norm.pdf(0, 0, 0.5), rtol=0.1)


def test_clusters_too_large_to_move_row_by_row_are_matched_in_every_way():
    """Under a symmetric prior only the base measure weighs the two ways to match two pairs of clusters."""
    rng, means = np.random.default_rng(1), np.array([-1, 1, -0.5, 0.5])
    data = bnp.Dataset(rng.normal(means.repeat(40), 0.01), np.repeat([0, 1], 80))
    model = bnp.Model(bnp.priors.HMFM(lam=1e-6, gamma=1), CorrelatedNormal(sd=0.01, m0=0, s0=1, rho=-0.4))
    labels = sample_tiny(model, data, chains=16, warmup=1500, draws=1000)["labels"].values
    law = stats.multivariate_normal(cov=[[1, -0.4], [-0.4, 1]])
    averages = data.y.reshape(4, 40).mean(axis=1)
    alike, opposed = (
        law.pdf(averages[pairs]).prod() for pairs in np.array([[[0, 2], [1, 3]], [[0, 3], [1, 2]]])
    )
    assert_means({"P(alike)": (labels[..., 0] == labels[..., 80], alike / (alike + opposed))})


def test_a_start_far_below_the_sd_does_not_overshoot_it():
    data = bnp.Dataset(np.random.default_rng(1).normal(size=1500))
    model = bnp.Model(bnp.priors.HMFM(), CorrelatedNormal(sd=LogNormal(-6, 8)))
    sd = sample_tiny(model, data, warmup=0, draws=3)["sd"]
    assert sd.max() < 1


@pytest.mark.parametrize(
    ("rho", "reason"),
    [
        (1, "above -1 and below 1"),
        (-0.5, "with 3 groups, rho must be able to exceed -0.5"),
        (Uniform(-1, -0.6), "with 3 groups, rho must be able to exceed -0.5"),
        (Gamma(1, 1), "which this gamma does not ensure"),
        ([0.1, 0.2, 0.3], "a number, a hyperprior or a square matrix"),
        ([[1, 0.5], [0.5, 1]], "a row for each of the 3 groups, not 2"),
        ([[1, 0.5], [0.4, 1]], "symmetric"),
        ([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], "positive definite"),
    ],
)
def test_what_makes_no_correlation_matrix_is_refused(rho, reason):
    with pytest.raises(bnp.InputError, match=reason):
        bnp.sample(bnp.Model(likelihood=CorrelatedNormal(rho=rho)), bnp.Dataset(Y, THREE))


def test_too_many_groups_are_refused():
    with pytest.raises(bnp.InputError, match="at most 100 groups, not 101"):
        bnp.sample(bnp.Model(likelihood=CorrelatedNormal()), bnp.Dataset(np.arange(101), np.arange(101)))
