import math

import numpy as np
import pytest
from scipy import special, stats

import gpubnp as bnp
from gpubnp.distributions import Beta, Gamma, InverseGamma, LogNormal, Uniform
from gpubnp.likelihoods.observed import Observed
from gpubnp.priors.hcrv import HCRV
from gpubnp.priors.hdp import HDP
from gpubnp.samplers.exact.envelope import envelope_of
from gpubnp.samplers.exact.inputs import posterior_of
from gpubnp.samplers.exact.stirling import log_convolve, stirling_tree
from gpubnp.samplers.plan import FitPlan
from gpubnp.samplers.settings import Settings
from tests.support.enumeration import assert_means, log_sum, quadrature
from tests.support.franchise import log_counts_prior

COUNTS = np.array([[9, 0, 2], [1, 6, 0], [4, 3, 12], [0, 0, 1], [2, 0, 0]])  # [value, group]
each_sampler = pytest.mark.parametrize("sampler", ["exact", "blocked"])


def fit(prior, counts=COUNTS, **options):
    usual = {"sampler": "exact", "chains": 32, "warmup": 50, "draws": 500, "seed": 1, "workers": 1}
    group, value = np.nonzero(counts.T)
    data = bnp.Dataset(*(np.repeat(x, counts[value, group]) for x in (value, group)))
    return bnp.sample(bnp.Model(prior, Observed()), data, **usual | options)


def simulated_counts(sizes, seed=1):
    labels = HDP(alpha=20, alpha0=5).simulate(sizes, np.random.default_rng(seed))[0]
    return stats.contingency.crosstab(labels, np.repeat(np.arange(len(sizes)), sizes)).count


def grids(prior, alpha_law=None, alpha0_law=None):
    """t, alpha, alpha0 and log weights, which integrate over the prior."""
    alpha, weights = quadrature(alpha_law, 24) if alpha_law else (np.array([prior.alpha]), np.zeros(1))
    alpha0, weights0 = quadrature(alpha0_law, 24) if alpha0_law else (np.array([prior.alpha0]), np.zeros(1))
    alpha, alpha0, weights = alpha[:, None, None], alpha0[:, None], weights[:, None, None] + weights0[:, None]
    if prior.name == "hdp":
        return alpha, alpha, alpha0, weights
    unit, unit_weights = quadrature(stats.uniform(), 40)
    return alpha * stats.gamma.ppf(unit, alpha0), alpha, alpha0, weights + unit_weights


CASES = [
    (HCRV(alpha=1.5, alpha0=2), {}),
    (HDP(alpha=3, alpha0=0.7), {}),
    (
        HDP(alpha=InverseGamma(4, 6), alpha0=LogNormal(0.5, 0.6)),
        {"alpha_law": stats.invgamma(4, scale=6), "alpha0_law": stats.lognorm(0.6, scale=np.exp(0.5))},
    ),
    (
        HCRV(alpha=Uniform(0.3, 2), alpha0=Gamma(3, 1.5)),
        {"alpha_law": stats.uniform(0.3, 1.7), "alpha0_law": stats.gamma(3, scale=1 / 1.5)},
    ),
]


@each_sampler
@pytest.mark.parametrize(("prior", "laws"), CASES, ids=[repr(prior) for prior, _ in CASES])
def test_hyperparameters_and_weights_have_their_exact_moments(prior, laws, sampler):
    t, alpha, alpha0, weights = grids(prior, **laws)
    log_joint = log_counts_prior(COUNTS, t, alpha0) + weights
    chance = special.softmax(log_joint)

    def next_observations(*cells):
        """The mean of a product of weights is the chance of that many more observations."""
        more = np.vstack([COUNTS, np.zeros(3, int)])
        for cell in cells:
            more[cell] += 1
        log_more = log_counts_prior(more[more.any(axis=1)], t, alpha0) + weights
        return np.exp(log_sum(log_more.ravel()) - log_sum(log_joint.ravel()))

    tree = fit(prior, sampler=sampler, state_every=1).to_datatree()
    drawn, w = tree["posterior"], np.exp(tree["states"]["log_weights"].values)
    found = {"t": (drawn["concentration"].values, (chance * t).sum())}
    found["log t"] = (np.log(drawn["concentration"].values), (chance * np.log(t)).sum())
    for name, grid in (("alpha", alpha), ("alpha0", alpha0)) if laws else ():
        found[name] = (drawn[name].values, (chance * grid).sum())
    found |= {f"w{k}{j}": (w[..., k, j], next_observations((k, j))) for k, j in np.ndindex(COUNTS.shape)}
    found["unseen"] = (np.exp(tree["states"]["log_dust"].values[..., 1]), next_observations((5, 1)))
    found["w01 w02"] = (w[..., 0, 1] * w[..., 0, 2], next_observations((0, 1), (0, 2)))
    assert_means(found)


def test_the_draws_are_independent():
    tree = fit(HCRV(), chains=1, draws=10_000, state_every=1).to_datatree()
    for x in (tree["posterior"]["concentration"][0], *tree["states"]["log_base_weights"][0].T):
        ranks = stats.rankdata(x)
        assert abs(np.corrcoef(ranks[1:], ranks[:-1])[0, 1]) < 4.5 / np.sqrt(len(x))


