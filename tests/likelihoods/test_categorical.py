from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpubnp as bnp
from gpubnp.cli import main
from gpubnp.distributions import Gamma
from gpubnp.likelihoods import Categorical
from tests.support.enumeration import FALSE_ALARM, log_rising
from tests.support.marginals import DUSTY, FINITE, assert_posterior

Y = np.array([[0, 5, 1, 7], [0, 5, np.nan, 7], [1, 2.5, 3, 7], [np.nan, 9, 2, 7], [1, 2.5, 4, np.nan]])
DATA = bnp.Dataset(Y, [0, 0, 0, 1, 1])


def log_marginal(rows, a0):
    total = 0
    for column in Y.T:
        counts = [(column[rows] == label).sum() for label in np.unique(column[~np.isnan(column)])]
        total += sum(log_rising(a0, n) for n in counts) - log_rising(len(counts) * a0, sum(counts))
    return total


def test_a_random_a0():
    points = {"a0": stats.gamma(2, scale=1 / 3).ppf((np.arange(2000) + 0.5) / 2000)}
    model = bnp.Model(DUSTY, Categorical(a0=Gamma(2, 3)))
    assert_posterior(model, DATA, partial(log_marginal, **points), points, draws=800)


def test_a_fixed_a0():
    assert_posterior(bnp.Model(FINITE, Categorical(a0=0.7)), DATA, partial(log_marginal, a0=0.7), draws=800)


# Two classes answer six yes/no items and a scale, and the groups differ in their shares of them.
YES, SCALE = np.array([0.9, 0.1]), np.array([[0.7, 0.2, 0.1], [0.1, 0.1, 0.8]])
ITEMS = [f"q{i}" for i in range(6)]


@pytest.fixture(scope="module")
def survey():
    rng, n = np.random.default_rng(0), 600
    truth = (rng.random(n) < np.tile([0.2, 0.7], n // 2)).astype(int)
    whole = pd.DataFrame(np.where(rng.random((n, 6)) < YES[truth, None], "yes", "no"), columns=ITEMS)
    whole["scale"] = 1 + (SCALE[truth].cumsum(axis=1) < rng.random((n, 1))).sum(axis=1)
    table = whole.mask(rng.random(whole.shape) < 0.1)
    model = bnp.Model(bnp.priors.HDP(), Categorical())
    data = bnp.Dataset(table, np.tile(["a", "b"], n // 2))
    fit = bnp.sample(model, data, chains=2, warmup=500, draws=50, thin=4, seed=1, workers=1)
    return fit, table, whole.astype(str), truth


def test_the_classes_and_their_profiles(survey):
    fit, table, _, truth = survey
    partition = fit.partition()
    assert (partition.labels == truth).mean() > 0.96
    profiles = partition.profiles()
    expected = [(table["q2"][partition.labels == k].dropna() == "yes").mean() for k in (0, 1)]
    np.testing.assert_allclose(profiles["q2=yes"][:2], expected)
    np.testing.assert_allclose(profiles.filter(like="scale=")[:2], SCALE, atol=0.1)


def test_chances_and_replicates_are_given_by_label(survey):
    fit, table, *_ = survey
    found = fit.density(column="q1", groups="a").set_index("y")["mean"]
    assert found.to_dict() == pytest.approx(table["q1"][::2].value_counts(normalize=True).to_dict(), abs=0.06)
    assert fit.density("yes", column="q1", groups="a")["mean"].item() == pytest.approx(found["yes"])
    drawn = fit.replicate(seed=1).sel(column="q1")
    assert (drawn.isnull() == table["q1"].isna().to_numpy()).all()
    answers = drawn.values[..., ::2].ravel()
    low, high = stats.binom.interval(1 - FALSE_ALARM, pd.notna(answers).sum(), found["yes"])
    assert low <= (answers == "yes").sum() <= high


def test_imputed_labels_are_right_as_often_as_they_say(survey):
    fit, table, whole, _ = survey
    found = fit.impute()
    assert len(found) == table.isna().sum(axis=None)
    right = found["value"] == whole.to_numpy()[found["row"], whole.columns.get_indexer(found["column"])]
    assert right.mean() > 0.8
    assert right.mean() == pytest.approx(found["probability"].mean(), abs=4.5 * stats.sem(right))


def test_new_rows_are_read_by_label(survey):
    fit, table, *_ = survey
    fitted = fit.predict(fit.data)["density"][[4, 6]]
    np.testing.assert_allclose(fit.predict(table.iloc[[4, 6], ::-1], "a")["density"], fitted)
    only_scale = fit.predict({**dict.fromkeys(ITEMS, np.nan), "scale": 3}, "b")["density"]
    np.testing.assert_allclose(only_scale, fit.density(3, column="scale", groups="b")["mean"], rtol=1e-5)
    with pytest.raises(bnp.InputError, match="scale has the label 'yes', which it did not have"):
        fit.predict(table[:2].assign(scale="yes"), "a")
    with pytest.raises(bnp.InputError, match="text have no order"):
        fit.exceedance(1)


def test_a_scale_of_numbers_has_tail_chances():
    fit = bnp.sample(bnp.Model(DUSTY, Categorical()), DATA, chains=1, warmup=10, draws=20, seed=1, workers=1)
    chances = fit.density(column="y2", groups=0)
    assert chances["y"].tolist() == [2.5, 5, 9]
    above = fit.exceedance([0, 2.5, 6], column="y2", groups=0)["mean"]
    np.testing.assert_allclose(above, chances["mean"][::-1].cumsum()[::-1], rtol=1e-5)
    assert fit.density(3, column="y2")["mean"].tolist() == [0, 0]


def test_the_commands_take_a_table_of_text(survey, tmp_path, capsys):
    survey[1][:80].to_csv(table := tmp_path / "t.csv", index=False)
    words = ["fit", str(table), "--warmup", "20", "--draws", "20", "--likelihood", "categorical", "--value"]
    for name, columns in (("one", "q0,q1,scale"), ("other", "scale,q1,q0")):
        assert main([*words, columns, "--out", str(tmp_path / name)]) == 0
    assert main(["compare", str(tmp_path / "one"), str(tmp_path / "other")]) == 0
    capsys.readouterr()
    assert main(["export", str(tmp_path / "one"), "imputed"]) == 0
    header, *lines = capsys.readouterr().out.splitlines()
    assert header == "row,group,column,value,probability"
    assert {line.split(",")[3] for line in lines if ",q" in line} <= {"yes", "no"}


def test_it_is_suggested_for_short_scales_alone():
    y = np.arange(80.0).reshape(40, 2)
    with pytest.raises(bnp.InputError, match="choose the likelihood categorical or full_normal"):
        bnp.sample(bnp.Model(), bnp.Dataset(y % 5))
    with pytest.raises(bnp.InputError, match="choose the likelihood full_normal"):
        bnp.sample(bnp.Model(), bnp.Dataset(y))


@pytest.mark.parametrize(
    ("y", "reason"),
    [
        (np.arange(101), "up to 100 labels in a column, but y has 101"),
        (Y[3:4], "the column y1 has no values"),
    ],
)
def test_bad_input_is_refused(y, reason):
    with pytest.raises(bnp.InputError, match=reason):
        bnp.sample(bnp.Model(likelihood=Categorical()), bnp.Dataset(y))
