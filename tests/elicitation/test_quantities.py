"""The coskewness, the correlation on a set, the distance from the baseline and the tables."""

import tomllib

import numpy as np
import pytest
from scipy import special, stats

import gpubnp as bnp
from gpubnp import elicitation, likelihoods, priors
from gpubnp.cli import main
from gpubnp.distributions import Gamma, Uniform
from tests.support.ngg import gibbs_weights

HMFM = priors.HMFM(lam=3, gamma=2)


def hmfm_weights(size, rng):
    """As [draw, group, atom], for two groups."""
    present = np.arange(16) <= rng.poisson(HMFM.lam, (size, 1, 1))
    weights = rng.gamma(HMFM.gamma, size=(size, 2, 16)) * present
    return weights / weights.sum(axis=2, keepdims=True)


def test_the_coskewness_of_inverse_gaussian_weights():
    rng, prior = np.random.default_rng(0), priors.HMFM(components=3, gamma=0.3, weights="inverse_gaussian")
    weights = rng.wald(0.3, 0.3**2, (200_000, 2, 3))
    masses = (weights * (rng.random((200_000, 1, 3)) < 0.2)).sum(axis=2).T / weights.sum(axis=2).T - 0.2
    batches = masses.reshape(2, 40, -1)
    found = (batches[0] ** 2 * batches[1]).mean(axis=1) / (batches**2).mean(axis=(0, 2)) ** 1.5
    assert float(elicitation.coskewness(prior, 0.2)) == pytest.approx(found.mean(), abs=4 * stats.sem(found))


def test_the_coskewness_is_that_of_the_random_measures():
    rng = np.random.default_rng(0)
    masses = (hmfm_weights(40_000, rng) * (rng.random((40_000, 1, 16)) < 0.2)).sum(axis=2).T - 0.2
    batches = masses.reshape(2, 40, -1)
    found = (batches[0] ** 2 * batches[1]).mean(axis=1) / (batches**2).mean(axis=(0, 2)) ** 1.5
    assert float(elicitation.coskewness(HMFM, 0.2)) == pytest.approx(found.mean(), abs=4 * stats.sem(found))


@pytest.mark.parametrize(
    "prior",
    [
        HMFM,
        priors.HDP(alpha=2, alpha0=3),
        priors.HCRV(alpha=4, alpha0=0.7),
        priors.HNGG(kappa=1, sigma=0.3, kappa0=2, sigma0=0.2),
        priors.Pooled(kappa=0.5, sigma=0.4),
    ],
    ids=repr,
)
def test_closed_forms_of_the_coskewness(prior):
    exact, simulated = (elicitation.coskewness(prior, 0.9, draws=draws, seed=1) for draws in (None, 1500))
    assert exact.error == 0 < simulated.error < 0.04
    assert simulated.value == pytest.approx(exact.value, abs=4 * simulated.error)


@pytest.mark.parametrize(
    ("likelihood", "low", "high"),
    [
        (likelihoods.CorrelatedNormal(rho=-0.9, m0=1, s0=2), -np.inf, 0.5),
        (likelihoods.CorrelatedNormal(rho=[[1, -0.9], [-0.9, 1]], m0=1, s0=2), -0.5, 2),
        (likelihoods.CorrelatedNormalScale(rho=0.8, m0=1, k0=0.5, a0=1.5, b0=2), 2, np.inf),
    ],
    ids=repr,
)
def test_the_correlation_on_a_set_is_that_of_the_random_measures(likelihood, low, high):
    rng, size = np.random.default_rng(0), 20_000
    mean = likelihood.simulate(np.array([0, 16 * size - 1]), np.arange(2), rng)[1]["mean"]
    inside = ((low < mean) & (mean < high)).reshape(size, 16, 2)
    masses = np.einsum("djk,dkj->jd", hmfm_weights(size, rng), inside)
    found = [np.corrcoef(batch)[0, 1] for batch in np.split(masses, 40, axis=1)]
    stated = elicitation.set_correlation(bnp.Model(HMFM, likelihood), low, high, seed=1)
    assert stated.value == pytest.approx(np.mean(found), abs=4 * np.hypot(stats.sem(found), stated.error))


def test_known_correlations_on_a_half_line():
    def on_half(likelihood):
        return elicitation.set_correlation(
            bnp.Model(priors.Pooled(kappa=1, sigma=0), likelihood), high=0, seed=1
        )

    assert on_half(likelihoods.CorrelatedNormal(rho=-0.99)).value == pytest.approx(
        2 / np.pi * np.arcsin(-0.99)
    )
    averaged = on_half(likelihoods.CorrelatedNormal(rho=Uniform(0, 1)))
    assert averaged.value == pytest.approx(1 - 2 / np.pi, abs=4 * averaged.error)
    assert on_half(likelihoods.Normal()).value == pytest.approx(1)


