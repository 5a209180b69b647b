"""Against a sum over every matching. The predictions are ratios of the priors' partition laws."""

from collections import defaultdict
from functools import cache
from itertools import permutations

import numpy as np
import pytest
from scipy import stats

import gpubnp as bnp
from gpubnp.analysis.report import page
from gpubnp.cli import main
from gpubnp.distributions import Beta, Gamma, LogNormal, Normal, Uniform
from gpubnp.likelihoods.correlated_observed import CorrelatedObserved
from gpubnp.priors.additive import Additive
from gpubnp.priors.corm import CoRM
from gpubnp.priors.pooled import Pooled
from tests.priors import test_additive, test_pooled
from tests.support.compound import beta_law, stable_law
from tests.support.enumeration import assert_means, counts_of, quadrature

VALUES, VALUE_GROUP = np.array([7.1, 10.6, 12.9, 12.4, 8.2, 9.5]), np.array([0, 0, 0, 1, 1, 1])
FEW, MANY = (3, 1, 2, 2, 1, 1), (30, 1, 14, 24, 19, 2)
POINTS = np.array([7.5, 10.6, 12.0])  # one has a point mass
FIXED = CorrelatedObserved(m0=10, s0=2)
RANDOM = CorrelatedObserved(m0=Normal(9, 1.5), s0=LogNormal(0.8, 0.4), rho=Uniform(-0.95, 0.8))
LAWS = {
    FIXED: (10, 2, stats.uniform(-1, 2)),
    RANDOM: (stats.norm(9, 1.5), stats.lognorm(0.4, scale=np.exp(0.8)), stats.uniform(-0.95, 1.75)),
}
DUST = 0.003  # the dust leaves out the ties between rows that take it


def data_of(counts):
    """The groups' rows are interleaved, but for the first."""
    value = np.repeat(np.arange(6), counts)
    value[1:] = np.random.default_rng(0).permutation(value[1:])
    return bnp.Dataset(VALUES[value], VALUE_GROUP[value]), value


def base_grid(likelihood):
    """m0, s0, rho and their weights, which broadcast."""
    rules = [
        (np.array([law]), np.zeros(1)) if isinstance(law, int) else quadrature(law, nodes)
        for law, nodes in zip(LAWS[likelihood], (14, 14, 40), strict=True)
    ]
    points, log_weights = (np.ix_(*part) for part in zip(*rules, strict=True))
    return *points, np.exp(sum(log_weights))


def exact_means(law, likelihood, counts):
    m0, s0, rho, weight = base_grid(likelihood)
    given = lambda v: (m0 + rho * (VALUES[v] - m0), s0 * np.sqrt(1 - rho**2))  # noqa: E731
    normal = cache(lambda v: stats.norm(m0 + 0 * rho, s0) if v is None else stats.norm(*given(v)))
    density = cache(lambda v, other: normal(other).pdf(VALUES[v]))
    new_value = cache(
        lambda v: [normal(v).mean(), *(f(y) for f in (normal(v).sf, normal(v).pdf) for y in POINTS)]
    )
    sums, group = defaultdict(float), np.repeat(VALUE_GROUP, counts)
    for partners in set(permutations([3, 4, 5, None, None, None], 3)):
        atoms = [*enumerate(partners), *((None, v) for v in (3, 4, 5) if v not in partners)]
        labels = np.repeat([next(k for k, atom in enumerate(atoms) if v in atom) for v in range(6)], counts)
        joint = weight
        for x, y in atoms:
            joint = joint * (1 if x is None else density(x, None)) * (1 if y is None else density(y, x))
        chance = law(labels, group)
        found = {"total": 1, "m0": m0, "s0": s0, "rho": rho, "rho²": rho**2, "n_clusters": len(atoms)}
        for name, value in (found | {str(atom): 1 for atom in atoms}).items():
            sums[name] += chance * (joint * value).sum()
        for j in (0, 1):
            for k, atom in enumerate([*atoms, (None, None)]):
                own, other = atom[j], atom[1 - j]
                with_next = law(np.append(labels, k), np.append(group, j)) * joint
                terms = new_value(other) if own is None else [VALUES[own], *(VALUES[own] > POINTS), 0, 0, 0]
                sums[f"next_new {j}" if own is None else f"mass {own}"] += with_next.sum()
                for name, term in zip(prediction_names(j), terms, strict=True):
                    sums[name] += (with_next * term).sum()
    total = sums.pop("total")
    return {name: value / total for name, value in sums.items()}


def prediction_names(j):
    return [f"next_mean {j}", *(f"{kind} {y} {j}" for kind in ("above", "density") for y in POINTS)]


