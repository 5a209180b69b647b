"""Reads a data set from a table."""

from typing import Any

import pandas as pd

from gpubnp.data.dataset import Dataset
from gpubnp.errors import InputError, located, refuse_unknown


def read_table(source: Any, *, value: str, group: str | None = None) -> Dataset:
    """Read the columns `value` and `group` of a CSV file or a data frame."""
    is_frame = isinstance(source, pd.DataFrame)
    with located("the table" if is_frame else str(source)):
        try:
            table = source if is_frame else pd.read_csv(source, dtype=str, keep_default_na=False)
        except (OSError, ValueError) as error:
            raise InputError(f"it cannot be read: {error}") from None
        refuse_unknown("column", [value, *([group] if group else [])], map(str, table.columns))
        if table.empty:
            raise InputError("there are no rows")
        y = pd.to_numeric(table[value], errors="coerce").to_numpy(float)
        for row in pd.isna(y).nonzero()[0][:1]:
            raise InputError(f"line {row + 2} has {table[value].iloc[row]!r} for {value}, which is no number")
        return Dataset(y, table[group].to_numpy() if group else None)
