"""The named scenarios against the papers' formulas, and the example study files."""

import runpy
import sys
import tomllib
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import gpubnp as bnp
from gpubnp import elicitation
from gpubnp.studies.scenarios.papers import NAMED

EXAMPLES = Path(__file__).parents[2] / "examples" / "studies"
FALSE_ALARM = 1e-6  # of each of some 500 tests


def normal(mean, variance):
    return stats.norm(mean, variance**0.5)


def corm(*means):
    m1, m2, m3, m4, m5, m6 = (normal(mean, 0.6) for mean in means)
    return [
        {m1: 1 / 2, m2: 1 / 4, m3: 1 / 4},
        {m2: 1 / 4, m3: 1 / 2, m4: 1 / 4},
        {m1: 1 / 2, m2: 1 / 2},
        {m3: 1 / 5, m4: 1 / 5, m5: 1 / 5, m6: 2 / 5},
        {m5: 1 / 2, m3: 1 / 2},
        {m1: 1 / 4, m2: 1 / 4, m3: 1 / 4, m5: 1 / 4},
    ]


def ncorm(means, n_a, n_b, n_c):
    z1, z2, z3, z4, z5 = (normal(mean, 0.6) for mean in means)
    a, b = {z1: 1 / 2, z2: 1 / 4, z4: 1 / 4}, {z1: 1 / 2, z3: 1 / 2}
    return [a] * n_a + [b] * n_b + [{z1: 2 / 5, z2: 1 / 5, z4: 1 / 5, z5: 1 / 5}] * n_c


NARROW, SHARED, TEN, MINUS_TEN = normal(-3, 0.1), normal(0, 0.5), normal(10, 1), normal(-10, 1)
# The name, its settings, the groups' sizes, and each group's components with their weights.
CASES = [
    ("hmfm-experiment-1", {}, [300] * 2, [{NARROW: 0.5, SHARED: 0.5}, {SHARED: 0.2, normal(1.75, 1.5): 0.8}]),
    ("hmfm-experiment-2", {}, [50] * 2, [{normal(0, 1): 1}, {normal(1, 1): 1}]),
    ("corm-appendix-g", {}, [50] * 6, corm(6, 10, 15, 20, 0, 3)),
    ("corm-appendix-g", {"separation": "low"}, [50] * 6, corm(4, 6.66, 10, 13.33, 0, 2)),
    ("ncorm-section-5", {}, [100] * 6, ncorm([0, 3, 6, 10, 15], 3, 2, 1)),
    ("ncorm-section-5", {"separation": "low"}, [100] * 6, ncorm([0, 2, 4, 6.66, 10], 3, 2, 1)),
    ("ncorm-section-5", {"copies": 10}, [100] * 30, ncorm([0, 3, 6, 10, 15], 10, 10, 10)),
    ("furbi-section-6", {}, [20, 100], [{TEN: 1}, {MINUS_TEN: 1}]),
    ("furbi-section-6", {"second_mean": 10}, [20, 100], [{TEN: 1}] * 2),
    ("furbi-three-groups", {}, [20] * 3, [{TEN: 1}, {MINUS_TEN: 1}, {normal(0, 1): 1}]),
    ("furbi-three-groups", {"third_mean": -10}, [20] * 3, [{TEN: 1}] + [{MINUS_TEN: 1}] * 2),
    ("hngg-section-4", {}, [100] * 2, [{NARROW: 0.2, SHARED: 0.8}, {SHARED: 0.1, normal(1, 1.5): 0.9}]),
    ("hcrv-section-6", {}, [10] * 3, [{stats.poisson(mean): 1} for mean in (2, 3, 4)]),
]


def same_partition(first, second):
    return len(set(first)) == len(set(second)) == len(set(zip(first, second, strict=True)))


def check_data(data, truth, groups):
    """Each true cluster is a sample from one of the components, and the groups take it as often as said."""
    laws, taken = list({law: None for group in groups for law in group}), []
    for label in np.unique(truth["labels"]):
        rows = truth["labels"] == label
        y = data.y[rows]
        law = min(laws, key=lambda law: abs(law.mean() - y.mean()))
        taken.append(law)
        for values, expected in ((y, law.mean()), ((y - law.mean()) ** 2, law.var())):
            assert stats.ttest_1samp(values, expected).pvalue > FALSE_ALARM
        for j, group in enumerate(groups):
            mine = rows[data.group_index == j]
            assert stats.binomtest(int(mine.sum()), len(mine), group.get(law, 0)).pvalue > FALSE_ALARM
    assert Counter(taken) == Counter(laws)