def test_the_distance_from_the_baseline_is_that_of_simulated_jumps():
    """With this sigma, the jumps past the hundredth hold next to no mass."""
    rng, sigma, phi = np.random.default_rng(0), 0.25, 0.8
    baseline = rng.exponential(size=(5000, 100)).cumsum(axis=1) ** (-1 / sigma)
    baseline /= baseline.sum(axis=1, keepdims=True)
    own = baseline * rng.gamma(phi, size=baseline.shape)
    found = special.rel_entr(baseline, own / own.sum(axis=1, keepdims=True)).sum(axis=1)
    stated = elicitation.baseline_distance(priors.CoRM(sigma=sigma, phi=phi))
    assert stated.value == pytest.approx(found.mean(), abs=4 * stats.sem(found))


def test_phi_is_found_from_a_distance(capsys):
    assert main(["prior", "elicit", "--prior", "ncorm", "--distance", "0.1", "--seed", "1"]) == 0
    found = elicitation.baseline_distance(bnp.Model.from_dict(tomllib.loads(capsys.readouterr().out)), seed=2)
    assert found.value == pytest.approx(0.1, abs=4 * np.sqrt(2) * found.error)
    assert 0 < found.error < 0.001


def test_the_tables_of_hdp():
    prior, sizes = priors.HDP(alpha=2, alpha0=Gamma(1, 1)), [3, 40, 3]
    exact, simulated = (elicitation.table_counts(prior, sizes, draws=draws, seed=1) for draws in (None, 1000))
    np.testing.assert_allclose(exact.within[0].probabilities[:4], np.array([0, 2 * 2, 3 * 4, 8]) / 24)
    assert exact.total.mean == pytest.approx(sum((2 / (2 + np.arange(n))).sum() for n in sizes))
    for ours, theirs in zip([exact.total, *exact.within], [simulated.total, *simulated.within], strict=True):
        assert theirs.mean == pytest.approx(ours.mean, abs=4 * theirs.error)


def test_the_tables_of_hngg_and_hcrv():
    found = elicitation.table_counts(priors.HNGG(kappa=1, sigma=0.4), [3, 1], draws=1000, seed=1)
    expected = gibbs_weights(3, 1, 0.4) * [0.6 * 1.6, 3 * 0.6, 1] @ [2, 3, 4]
    assert found.total.mean == pytest.approx(expected, abs=4 * found.total.error)
    found = elicitation.table_counts(priors.HCRV(alpha=2, alpha0=1), 2, seed=1)
    assert found.total.mean == pytest.approx(
        2 - np.exp(0.5) * special.exp1(0.5) / 2, abs=4 * found.total.error
    )


def test_the_command_describes_them(capsys):
    def described(words):
        assert main(["prior", "describe", "--sizes", "5,5", "--draws", "20", *words.split()]) == 0
        return capsys.readouterr().out

    shown = described("--prior hdp --tables --mass 0.2 --below 0")
    assert all(text in shown for text in ("Number of tables", "Coskewness", "Correlation on the set"))
    assert described("--prior hdp --tables --law").startswith("group,tables,probability\nall,")
    assert "from the baseline" in described("--prior corm")


FURBI = bnp.Model(HMFM, likelihoods.CorrelatedNormal())


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: elicitation.coskewness(HMFM, 1), "mass must be between 0 and 1"),
        (lambda: elicitation.coskewness(FURBI, 0.2), "groups that share their atoms"),
        (lambda: elicitation.set_correlation(FURBI), "one of them finite"),
        (lambda: elicitation.set_correlation(FURBI, 1, 0), "low below high"),
        (lambda: elicitation.set_correlation(FURBI, "a"), "low must be"),
        (lambda: elicitation.set_correlation(FURBI, 100), "next to no mass"),
        (lambda: elicitation.baseline_distance(priors.CoRM(directing="beta")), "the stable corm"),
        (lambda: elicitation.from_distance(priors.CoRM(), 0), "distance must be between"),
        (lambda: elicitation.table_counts(HMFM, 5), "hmfm has no tables"),
    ],
)
def test_bad_input_is_refused(call, reason):
    with pytest.raises(bnp.InputError, match=reason):
        call()
