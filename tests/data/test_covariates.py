"""Centres and factors, and the names that a data set keeps."""

import numpy as np
import pandas as pd
import pytest

import gpubnp as bnp
from gpubnp.data.dataset import fingerprint, to_arrays, with_covariates_of
from gpubnp.store.packs import decode_pack, encode_pack
from gpubnp.store.reading import stored_data
from gpubnp.store.trace import observed_variables

FRAME = pd.DataFrame(
    {
        "score": [1.5, 2.25, 3.1, 4.7],
        "school": list("abab"),
        "age": [10, 20, 30, 40],
        "dose": ["low", "None", "high", "low"],
    }
)
COLUMNS = {"value": "score", "group": "school", "covariates": ["age", "dose"]}
DESIGN = np.array([[10, 0, 1], [20, 0, 0], [30, 1, 0], [40, 0, 1]])


def from_series(frame, **options):
    return bnp.Dataset(frame.score, frame.school, covariates=frame[["age", "dose"]], **options)


@pytest.mark.parametrize(
    "make", [from_series, lambda frame, **more: bnp.read_table(frame, **COLUMNS, **more)]
)
def test_factors_and_centres(make):
    plain, centred = make(FRAME), make(FRAME, centre=True)
    assert plain.covariate_names.tolist() == ["age", "dose[high]", "dose[low]"]
    assert (plain.covariates.tolist(), plain.covariate_centres) == (DESIGN.tolist(), None)
    assert centred.covariate_centres.tolist() == [25, 0.25, 0.5]
    np.testing.assert_array_equal(centred.covariates, DESIGN - [25, 0.25, 0.5])
    assert (plain.value_name, plain.group_name, plain.source) == ("score", "school", None)


def test_dropped_rows_give_no_level_and_move_no_centre():
    with pytest.warns(UserWarning, match="dropped 2 rows"):
        frame = FRAME.assign(score=[1, None, 3, 4], dose=["low", "None", "high", "NA"])
        data = bnp.read_table(frame, **COLUMNS, centre=True)
    assert (data.covariate_names.tolist(), data.covariate_centres.tolist()) == (
        ["age", "dose[low]"],
        [20, 0.5],
    )


def test_a_word_among_numbers_makes_no_factor():
    with pytest.raises(bnp.InputError, match="'old' for age, which is no number"):
        bnp.read_table(FRAME.assign(age=["10", "20", "old", "40"]), **COLUMNS)


@pytest.mark.parametrize("centre", [False, True])
@pytest.mark.parametrize("rows", [[0], [1], [3, 2], [0, 1, 2, 3]])
def test_new_data_are_treated_as_the_fitted(rows, centre):
    fitted, part = from_series(FRAME, centre=True), FRAME.iloc[rows]
    new = with_covariates_of(fitted, bnp.Dataset(part.score, covariates=part[["dose", "age"]], centre=centre))
    np.testing.assert_allclose(new.covariates, fitted.covariates[rows])
    assert new.covariate_names.tolist() == fitted.covariate_names.tolist()


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ({"age": [1], "dose": ["huge"]}, "no fitted level of dose called 'huge'"),
        ({"age": [1]}, "lack the covariate dose"),
        ({"age": [1], "dose": [2]}, "dose must be text"),
    ],
)
def test_new_data_that_cannot_be(covariates, message):
    with pytest.raises(bnp.InputError, match=message):
        with_covariates_of(from_series(FRAME), bnp.Dataset([1], covariates=covariates))


def test_the_names_are_stored_and_leave_the_fingerprint(tmp_path):
    FRAME.to_csv(tmp_path / "scores.csv")
    data = bnp.read_table(tmp_path / "scores.csv", **COLUMNS, centre=True)
    columns = dict(zip(data.covariate_names, data.covariates.T, strict=True))
    assert fingerprint(data) == fingerprint(bnp.Dataset(data.y, list("abab"), covariates=columns))
    model = bnp.Model(likelihood=bnp.likelihoods.RepeatedNormal())
    fit = bnp.sample(model, data, store=tmp_path / "fit.zarr", warmup=5, draws=5, seed=1, workers=1)
    assert fit.to_datatree()["observed_data"]["source"] == "scores.csv"
    (packed,), _ = decode_pack(encode_pack([{"data": observed_variables(fit._trace.plan)}], {}))
    for kept in (
        bnp.open(tmp_path / "fit.zarr").data,
        stored_data({k: v.values for k, v in packed["data"].items()}),
    ):
        assert (kept.source, kept.value_name, kept.group_name) == ("scores.csv", "score", "school")
        np.testing.assert_equal(to_arrays(kept), to_arrays(data))
