import numpy as np
import pandas as pd
import polars as pl
import pytest

import gpubnp as bnp
from gpubnp import limits

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def rows(data):
    values = data.y if data.categories is None else data.categories[data.y.astype(int)]
    return list(zip(data.groups[data.group_index].tolist(), values.tolist(), strict=True))


@pytest.mark.parametrize("make", [bnp.Dataset, bnp.read_table])
def test_an_array_for_each_group(make):
    assert rows(make([np.array([1, 2]), np.array([3, 4])])) == [(0, 1), (0, 2), (1, 3), (1, 4)]
    assert rows(make({"b": [1.5], "a": pd.Series([2, 3])})) == [("b", 1.5), ("a", 2), ("a", 3)]
    with pytest.warns(UserWarning, match="left out 1 of the groups .* first a"):
        assert rows(make({"a": [], "b": ["oak"]})) == [("b", "oak")]


def test_a_matrix_or_frame_has_a_row_for_each_observation():
    assert bnp.Dataset(np.eye(3)).y.shape == bnp.Dataset(np.eye(3).tolist(), list("aab")).y.shape == (3, 3)
    assert bnp.Dataset(np.ones((3, 1))).y.shape == (3,)
    for frame in (pd.DataFrame, pl.DataFrame):
        data = bnp.Dataset(frame({"u": [1.0, 2.0], "v": [3.0, None]}), covariates=frame({"x": [True, False]}))
        np.testing.assert_array_equal(data.y, [[1, 3], [2, np.nan]])
        assert (data.columns.tolist(), data.covariates.tolist()) == (["u", "v"], [[1], [0]])


def test_groups_keep_their_labels_in_order_of_appearance():
    assert bnp.Dataset([1, 2, 3], [30, 10, 30]).groups.tolist() == [30, 10]
    assert bnp.Dataset([1, 2, 3], ["007", 7, "nan"]).groups.tolist() == ["007", "7", "nan"]


@pytest.mark.parametrize(
    ("y", "group"),
    [
        ([1, np.nan, 3], list("aba")),
        ([1, None, 3], list("aba")),
        (np.ma.array([1, 2, 3], mask=[0, 1, 0]), list("aba")),
        (pd.array([1, None, 3]), list("aba")),
        ([1, 2, 3], ["a", np.nan, "a"]),
        ([1, 2, 3], pd.Series(["a", None, "a"], dtype="string")),
        ([1, 2, 3], pl.Series(["a", None, "a"])),
    ],
)
def test_incomplete_rows_are_dropped_with_their_groups(y, group):
    with pytest.warns(UserWarning, match=r"dropped 1 row .*index 1"):
        data = bnp.Dataset(y, group)
    assert (rows(data), data.groups.tolist(), data.row_index.tolist()) == (
        [("a", 1), ("a", 3)],
        ["a"],
        [0, 2],
    )


def test_the_input_is_copied():
    y = np.ones(2)
    data = bnp.Dataset(y)
    y[0] = 5
    assert data.y.tolist() == [1, 1]


def test_from_counts():
    assert rows(bnp.Dataset.from_counts([[2, 0], [1, 1]])) == [(0, 0), (0, 0), (1, 0), (1, 1)]
    table = pd.DataFrame([[0, 1], [2, 0]], index=["n", "s"], columns=["oak", "ash"])
    expected = [("n", "ash"), ("s", "oak"), ("s", "oak")]
    assert rows(bnp.Dataset.from_counts(table)) == expected
    assert rows(bnp.Dataset.from_counts(table.values, groups=["n", "s"], values=["oak", "ash"])) == expected


REFUSED = {
    "y has 'tall' at index 1": lambda: bnp.Dataset([1.5, "tall"]),
    "at index 1, y is infinite": lambda: bnp.Dataset([1, np.inf]),
    "at index 0, age is infinite": lambda: bnp.Dataset([1], covariates={"age": [np.inf]}),
    "all of y is below the limit of 1e-100": lambda: bnp.Dataset([0, 1e-200]),
    "one or more rows": lambda: bnp.Dataset([]),
    "which is no number": lambda: bnp.Dataset([1j]),
    "rows of y differ in length": lambda: bnp.Dataset([[1], [1, 2]], ["a", "b"]),
    "a label for each of the 2 rows": lambda: bnp.Dataset([1, 2], ["a"]),
    "age must have 2 values": lambda: bnp.Dataset([1, 2], covariates={"age": [1]}),
    "a name for each of the 2 columns": lambda: bnp.Dataset(np.eye(2), columns=["a"]),
    "columns differ in length": lambda: bnp.read_table({"y": [1], "g": [1, 2]}, value="y", group="g"),
    "value must name": lambda: bnp.read_table("table.csv"),
    r"counts\[0, 1\] is 0.5": lambda: bnp.Dataset.from_counts([[1, 0.5]]),
    "a name of its own": lambda: bnp.Dataset.from_counts([[1], [1]], groups=["a", "a"]),
    "1,000,000,000,000 rows are past": lambda: bnp.Dataset.from_counts([[1e12]]),
    "10,000,000,000 rows are past": lambda: bnp.Dataset(np.broadcast_to(1.0, 10**10)),
    "1,000,001 groups are past": lambda: bnp.Dataset(*[np.arange(limits.MAX_GROUPS + 1)] * 2),
    "1,001 value columns are past": lambda: bnp.Dataset(np.ones((2, limits.MAX_COLUMNS + 1))),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(bnp.InputError, match=message):
        REFUSED[message]()