def estimates(fit, value):
    """From the draws, and from the states as a user gets them."""
    trace = fit._trace
    traced = {
        name: trace.posterior(name)[0]
        for name in ("m0", "s0", "rho", "n_clusters")
        if name in trace.draws["posterior"]
    }
    traced["rho²"] = traced["rho"] ** 2
    labels = trace.posterior("labels")[0][:, np.unique(value, return_index=True)[1]]
    for x, y in np.ndindex(3, 3):
        traced[str((x, 3 + y))] = labels[:, x] == labels[:, 3 + y]
    masses, of_states = fit.weights().mean(["chain", "state"]), {}
    for j, (above, density) in enumerate(
        zip(*(f(POINTS)["mean"].to_numpy().reshape(2, 3) for f in (fit.exceedance, fit.density)), strict=True)
    ):
        traced |= {f"{name} {j}": trace.posterior(name)[0, :, j] for name in ("next_mean", "next_new")}
        of_states |= dict(zip(prediction_names(j)[1:], [*above, *density], strict=True))
    of_states |= {f"mass {v}": masses.sel(group=VALUE_GROUP[v], value=VALUES[v]).item() for v in range(6)}
    return traced, of_states


def assert_matches(prior, law, likelihood, counts, allowance, thin=1):
    (data, value), exact = data_of(counts), exact_means(law, likelihood, counts)
    model, length = (
        bnp.Model(prior, likelihood),
        {"warmup": 200, "draws": 4000, "thin": thin, "state_every": 40},
    )
    fits = bnp.sample(model, [data] * 12, chains=1, seed=1, keep="labels", workers=1, **length)
    traced, of_states = zip(*(estimates(fit, value) for fit in fits), strict=True)
    found = {name: (np.array([one[name] for one in traced]), exact[name]) for name in traced[0]}
    # A mean of states counts as so many draws.
    found |= {
        name: (np.repeat([[one[name]] for one in of_states], 4000, axis=1), exact[name])
        for name in of_states[0]
    }
    assert_means(found, allowance)


def additive_law(masses, zs, weights=1):
    law = test_additive.partition_law(np.asarray(masses, float), np.asarray(zs, float))
    return lambda labels, group: np.sum(weights * law(labels, group))


def random_additive_law():
    (masses, of_mass), (zs, of_z) = quadrature(stats.gamma(4, scale=0.5), 8), quadrature(stats.beta(3, 3), 8)
    return additive_law(masses[:, None], zs, np.exp(of_mass[:, None] + of_z))


def by_counts(law):
    return lambda labels, group: law(counts_of(labels, group)).item()


