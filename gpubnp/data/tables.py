"""Reads a data set from a table."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gpubnp.data.arrays import is_one_array_per_group
from gpubnp.data.columns import Table, find_columns
from gpubnp.data.dataset import Dataset, from_table
from gpubnp.data.delimited import read_delimited
from gpubnp.data.frames import read_frame, read_parquet
from gpubnp.data.labels import Labels, as_text, crossed, missingness, text_labels
from gpubnp.data.numerals import MISSING, NoNumbers, NotANumber, read_numbers
from gpubnp.data.text import decode, read_bytes, read_stream
from gpubnp.data.workbooks import read_workbook
from gpubnp.errors import InputError, located, warn
from gpubnp.limits import MAX_TABLE_BYTES

Names = str | Sequence[str] | None
_DECIMALS = {None: None, ".": ".", "point": ".", ",": ",", "comma": ","}
_TOTAL = re.compile(r"(grand )?(totals?|totale|totaal|sum|summe|somme|gesamt):?", re.IGNORECASE)
_CODE = re.compile(r"0\d+|\d{16,}")  # as a number, it would lose its zeros or its last digits


def read_table(
    source: Any,
    *,
    value: Names = None,
    group: Names = None,
    unit: Names = None,
    covariates: Names = None,
    centre: bool = False,
    group_by_missing: bool = False,
    text: bool = False,
    missing: Names = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Dataset:
    """Read a data set from a file (CSV, TSV, xlsx, Parquet), a data frame or a dict of columns.

    `value`, `group`, `unit` and `covariates` each name one column or several. With no `value`, the source is
    a list or dict with an array for each group. `group_by_missing` groups the rows by which of their values
    are missing. A text covariate is a factor, and `centre` takes each covariate's mean from it.
    `text` allows text values, for the likelihood `observed`. `missing` gives further marks of a
    missing cell. The other options settle an ambiguous file.
    """
    roles = [_texts(names) for names in (value, group, unit, covariates)]
    if not roles[0]:
        if any(roles) or not is_one_array_per_group(source):
            raise InputError("value must name the column of values")
        return Dataset(source)
    if decimal not in _DECIMALS:
        raise InputError(f"decimal must be point or comma, not {decimal!r}")
    decimal, marks = _DECIMALS[decimal], _texts(missing)
    name = str(source) if isinstance(source, str | PathLike) else "the table"
    with located(name):
        table = _open(source, name, [column for role in roles for column in role], separator, encoding, sheet)
        values, groups, units, regressors = (find_columns(role, table.header) for role in roles)
        for position in (*values, *regressors):
            if [*values, *regressors].count(position) > 1:
                raise InputError(f"the column {table.header[position]} is named twice")
        if not table.cells[values[0]]:
            raise InputError("there are no rows below the header")
        table = _without_totals(table, values[0], decimal, marks)
        y = _read_values(table, values, text, decimal, marks)
        columns = [table.header[position] for position in values]
        factors = [text_labels(table.cells[position], marks) for position in groups]
        if group_by_missing:
            if isinstance(y, Labels) or y.ndim == 1:
                raise InputError("groups by the pattern of missing values need several value columns")
            factors.append(missingness(y, columns))
        data = from_table(
            y,
            columns,
            crossed(factors) if factors else None,
            crossed([text_labels(table.cells[position], marks) for position in units]) if units else None,
            {
                table.header[position]: _read_covariate(table, position, decimal, marks)
                for position in regressors
            },
            centre,
            table.places,
        )
    data.source = Path(name).name if isinstance(source, str | PathLike) else None
    data.group_name = " / ".join(table.header[position] for position in groups) or None
    return data


def _texts(given: Any) -> list[str]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return [] if given is None else [as_text(item) for item in (given if several else [given])]


def _open(
    source: Any, name: str, columns: list[str], separator: str | None, encoding: str | None, sheet: str | None
) -> Table:
    """A file's first bytes tell its format, since its name may not."""
    if isinstance(source, str | PathLike):
        content = read_bytes(source, MAX_TABLE_BYTES)
    elif hasattr(type(source), "read"):
        content = read_stream(source, MAX_TABLE_BYTES)
    else:
        return read_frame(source, columns)
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, columns, sheet)
    if sheet is not None:
        raise InputError("it has no sheets, since it is not an xlsx workbook")
    if content.startswith((b"PAR1\x15", b"PAR1\x19")):
        return read_parquet(content, columns)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or a password-protected Excel workbook; save it as plain xlsx or CSV")
    remedy = "name its encoding with --encoding"
    return read_delimited(decode(content, encoding, name, remedy), columns, separator)


def _read_values(
    table: Table, positions: list[int], text: bool, decimal: str | None, missing: list[str]
) -> np.ndarray | Labels:
    if len(positions) > 1:
        return np.column_stack([read_numbers(table, position, decimal, missing) for position in positions])
    if not text:
        return read_numbers(table, positions[0], decimal, missing)
    labels = text_labels(table.cells[positions[0]], [*MISSING, *missing])
    if not any(map(_CODE.fullmatch, labels.names)):
        with suppress(NotANumber):
            return read_numbers(table, positions[0], decimal, missing)
    return labels


def _read_covariate(
    table: Table, position: int, decimal: str | None, missing: list[str]
) -> np.ndarray | Labels:
    try:
        return read_numbers(table, position, decimal, missing)
    except NoNumbers:  # among words, "None" is a level
        return text_labels(table.cells[position], [*({*MISSING} - {"None"}), *missing])


def _without_totals(table: Table, position: int, decimal: str | None, missing: list[str]) -> Table:
    """Leave out a last row that is called a total and holds the sum of the values above it."""
    if not any(_TOTAL.fullmatch(as_text(cell)) for cell in table.last_row):
        return table
    try:
        y = read_numbers(table, position, decimal, missing)
    except NotANumber:
        return table
    if len(y) < 3 or not np.isclose(y[-1], np.nansum(y[:-1]), rtol=1e-3, atol=0):
        return table
    warn(f"{table.places[-1]} was left out, since it holds totals")
    return replace(table, cells={position: cells[:-1] for position, cells in table.cells.items()})