def density(groups, points):
    return np.array(
        [
            sum(w * (law.pdf if hasattr(law.dist, "pdf") else law.pmf)(points) for law, w in group.items())
            for group in groups
        ]
    )


@pytest.mark.parametrize(("name", "settings", "sizes", "groups"), CASES, ids=[case[0] for case in CASES])
def test_scenario_is_the_papers(name, settings, sizes, groups):
    rng, points = np.random.default_rng(1), np.arange(-12.0, 23)
    assert np.bincount(NAMED[name](rng, **settings)[0].group_index).tolist() == sizes
    data, truth = NAMED[name](rng, **settings, sizes=4000)
    check_data(data, truth, groups)
    np.testing.assert_allclose(truth["density"](points), density(groups, points), atol=1e-12)
    assert same_partition(truth["group_labels"], [id(group) for group in groups])


def test_experiment_3_draws_each_groups_components():
    left, middle, right, low, high = (normal(mean, 0.5) for mean in (-3, 0, 1, -1.5, 1.5))
    kinds = [
        {left: 1 / 4, middle: 1 / 2, right: 1 / 4},
        {left: 1 / 3, middle: 2 / 3},
        {middle: 2 / 3, right: 1 / 3},
        {left: 1 / 2, right: 1 / 2},
        {low: 1 / 2, high: 1 / 2},
    ]
    rng, points, scenario = np.random.default_rng(1), np.arange(-4.0, 4), NAMED["hmfm-experiment-3"]
    densities = density(kinds, points)

    def kinds_in(truth):
        return np.isclose(truth["density"](points)[:, None], densities).all(axis=2).nonzero()[1]

    assert np.bincount(scenario(rng)[0].group_index).tolist() == [30] * 15
    found = np.array([kinds_in(scenario(rng)[1]) for _ in range(100)])
    assert (found[:, 12:] == 4).all()
    assert stats.chisquare(np.bincount(found[:, :12].ravel()), [600, 200, 200, 200]).pvalue > FALSE_ALARM
    data, truth = scenario(rng, sizes=4000)
    check_data(data, truth, [kinds[kind] for kind in kinds_in(truth)])


@pytest.mark.parametrize(
    ("mechanism", "share", "at_random"),
    [(1, 0.161, True), (2, 0.167, False), (3, 0.359, True), (4, 0.34, False)],
)
def test_missing_entries_are_those_of_table_3(mechanism, share, at_random):
    data, truth = NAMED["furbi-missing"](np.random.default_rng(1), mechanism, sizes=10_000)
    gaps = np.isnan(data.y)
    assert np.bincount(truth["labels"]).tolist() == [10_000] * 4
    assert gaps.mean() == pytest.approx(share, abs=5 * gaps.mean(axis=1).std() / len(data) ** 0.5 + 0.0005)
    assert same_partition(data.group_index, gaps @ [1, 2, 4])
    patterns = stats.contingency.crosstab(truth["labels"], data.group_index).count
    assert (stats.chi2_contingency(patterns).pvalue > FALSE_ALARM) == at_random


def test_every_named_scenario_is_checked():
    assert {case[0] for case in CASES} | {"hmfm-experiment-3", "furbi-missing"} == set(NAMED)


@pytest.mark.parametrize(
    ("name", "setting"),
    [
        ("corm-appendix-g", {"separation": "wide"}),
        ("ncorm-section-5", {"separation": ["low"]}),
        ("ncorm-section-5", {"copies": [1, 2]}),
        ("furbi-section-6", {"second_mean": "ten"}),
        ("furbi-three-groups", {"third_mean": "ten"}),
        ("furbi-missing", {"mechanism": 5}),
        ("furbi-missing", {"sizes": [10, 10]}),
    ],
)
def test_a_bad_setting_is_named(name, setting):
    with pytest.raises(bnp.InputError, match=next(iter(setting))):
        NAMED[name](np.random.default_rng(1), **setting)


@pytest.mark.parametrize("file", sorted(EXAMPLES.glob("*.toml")), ids=lambda file: file.stem)
def test_example_plans_every_fit(file):
    pilot = bnp.Study.from_file(file)._pilot()
    assert pilot.cells
    assert pilot.obstacles == []


def priors_of(name):
    methods = bnp.Study.from_file(EXAMPLES / f"{name}.toml")._design.methods
    return {name: method.model.prior for name, method in methods.items()}