CASES = {
    "pooled": (Pooled(kappa=2.5), lambda: test_pooled.partition_law(2.5, 0), RANDOM, FEW, DUST),
    "pooled-ngg": (
        Pooled(kappa=0.5, sigma=0.5),
        lambda: test_pooled.partition_law(0.5, 0.5),
        FIXED,
        MANY,
        DUST,
    ),
    "additive": (Additive(mass=Gamma(4, 2), z=Beta(3, 3)), random_additive_law, FIXED, FEW, 0),
    "additive-many": (Additive(mass=1.5, z=0.3), lambda: additive_law(1.5, 0.3), RANDOM, MANY, 0),
    "corm-stable": (CoRM(sigma=0.3, phi=2), lambda: by_counts(stable_law(0.3, 2)), FIXED, MANY, DUST, 3),
    "corm-beta": (
        CoRM(directing="beta", mass=2, phi=0.7),
        lambda: by_counts(beta_law(2, 0.7)),
        FIXED,
        FEW,
        DUST,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_matching_and_the_predictions(case):
    prior, law, *rest = CASES[case]
    assert_matches(prior, law(), *rest)


def test_a_law_without_the_mass_is_told_apart():
    law = additive_law(1.5, 0.3)
    with pytest.raises(AssertionError, match=r"n_clusters = .* exact"):
        assert_matches(
            Additive(mass=1.5, z=0.3), lambda c, j: law(c, j) / 1.5 ** (c.max() + 1), FIXED, FEW, 0
        )


def short_fit(data, prior="pooled", **options):
    model = bnp.Model.from_dict({"prior": prior, "likelihood": "correlated_observed"})
    return bnp.sample(model, data, chains=2, warmup=100, draws=50, seed=1, workers=1, **options)


@pytest.fixture(scope="module")
def fit():
    return short_fit(data_of(FEW)[0], keep="labels")


def test_the_table_of_the_matching_counts_the_labels(fit):
    table, labels, y = fit.matching(), fit._trace.states("labels"), fit.data.y
    assert table["probability"].is_monotonic_decreasing
    for side in ("first", "second"):
        assert table.groupby(side)["probability"].sum().tolist() == pytest.approx([1, 1, 1])
    for first, second, probability in table.dropna().to_numpy():
        together = labels[..., np.argmax(y == first)] == labels[..., np.argmax(y == second)]
        assert together.mean() == pytest.approx(probability)


def test_the_kernels_and_the_analysis_agree_on_each_state(fit):
    trace = fit._trace
    np.testing.assert_allclose(trace.posterior("log_likelihood"), fit.log_likelihood().sum("row"), rtol=1e-4)
    np.testing.assert_allclose(trace.posterior("next_new"), 1 - fit.weights().sum("value"), atol=1e-5)


def test_replicates_follow_the_predictive_law(fit):
    values = np.concatenate([fit.replicate(seed=seed).values for seed in range(16)]).reshape(16, 100, -1)
    expected = fit.exceedance(POINTS)["mean"].to_numpy().reshape(2, 3)
    found = {
        f"{y} {j}": ((values[..., fit.data.group_index == j] > y).reshape(16, -1), expected[j, i])
        for j in (0, 1)
        for i, y in enumerate(POINTS)
    }
    assert_means(found, most_error=0.02)


def test_simulated_pairs_are_correlated_and_their_rows_tie():
    labels, group = np.tile(np.arange(2000), 4), np.repeat([0, 0, 1, 1], 2000)
    data, _ = CorrelatedObserved(m0=3, s0=2, rho=-0.6).simulate(labels, group, np.random.default_rng(1))
    x, again, y, _ = (data.y.reshape(4, -1) - 3) / 2
    assert (x == again).all()
    assert stats.kstest(np.append(x, (y + 0.6 * x) / 0.8), "norm").pvalue > 1e-4


@pytest.mark.parametrize(
    "prior", ["pooled", "corm", "additive", *({"name": "additive", "z": z} for z in (0, 1))], ids=str
)
def test_awkward_data_keep_their_ties_and_stay_finite(prior):
    forms = [
        ([1.0, 2.0], [0, 1]),
        ([3.0] * 5, [0, 0, 1, 1, 1]),
        ([1e9, 1e9, 1.0, 1.5, 2.5, 2.5, 0.1], [0, 0, 0, 1, 1, 1, 1]),
        (1e-12 * np.repeat([1.0, 2, 3, 1, 2, 3], 50), np.repeat([0, 1], 150)),
    ]
    for fit in short_fit([bnp.Dataset(*form) for form in forms], prior):
        assert all(np.isfinite(draws.values).all() for draws in fit._trace.draws["posterior"].values())
        assert np.isfinite(fit.density()["mean"]).all()
        y, group, labels = fit.data.y, fit.data.group_index, fit._trace.states("labels")
        together = (labels[..., None] == labels[..., None, :]) == (y[:, None] == y)
        assert together[..., group[:, None] == group].all()


def test_a_change_of_units_changes_only_the_units(fit):
    changed = short_fit(bnp.Dataset(1e6 * fit.data.y - 5e8, fit.data.group_index))
    np.testing.assert_array_equal(changed._trace.states("labels"), fit._trace.states("labels"))
    np.testing.assert_allclose(
        changed._trace.posterior("next_mean"), 1e6 * fit._trace.posterior("next_mean") - 5e8
    )


def test_values_on_a_grid_get_a_warning(fit):
    assert not any("correlated_normal" in warning for warning in fit.warnings())
    group = np.repeat([0, 1], 6)
    assert "have 6 values in common" in short_fit(bnp.Dataset(np.arange(12) % 6, group)).warnings()[0]
    assert "rho are at 1 or -1" in short_fit(bnp.Dataset(np.arange(12), group)).warnings()[0]


def test_what_does_not_apply_is_refused(fit):
    other = bnp.sample(bnp.Model(), fit.data, chains=1, warmup=5, draws=5, workers=1)
    for call, reason in (
        (fit.criteria, "has no criteria"),
        (lambda: bnp.compare({"a": other, "b": fit}), "has no criteria"),
        (lambda: fit.predict([1.0], 0), r"weights\(\) predicts"),
        (fit.new_group_density, "none for a new group"),
        (lambda: fit.new_group_exceedance(1), "none for a new group"),
        (other.matching, "is for the likelihood correlated_observed, not normal"),
        (lambda: short_fit(fit.data, "hmfm"), "FuRBI's priors .* not hmfm"),
        (lambda: short_fit(fit.data, "ncorm"), "FuRBI's priors .* not ncorm"),
        (lambda: short_fit(fit.data, sampler="marginal"), "the sampler marginal"),
        (lambda: short_fit(bnp.Dataset([1, 2, 3], [0, 1, 2])), "takes two groups, not 3"),
        (lambda: short_fit(bnp.Dataset(np.arange(2001), np.arange(2001) % 2)), "up to 2,000 distinct"),
    ):
        with pytest.raises(bnp.InputError, match=reason):
            call()


def test_the_commands(fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(page, "png", lambda _: b"")  # the slow part
    rows = (f"{y},{'ab'[j]}\n" for y, j in zip(fit.data.y, fit.data.group_index, strict=True))
    (tmp_path / "data.csv").write_text("y,site\n" + "".join(rows))
    model = "--prior pooled --likelihood correlated_observed --chains 2 --warmup 100 --draws 50 --seed 1"
    for line in (
        f"fit data.csv --value y --group site {model} --workers 1 --out fit.zarr",
        "summary fit.zarr",
        "report fit.zarr --out fit.html",
    ):
        assert main(line.split()) == 0
    assert "next_mean[b]" in capsys.readouterr().out
    assert bnp.open("fit.zarr").matching().equals(fit.matching())
    x, y, chance = fit.matching().dropna().iloc[0]
    assert f"<td>{x}</td><td>{y}</td><td>{chance:.2f}</td>" in (tmp_path / "fit.html").read_text("utf-8")