def test_the_two_samplers_agree_on_twenty_thousand_observations():
    counts, figures = simulated_counts(np.full(10, 2000)), []
    for sampler in ("exact", "blocked"):
        tree = fit(HCRV(alpha=4, alpha0=3), counts, sampler=sampler, draws=200, state_every=2).to_datatree()
        base, t = np.exp(tree["states"]["log_base_weights"].values), tree["posterior"]["concentration"].values
        figures.append(np.dstack([t[:, ::2] / 20, base, base**2]))
    assert_means({i: (x, 0) for i, x in enumerate(np.moveaxis(figures[0] - figures[1], 2, 0))})


@each_sampler
def test_a_fit_gives_the_predictive_law_of_each_group(sampler):
    data = bnp.Dataset.from_counts(COUNTS.T, groups=["a", "b", "c"], values=[10, 20, 30, 40, 50])
    model = bnp.Model(HDP(alpha=3, alpha0=0.7), Observed())
    fitted = bnp.sample(model, data, sampler=sampler, warmup=50, draws=500, state_every=1, seed=1, workers=1)
    law = fitted.density(groups=["b"])
    more = [COUNTS + np.outer(value, [0, 1, 0]) for value in np.eye(5, dtype=int)]
    log_chances = [log_counts_prior(counts, 3, 0.7) for counts in (*more, np.vstack([COUNTS, [0, 1, 0]]))]
    assert law["y"][:5].tolist() == [10, 20, 30, 40, 50]
    np.testing.assert_allclose(law["mean"], special.softmax(log_chances), atol=4 * 0.14 / np.sqrt(2000))
    weights = fitted.weights().sel(group="b")
    np.testing.assert_allclose(weights.values.reshape(-1, 5).mean(axis=0), law["mean"][:5], rtol=1e-4)


@each_sampler
@pytest.mark.parametrize("kind", [HDP, HCRV])
@pytest.mark.parametrize(("alpha", "alpha0"), [(1e-3, 1e-3), (1e-3, 1e3), (1e3, 1e-3), (1e3, 1e3)])
def test_extreme_concentrations_stay_finite(kind, alpha, alpha0, sampler):
    one_value_each = 3 * (np.arange(1000) % 4 == np.arange(4)[:, None])
    for counts in (np.array([[1]]), np.array([[300], [1], [7]]), one_value_each):
        fitted = fit(kind(alpha=alpha, alpha0=alpha0), counts, sampler=sampler, chains=1, warmup=5, draws=5)
        tree = fitted.to_datatree()
        assert all(np.isfinite(values).all() for values in tree["posterior"].data_vars.values())
        for weights, dust in (("log_weights", "log_dust"), ("log_base_weights", "log_base_dust")):
            mass = np.exp(tree["states"][weights]).sum("atom") + np.exp(tree["states"][dust])
            np.testing.assert_allclose(mass, 1, atol=1e-4)


def test_one_observation_leaves_the_concentration_at_its_prior():
    t = fit(HCRV(alpha=3, alpha0=0.05), np.array([[1]]), chains=1, draws=20_000).to_datatree()["posterior"]
    assert stats.kstest(t["concentration"][0], stats.gamma(0.05, scale=3).cdf).pvalue > 1e-4


@pytest.mark.parametrize("prior", [HCRV(), HDP(), *(prior for prior, _ in CASES[2:])], ids=repr)
def test_the_envelope_bounds_the_density_in_every_box(prior):
    data = bnp.Dataset.from_counts(simulated_counts(np.array([150, 1, 40, 40])).T)
    posterior = posterior_of(FitPlan(bnp.Model(prior, Observed()), data, Settings(seed=1)))[0]
    boxes = envelope_of(posterior, *posterior.support())
    points = boxes.low + boxes.width * np.random.default_rng(1).random((6, *boxes.low.shape))
    heights = np.array([posterior.log_likelihood(x) + posterior.log_prior(x) for x in points])
    assert (heights <= boxes.bound + 1e-12 * np.abs(boxes.bound)).all()
    assert boxes.chance @ np.exp(np.minimum(heights - boxes.bound, 0)).mean(axis=0) > 0.2


def test_stirling_numbers_match_whole_number_arithmetic():
    row = [1]
    for n in range(1, 900):
        row = [n * same + fewer for same, fewer in zip([*row, 0], [0, *row], strict=True)]
    expected = [math.log(ways * math.factorial(extra)) for extra, ways in enumerate(row)]
    np.testing.assert_allclose(stirling_tree([np.array([900])])[1], expected, rtol=0, atol=1e-9)


def test_a_convolution_keeps_its_smallest_terms():
    def log_binomials(n):
        return -np.log(n + 1) - special.betaln(np.arange(n + 1) + 1, np.arange(n, -1, -1) + 1)

    found = log_convolve(log_binomials(15_000), log_binomials(5_000))
    np.testing.assert_allclose(found, log_binomials(20_000), rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (bnp.Model(bnp.priors.HMFM(), Observed()), "for the priors hcrv and hdp, not hmfm"),
        (bnp.Model(HCRV()), "needs the likelihood observed"),
        (bnp.Model(HDP(alpha=Beta(2, 2)), Observed()), "no beta hyperprior"),
    ],
)
def test_other_models_are_refused_with_the_reason(model, reason):
    with pytest.raises(bnp.InputError, match=reason):
        bnp.sample(model, bnp.Dataset([1, 1, 2]), sampler="exact")


def test_too_many_observations_are_refused():
    with pytest.raises(bnp.InputError, match="up to 200,000 observations, not 200,001"):
        fit(HCRV(), np.array([[200_001]]))
