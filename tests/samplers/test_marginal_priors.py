"""The marginal sampler under each prior but `hmfm`, which test_marginal.py has."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import gpubnp as bnp
from gpubnp import likelihoods, priors
from gpubnp.distributions import Beta, Gamma, Uniform
from gpubnp.samplers import marginal
from tests.priors import test_additive, test_hcrv, test_hngg, test_pooled
from tests.samplers.test_marginal import RHO, log_gaussian
from tests.samplers.test_warmup import separated
from tests.support.compound import beta_law, stable_law
from tests.support.enumeration import (
    BASE,
    Y,
    assert_exact,
    clusters_log_marginal,
    counts_of,
    enumerate_posterior,
    quadrature,
    sample_tiny,
)
from tests.support.franchise import log_counts_prior
from tests.support.marginals import FINITE, log_partition_prior

NORMAL, TWO, THREE = likelihoods.Normal(**BASE), test_hcrv.GROUP, np.array([0, 0, 1, 1, 2])
VALUES = Y[:5]
MASS, INDEX = test_hcrv.MASS, (Beta(3, 5), stats.beta(3, 5))
SHORT = {"sampler": "marginal", "chains": 16, "warmup": 50, "draws": 2500}


def hdp_law(alpha, alpha0):
    return lambda labels, group: np.exp(log_counts_prior(counts_of(labels, group), alpha, alpha0))


def hcrv_law(alpha, alpha0):
    quantiles, log_weights = quadrature(stats.uniform(), 24)
    alpha, alpha0 = (np.asarray(x)[..., None] for x in (alpha, alpha0))
    law = hdp_law(alpha * stats.gamma.ppf(quantiles, alpha0), alpha0)
    return lambda labels, group: law(labels, group) @ np.exp(log_weights)


def corm_law(phi, sigma=None, mass=None):
    """One of the hyperparameters may be a grid."""
    if mass is not None:
        law = beta_law(mass, phi)
        return lambda labels, group: law(counts_of(labels, group))
    laws = [stable_law(*point) for point in np.broadcast(sigma, phi)]
    return lambda labels, group: np.array([law(counts_of(labels, group)) for law in laws])


def beta_corm(**settings):
    return priors.CoRM(directing="beta", **settings)


# A prior, its partition law, and its settings. A pair is a hyperprior with SciPy's form of it.
CASES = {
    "hdp": (priors.HDP, hdp_law, {"alpha": MASS, "alpha0": MASS}),
    "hcrv": (priors.HCRV, hcrv_law, {"alpha": MASS, "alpha0": MASS}),
    "hngg": (
        priors.HNGG,
        test_hngg.partition_law,
        {"kappa": MASS, "sigma": INDEX, "kappa0": MASS, "sigma0": INDEX},
    ),
    "hngg-steep": (
        priors.HNGG,
        test_hngg.partition_law,
        {"kappa": 1, "sigma": 0.3, "kappa0": 0.1, "sigma0": 0.6},
    ),
    "stable_hcrv": (priors.StableHCRV, test_hcrv.stable_law, {"sigma": INDEX, "sigma0": INDEX}),
    "hcrv-generalised": (
        priors.HCRV,
        test_hcrv.generalised_law,
        {"alpha": MASS, "alpha0": 1.5, "sigma": INDEX, "sigma0": 0.3},
    ),
    "pooled": (priors.Pooled, test_pooled.partition_law, {"kappa": MASS, "sigma": INDEX}),
    "additive": (priors.Additive, test_additive.partition_law, {"mass": MASS, "z": INDEX}),
    "additive-apart": (priors.Additive, test_additive.partition_law, {"mass": 1, "z": 1}),
    "corm": (priors.CoRM, corm_law, {"sigma": 0.4, "phi": MASS}),
    "corm-beta": (beta_corm, corm_law, {"mass": MASS, "phi": 0.4}),
}


def exact_posterior(law_of, settings):
    random = {name: quadrature(law[1], 8) for name, law in settings.items() if isinstance(law, tuple)}
    grids = dict(zip(random, np.ix_(*(points for points, _ in random.values())), strict=True))
    log_weights = sum(np.ix_(*(log_weights for _, log_weights in random.values())))
    law = law_of(**settings | grids)
    return enumerate_posterior(
        5, lambda c: np.log(law(c, TWO)) + log_weights + clusters_log_marginal(c, VALUES), grids
    )


@pytest.mark.parametrize("name", CASES)
def test_the_exact_posterior(name):
    kind, law_of, settings = CASES[name]
    prior = kind(**{key: law[0] if isinstance(law, tuple) else law for key, law in settings.items()})
    exact = exact_posterior(law_of, settings)
    assert_exact(bnp.Model(prior, NORMAL), exact, bnp.Dataset(VALUES, TWO), **SHORT)


def test_a_wrong_model_is_told_from_the_right_one():
    model = bnp.Model(priors.HDP(alpha=2, alpha0=2), NORMAL)
    exact = exact_posterior(hdp_law, {"alpha": 1.5, "alpha0": 2})
    with pytest.raises(AssertionError, match="exact"):
        assert_exact(model, exact, bnp.Dataset(VALUES, TWO), **SHORT)


HNGG = {"kappa": 2, "sigma": 0.3, "kappa0": 1, "sigma0": 0.2}


@pytest.mark.parametrize(
    ("prior", "make_law"),
    [
        (FINITE, lambda: lambda *partition: np.exp(log_partition_prior(FINITE, *partition))),
        (priors.HNGG(**HNGG), lambda: test_hngg.partition_law(**HNGG)),
        (priors.Pooled(kappa=1, sigma=0.2), lambda: test_pooled.partition_law(1, 0.2)),
        (priors.Additive(mass=1.5, z=0.4), lambda: test_additive.partition_law(1.5, 0.4)),
        (priors.CoRM(sigma=0.3, phi=1.5), lambda: corm_law(1.5, 0.3)),
    ],
    ids=lambda x: getattr(x, "name", ""),
)
def test_exchanges_keep_the_posterior_of_correlated_atoms(prior, make_law):
    law = make_law()

    @cache
    def of_cluster(*rows):
        return log_gaussian(VALUES[[*rows]], THREE[[*rows]], np.full(3, 0.2), 2.25 * RHO, np.full(3, 0.49))

    def log_joint(labels):
        clusters = (of_cluster(*np.flatnonzero(labels == k)) for k in range(labels.max() + 1))
        return np.log(law(labels, THREE)) + sum(clusters)

    model = bnp.Model(prior, likelihoods.CorrelatedNormal(sd=0.7, m0=0.2, s0=1.5, rho=RHO))
    exact = enumerate_posterior(5, log_joint)
    assert_exact(model, exact, bnp.Dataset(VALUES, THREE), **SHORT)


def test_exchanges_free_the_sign_of_a_correlation(monkeypatch):
    """The data are the same with either group mirrored, so each chain must visit both signs equally."""
    half = np.random.default_rng(1).normal(6, 0.5, (2, 30))
    data = bnp.Dataset(np.c_[half, -half].ravel(), np.repeat([0, 1], 60))
    likelihood = likelihoods.CorrelatedNormal(sd=0.5, m0=0, s0=6, rho=Uniform(-0.6, 0.6))

    def changes_of_pairing():
        options = {"chains": 4, "warmup": 100, "draws": 500, "seed": 1, "workers": 1, "keep": "labels"}
        fit = bnp.sample(bnp.Model(priors.Pooled(kappa=0.1), likelihood), data, sampler="marginal", **options)
        labels = fit.to_datatree()["posterior"]["labels"].values
        return np.diff(labels[..., 0] == labels[..., 60]).mean()

    with_exchanges, seats = changes_of_pairing(), marginal._seats
    monkeypatch.setattr(marginal, "_seats", lambda target: seats(target) | {"has_exchanges": 0})
    assert changes_of_pairing() < 0.02 < 0.1 < with_exchanges


@pytest.mark.parametrize("prior", ["hdp", "corm"])
def test_it_keeps_the_clusters_that_the_search_finds(prior):
    model, data = bnp.Model.from_dict({"prior": prior}), bnp.Dataset(*separated(25, 20, 3, seed=5))
    labels = sample_tiny(model, data, sampler="marginal", chains=2, warmup=200, draws=50)["labels"].values
    nearest = np.clip(np.round(data.y / 5), 0, 2)
    pairs = labels[..., 1:] == labels[..., :-1]
    assert ((pairs == (nearest[1:] == nearest[:-1])).mean(axis=(1, 2)) > 0.85).all()


@pytest.mark.parametrize(
    "prior",
    [
        priors.HDP(alpha=1e-12, alpha0=1e6),
        priors.HCRV(alpha=1e-12, alpha0=1e-12),
        priors.HCRV(alpha=1e-12, alpha0=1e-12, sigma=0.9),
        priors.HNGG(kappa=1e-3, sigma=0, kappa0=1e-3, sigma0=0.9),
        priors.StableHCRV(sigma=1e-3, sigma0=0.999),
        priors.Pooled(kappa=Gamma(1, 1e3)),
        priors.Additive(mass=1e-3, z=0),
        priors.CoRM(sigma=1e-3, phi=1e-3),
        beta_corm(mass=1e-4, phi=1e4),
    ],
    ids=repr,
)
def test_extreme_hyperparameters_give_finite_weights(prior):
    for n_groups, n in ((1, 1), (12, 20)):
        data = bnp.Dataset(np.random.default_rng(1).normal(size=n).round(), np.arange(n) % n_groups)
        options = {"sampler": "marginal", "chains": 1, "warmup": 20, "draws": 2, "seed": 1, "workers": 1}
        tree = bnp.sample(bnp.Model(prior, NORMAL), data, **options).to_datatree()
        assert all(np.isfinite(values).all() for values in tree["posterior"].data_vars.values())
        total = np.exp(tree["states"]["log_weights"]).sum("atom") + np.exp(tree["states"]["log_dust"])
        np.testing.assert_allclose(total, 1, atol=1e-3)
