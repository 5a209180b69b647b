"""Reads a data set from a table."""

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gpubnp.data.arrays import is_one_array_per_group
from gpubnp.data.cells import Cells
from gpubnp.data.columns import find_columns
from gpubnp.data.dataset import Dataset, from_table
from gpubnp.data.labels import Labels, as_text, crossed, missingness
from gpubnp.data.sources import open_table
from gpubnp.errors import InputError, located
from gpubnp.limits import MAX_ROWS, refuse_past

Names = str | Sequence[str] | None
_DECIMALS = {None: None, ".": ".", "point": ".", ",": ",", "comma": ","}


def read_table(
    source: Any,
    *,
    value: Names = None,
    group: Names = None,
    unit: Names = None,
    covariates: Names = None,
    centre: bool = False,
    wide: bool = False,
    group_by_missing: bool = False,
    text: bool = False,
    missing: Names = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Dataset:
    """Read a data set from a file (docs/data.md has the formats), a data frame or a dict of columns.

    `value`, `group`, `unit` and `covariates` each name one column or several. With no `value`, the source is
    a list or dict with an array for each group. A text covariate is a factor, and `centre` takes each
    covariate's mean from it. With `wide`, each value column is a group. `group_by_missing` groups the rows by
    which of their values are missing. `text` allows text values, for `observed` and `categorical`. `missing`
    gives further marks of a missing cell. The other options settle an ambiguous file.
    """
    roles = [_texts(names) for names in (value, group, unit, covariates)]
    if not roles[0]:
        if any(roles) or not is_one_array_per_group(source):
            raise InputError("value must name the column of values")
        return Dataset(source)
    if decimal not in _DECIMALS:
        raise InputError(f"decimal must be point or comma, not {decimal!r}")
    if wide and group_by_missing:
        raise InputError("where each column is a group, there are no groups by the pattern of missing values")
    name = str(source) if isinstance(source, str | PathLike) else "the table"
    with located(name):
        table = open_table(source, name, [one for role in roles for one in role], separator, encoding, sheet)
        values, groups, units, regressors = (find_columns(role, table.header) for role in roles)
        for position in (*values, *regressors):
            if [*values, *regressors].count(position) > 1:
                raise InputError(f"the column {table.header[position]} is named twice")
        if not table.cells[values[0]]:
            raise InputError("there are no rows below the header")
        cells = Cells(table, _DECIMALS[decimal], [*_texts(missing), *table.absent])
        cells.leave_out_totals(values[0], groups)
        y, columns = cells.values(values, text, wide), [table.header[position] for position in values]
        factors, subjects = ([cells.labels(position) for position in role] for role in (groups, units))
        given = {table.header[position]: cells.covariate(position) for position in regressors}
        rows = None
        if group_by_missing:
            entries = np.where(y.codes < 0, np.nan, 0) if isinstance(y, Labels) else y
            if entries.ndim == 1:
                raise InputError("groups by the pattern of missing values need several value columns")
            factors.append(missingness(entries, columns))
        if wide:
            rows, column = _filled_cells(y)
            factors = [*(_at(one, rows) for one in factors), Labels(column, np.array(columns))]
            y, columns, subjects = _at(y, (rows, column)), ["value"], [_at(one, rows) for one in subjects]
            given = {key: _at(one, rows) for key, one in given.items()}
        grouping, subject = (crossed(some) if some else None for some in (factors, subjects))
        data = from_table(y, columns, grouping, subject, given, centre, cells.table.places, rows)
    data.source = Path(name).name if isinstance(source, str | PathLike) else None
    data.group_name = " / ".join(table.header[position] for position in groups) or None
    return data


def _texts(given: Any) -> list[str]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return [] if given is None else [as_text(item) for item in (given if several else [given])]


def _filled_cells(y: np.ndarray | Labels) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns, less the empty cells that pad the shorter columns."""
    filled = y.codes >= 0 if isinstance(y, Labels) else ~np.isnan(y)
    rows, columns = np.nonzero(np.logical_or.accumulate(filled[::-1])[::-1] | ~filled.any(axis=0))
    refuse_past("values", len(rows), MAX_ROWS)
    return rows, columns


def _at(column: Any, index: Any) -> Any:
    return Labels(column.codes[index], column.names) if isinstance(column, Labels) else column[index]
