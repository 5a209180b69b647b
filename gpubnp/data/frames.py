"""Tables whose cells have types: data frames, dicts of columns and lists of records."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpubnp.data.columns import Table, find_columns
from gpubnp.data.labels import as_list, as_text
from gpubnp.errors import InputError
from gpubnp.limits import MAX_ROWS, refuse_past


def read_frame(frame: Any, names: Sequence[str]) -> Table:
    keys, column_at = _columns_of(frame)
    header = [as_text(key) for key in keys]
    cells = {}
    for position in find_columns(names, header):
        column = column_at(position)
        if isinstance(column, str) or not hasattr(column, "__len__") or getattr(column, "ndim", 1) != 1:
            raise InputError(f"the column {header[position]} must be a sequence with one cell for each row")
        refuse_past("rows", len(column), MAX_ROWS)
        cells[position] = as_list(column)
    if len({len(column) for column in cells.values()}) > 1:
        lengths = ", ".join(f"{header[position]} has {len(column):,}" for position, column in cells.items())
        raise InputError(f"the columns differ in length: {lengths}")
    return Table(header, cells)


def _columns_of(frame: Any) -> tuple[list[Any], Any]:
    """The names, and a function from a position to its column."""
    if hasattr(frame, "iloc"):  # pandas, where a named index counts as a column
        table = frame.to_frame() if frame.ndim == 1 else frame
        if levels := [name for name in table.index.names if name is not None and name not in table.columns]:
            table = table.reset_index(levels)
        return list(table.columns), lambda position: table.iloc[:, position]
    if isinstance(frame, list | tuple) and frame and all(isinstance(row, Mapping) for row in frame):
        keys = list({key: None for row in frame for key in row})
        return keys, lambda position: [row.get(keys[position]) for row in frame]
    if isinstance(frame, Mapping):
        keys = list(frame)
    elif isinstance(frame, np.ndarray) and frame.dtype.names:
        keys = list(frame.dtype.names)
    elif hasattr(frame, "column_names"):  # Arrow
        keys = frame.column_names
    elif hasattr(frame, "get_column"):  # polars
        keys = frame.columns
    else:
        raise InputError(
            f"a {type(frame).__name__} has no named columns; give a path, a data frame or a dict"
        )
    return keys, lambda position: frame[keys[position]]