@pytest.mark.parametrize(
    ("name", "groups", "mean", "variance", "gamma0"),
    [
        ("hmfm-table-s1", 2, 5, 5, 0.5),
        ("hmfm-table-s2", 2, 10, 2, 0.01),
        ("hmfm-experiment-3", 15, 15, 3, 0.05),
    ],
)
def test_hmfm_examples_follow_the_papers_rule(name, groups, mean, variance, gamma0):
    priors, shape = priors_of(name), mean**2 / variance / groups
    assert priors["hmfm"] == priors["hmfm_marginal"]
    assert priors["hmfm"].lam.arguments == (mean**2 / variance, mean / variance)
    assert priors["hmfm"].gamma.arguments == pytest.approx((shape, shape / gamma0 / mean), rel=1e-4)


@pytest.mark.parametrize(("model", "variances"), [("matched", (0.5, 0.5)), ("unmatched", (0.2, 0.8))])
def test_hcrv_example_has_the_stated_moments(model, variances):
    priors = [prior for name, prior in priors_of("hcrv-section-6").items() if name.startswith(model)]
    found = [(one.tie, one.correlation) for one in map(elicitation.dependence, priors)]
    np.testing.assert_allclose(found, [(v, c) for v in variances for c in (0.1, 0.5, 0.9)], atol=1e-3)


def test_furbi_example_matches_the_expected_clusters():
    counts = elicitation.cluster_counts(priors_of("furbi-table-1")["hierarchical"], [20, 100])
    assert counts.total.mean == pytest.approx(sum(1 / i for i in [*range(1, 21), *range(1, 101)]), abs=0.02)


def test_the_best_cut_has_the_least_bound():
    """Two blocks of 12 merge once the similarity between them passes sqrt(2) - 1."""
    best_cut, block = runpy.run_path(str(EXAMPLES / "authors.py"))["best_cut"], np.arange(24) // 12
    assert same_partition(best_cut(np.where(block[:, None] == block, 1, 0.41)), block)
    assert len(set(best_cut(np.where(block[:, None] == block, 1, 0.42)))) == 1


@pytest.mark.parametrize(
    ("name", "models", "expected"),
    [
        ("hmfm-table-s1", ["hdp"], {"tree_by_group[ari 1]": (0.9, 1)}),
        ("ncorm-table-1", ["cam"], {"draw_group_nvi": (0, 0.3), "draw_nvi": (0, 0.1)}),
        ("hngg-section-4", ["random_discounts"], {"own_atom_lpml": (-360, -240)}),
        ("furbi-figure-2", ["furbi"], {"median_rho[1:2]": (-1, -0.5), "median_rho[2:3]": (0.5, 1)}),
        ("furbi-table-3", ["imputed_k_means", "imputed_dp"], {"mean_rand": (0.6, 0.85)}),
        ("furbi-table-5", ["dp"], {"ess_a_draw[rand]": (0.01, 1)}),
    ],
)
def test_example_runs_with_its_own_functions(name, models, expected, tmp_path, monkeypatch):
    tables = tomllib.loads((EXAMPLES / f"{name}.toml").read_text(encoding="utf-8"))
    [scenario] = tables["scenarios"].values()
    scenario |= {key: values[0] for key, values in scenario.pop("grid", {}).items()}
    tables |= {"replicates": 1, "chains": 1, "warmup": 1000, "draws": 500, "ess": None, "max_sweeps": None}
    tables["models"] = {model: tables["models"][model] for model in models}
    monkeypatch.chdir(EXAMPLES)
    table = bnp.Study(**tables).run(tmp_path / "out", workers=1).table()
    for column, limits in expected.items():
        assert table[column].between(*limits).all()


def test_the_galaxies_example(tmp_path, monkeypatch):
    """Bright galaxies are red, and faint ones blue."""
    rng = np.random.default_rng(1)
    bright = np.arange(400) % 2
    colour = rng.normal(1.5 + bright, 0.1).round(3)
    colour[0] = 9  # which is left out
    rows = np.column_stack([colour, -18 - 5 * bright, rng.normal(size=400)])
    np.savetxt(path := tmp_path / "galaxies.csv", rows, delimiter=",", header="u-r,Mr,density", comments="")
    monkeypatch.setattr(sys, "argv", ["galaxies.py", str(path), "--sweeps", "400"])
    names = runpy.run_path(str(EXAMPLES.parent / "galaxies.py"), run_name="__main__")
    assert len(names["data"]) == 399
    assert (names["red"].loc["H"] > 0.8).all()
    assert (names["red"].loc["L"] < 0.2).all()
