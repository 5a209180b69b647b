"""Each move is made so often here that it, not the Gibbs sweep, decides the partition."""

import ctypes

import numpy as np
import pytest
from scipy import integrate

import gpubnp as bnp
from gpubnp.model.declarations import kernel_folder
from gpubnp.priors import HDP, HNGG, CoRM, NCoRM
from gpubnp.samplers.moves import base_moves
from tests.cuda.cache import shared_library
from tests.priors import test_corm, test_hdp, test_hngg, test_ncorm
from tests.support.compound import beta_law, stable_law
from tests.support.enumeration import GROUP, assert_exact, assert_means


def check_hngg(*values):
    hypers = dict(zip(("kappa", "sigma", "kappa0", "sigma0"), values, strict=True))
    assert_exact(bnp.Model(HNGG(**hypers), test_hngg.NORMAL), test_hngg.posterior(hypers), draws=1200)


CHECKS = {
    "hdp": lambda: test_hdp.check(HDP(alpha=1.2, alpha0=2.5), test_hdp.posterior(1.2, 2.5), draws=1200),
    "hngg": lambda: check_hngg(1, 0.5, 1.5, 0.3),
    "hngg near hdp": lambda: check_hngg(4, 0, 1.5, 0),
    "corm": lambda: test_corm.assert_posterior(
        CoRM(sigma=0.3, phi=0.6), stable_law(0.3, 0.6), GROUP, draws=1200
    ),
    "beta corm": lambda: test_corm.assert_posterior(
        CoRM(directing="beta", mass=2, phi=2), beta_law(2, 2), test_corm.TWO_GROUPS, draws=1200
    ),
    "ncorm": lambda: test_ncorm.assert_posterior(
        NCoRM(sigma=0.3, phi=1, q=3, beta=0.5), stable_law(0.3, 1), 0.5, GROUP
    ),
}


@pytest.mark.parametrize("name", CHECKS)
def test_splits_and_mergers_keep_the_posterior(name, monkeypatch):
    monkeypatch.setattr(base_moves, "EVERY_ON_FEW_ROWS", 1)
    monkeypatch.setattr(base_moves, "ATTEMPTS", 12)
    monkeypatch.setattr(base_moves, "MOST_ROWS_A_GROUP", 0)
    CHECKS[name]()


@pytest.mark.parametrize("name", ["hdp", "hngg", "corm"])
def test_moving_tables_keeps_the_posterior(name, monkeypatch):
    monkeypatch.setattr(base_moves, "MOST_ROWS", 0)
    monkeypatch.setattr(base_moves, "GROUPS_FOR_TWO_TABLES", 0)
    CHECKS[name]()


@pytest.mark.parametrize(
    ("prior", "n_groups", "limit"),
    [
        (HDP(alpha=0.3, alpha0=1), 40, "MOST_ROWS_A_GROUP"),
        (HDP(alpha=5, alpha0=1), 3, "MOST_ROWS"),
    ],
)
def test_a_move_loosens_the_number_of_clusters(prior, n_groups, limit, monkeypatch):
    group = np.arange(600) % n_groups
    data = bnp.Dataset(np.random.default_rng(0).normal(group / n_groups), group)
    monkeypatch.setattr(base_moves, "EVERY_ON_FEW_ROWS", 2)
    monkeypatch.setattr(base_moves, ({"MOST_ROWS", "MOST_ROWS_A_GROUP"} - {limit}).pop(), 0)

    def clusters():
        model = bnp.Model(prior, bnp.likelihoods.Normal(m0=0.5, k0=2, a0=10, b0=10))
        fit = bnp.sample(model, data, chains=16, warmup=1500, draws=100, thin=30, seed=1, workers=1)
        k = fit.to_datatree()["posterior"]["n_clusters"].values
        return k, np.corrcoef(k[:, 1:].ravel(), k[:, :-1].ravel())[0, 1]

    moved, with_move = clusters()
    monkeypatch.setattr(base_moves, limit, 0)
    plain, without = clusters()
    assert with_move < without - 0.15
    assert_means({"the difference in K": (moved - plain, 0)}, most_error=0.5)


STABLE_DENSITY = """
#include "priors/stable_density.cuh"
extern "C" double log_density(double sigma, double log_mean, double log_x) {
  double nodes[2 * StableDensity::kNodes];
  StableDensity stable(sigma, {nodes, 2 * StableDensity::kNodes});
  stable.place_nodes(Team{});
  return stable.log_density(splat(log_mean), splat(log_x))[0];
}
"""


@pytest.mark.parametrize("sigma", [1e-8, 0.02, 0.3, 0.65])
@pytest.mark.parametrize("mean", [1e-4, 0.1, 3, 1e4])
def test_the_stable_density_has_the_right_laplace_transform(sigma, mean):
    headers = sorted(kernel_folder().rglob("*.cuh"))
    library = shared_library(STABLE_DENSITY, ["-O1", f"-I{kernel_folder()}"], headers)
    log_density = ctypes.CDLL(str(library)).log_density
    log_density.argtypes, log_density.restype = [ctypes.c_double] * 3, ctypes.c_double
    log_x = np.log(mean) + np.linspace(-0.1, 0.1, 400) if mean > 100 else np.linspace(-30, 4, 1500)
    x, density = np.exp(log_x), np.exp([log_density(sigma, np.log(mean), one) for one in log_x])
    rate = 1 / max(mean, 1)
    # Both vanish at zero, where a small mean has nearly all its mass.
    assert integrate.trapezoid(density * x, log_x) == pytest.approx(mean, rel=3e-4)
    exact = -np.expm1(-mean * np.expm1(sigma * np.log1p(rate)) / sigma)
    assert integrate.trapezoid(density * -np.expm1(-rate * x), log_x) == pytest.approx(exact, rel=3e-4)
