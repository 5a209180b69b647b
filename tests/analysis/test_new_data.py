"""`predict` finds the columns, groups and covariates of new data by name."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gpubnp as bnp

RNG, TWO = np.random.default_rng(0), np.arange(90) % 2
FRAME = pd.DataFrame(
    {
        "length": RNG.normal(10 + 9 * TWO),
        "mass": RNG.normal(19 - 9 * TWO),
        "site": np.arange(90) % 3 * 1.0,
        "age": RNG.uniform(20, 60, 90),
        "sex": RNG.choice(["f", "m"], 90),
    }
)
SHORT = {"chains": 1, "warmup": 200, "draws": 20, "seed": 1, "workers": 1}


@pytest.fixture(scope="module")
def fit():
    data = bnp.read_table(FRAME, value=["length", "mass"], group="site")
    return bnp.sample(bnp.Model(likelihood=bnp.likelihoods.MultivariateNormal()), data, **SHORT)


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: frame,
        lambda frame: frame.to_dict("list"),
        lambda frame: frame.to_records(),
        pl.from_pandas,
        pa.Table.from_pandas,
        lambda frame: bnp.read_table(frame, value=["mass", "length"], group="site"),
    ],
)
def test_columns_go_by_name(fit, form):
    expected = fit.predict(FRAME[["length", "mass"]].to_numpy()[:4], [0, 1, 2, 0])
    assert expected["cluster"].tolist() == fit.partition()[:4].tolist()
    pd.testing.assert_frame_equal(fit.predict(form(FRAME[["age", "mass", "site", "length"]][:4])), expected)


def test_a_row_of_a_frame_and_columns_with_no_names(fit):
    expected = fit.predict(FRAME[:1])
    pd.testing.assert_frame_equal(fit.predict(FRAME[["mass", "length"]].iloc[0], 0), expected)
    plain = FRAME[["length", "mass"]].to_numpy()[:1]
    pd.testing.assert_frame_equal(fit.predict(pd.DataFrame(plain), 0), expected)
    with pytest.warns(UserWarning, match="took the value columns b, a for length, mass"):
        pd.testing.assert_frame_equal(fit.predict(pd.DataFrame(plain, columns=["b", "a"]), 0), expected)


def test_a_frame_s_own_label_names_its_group(fit):
    pd.testing.assert_frame_equal(fit.density(groups=FRAME.site[1]), fit.density(groups="1"))
    assert len(fit.partition(group=FRAME.site[1])) == 30


@pytest.mark.parametrize(
    ("y", "group", "cause"),
    [
        (FRAME[["mass", "age"]], 0, "lack the value column length"),
        ([[1.0, 2], [3, 4]], ["0", None], "group is missing at index 1"),
        (FRAME.assign(site=np.nan), None, "group is missing at index 0"),
        ([[1.0, 2, 3]], 0, "3 value columns, and the fit 2"),
        ({"length": [1.0], "mass": [1.0, 2]}, 0, "differ in length"),
    ],
)
def test_bad_input(fit, y, group, cause):
    with pytest.raises(bnp.InputError, match=cause):
        fit.predict(y, group)


def test_new_covariates_get_the_fit_s_centres_and_levels():
    data = bnp.read_table(FRAME, value="length", group="site", covariates=["age", "sex"], centre=True)
    fit = bnp.sample(bnp.Model(likelihood=bnp.likelihoods.RepeatedNormal()), data, **SHORT)
    men = FRAME.index[FRAME.sex == "m"][:5]
    expected = np.exp(fit.log_likelihood()).mean(["chain", "draw"])[men]
    table = bnp.read_table(FRAME.loc[men], value="length", group="site", covariates=["sex", "age"])
    for new in (FRAME.loc[men], table):
        np.testing.assert_allclose(fit.predict(new)["density"], expected, rtol=1e-4)
    with pytest.raises(bnp.InputError, match="lack the covariate sex"):
        fit.predict(FRAME.drop(columns="sex"))
