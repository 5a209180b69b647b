"""The values that users hold in memory: arrays, an array for each group, or a matrix of counts."""

from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from gpubnp.data.labels import Labels, as_list, is_missing, own_labels, text_labels
from gpubnp.errors import InputError, warn
from gpubnp.limits import MAX_ROWS, refuse_past

NUMBER_TYPES = (Real, Decimal, np.bool_)


def _to_array(name: str, given: Any) -> np.ndarray:
    """Of numbers where NumPy finds only those, and otherwise of the objects as given."""
    if isinstance(given, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(given), np.array(None), given.data.astype(object))
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length") from None
    if array.ndim:
        refuse_past("rows", len(array), MAX_ROWS)
    if array.dtype.kind in "mM":
        raise InputError(f"{name} must hold numbers, not times")
    return array if array.dtype.kind in "biuf" else np.asarray(given, dtype=object)


def to_numbers(name: str, given: Any) -> np.ndarray:
    """A copy in floats, with NaN for what is missing."""
    array = _to_array(name, given)
    if array.dtype != object:
        return np.array(array, dtype=float, order="C")
    numbers = np.full(array.shape, np.nan)
    for index, cell in np.ndenumerate(array):
        if isinstance(cell, NUMBER_TYPES):
            numbers[index] = cell
        elif not is_missing(cell):
            raise InputError(
                f"{name} has {cell!r:.60}{f' at index {index[0]}' if index else ''}, which is no number"
            )
    return numbers


def to_values(y: Any) -> np.ndarray | Labels:
    """Numbers or text labels, with one or two axes. If any column is text, all are labels."""
    array = _to_array("y", y)
    if array.ndim not in (1, 2) or array.size == 0:
        raise InputError(f"y must have one or more rows of values, but its shape is {array.shape}")
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim == 2 and array.dtype == object and any(map(_is_text_column, array.T)):
        codes, names = text_labels(array.ravel().tolist())
        return Labels(codes.reshape(array.shape), names)
    return to_numbers_or_labels("y", array)


def _is_text_column(cells: np.ndarray) -> bool:
    """A stray text among numbers does not make one."""
    is_text = (isinstance(cell, str | bytes) for cell in cells if not is_missing(cell))
    return next(is_text, False) and all(is_text)


def to_numbers_or_labels(name: str, given: Any) -> np.ndarray | Labels:
    array = _to_array(name, given)
    if array.dtype == object and array.ndim == 1:
        cells = array.tolist()
        if all(isinstance(cell, str | bytes) or is_missing(cell) for cell in cells):
            return text_labels(cells)
    return to_numbers(name, array)


def is_one_array_per_group(y: Any) -> bool:
    if isinstance(y, list | tuple):
        return len(y) > 0 and hasattr(y[0], "__len__") and not isinstance(y[0], str | bytes)
    return isinstance(y, Mapping)


def join_groups(samples: Any) -> tuple[np.ndarray, Labels]:
    by_name = samples if isinstance(samples, Mapping) else dict(enumerate(samples))
    arrays = [_to_array(f"group {name}", sample) for name, sample in by_name.items()]
    for name, array in zip(by_name, arrays, strict=True):
        if array.ndim == 0:
            raise InputError(f"group {name} must be an array of values, not {by_name[name]!r:.60}")
    groups = _repeated_groups(list(by_name), np.array([len(array) for array in arrays], dtype=int))
    filled = [array for array in arrays if len(array)]
    if len({array.shape[1:] for array in filled}) > 1:
        raise InputError("the groups differ in their number of value columns")
    return np.concatenate(filled), groups


def expand_counts(counts: Any, groups: Any, values: Any) -> tuple[np.ndarray, Any]:
    """The value and the group of each observation that the matrix counts."""
    matrix = to_numbers("counts", counts)
    if matrix.ndim != 2:
        raise InputError(
            f"counts must have a row for each group and a column for each value, not the shape {matrix.shape}"
        )
    if not (valid := np.isfinite(matrix) & (matrix >= 0) & (matrix == np.floor(matrix))).all():
        row, column = np.argwhere(~valid)[0]
        raise InputError(f"counts[{row}, {column}] is {matrix[row, column]:g}, not a whole number from 0 up")
    refuse_past("rows", int(matrix.sum()), MAX_ROWS)
    if groups is None:
        groups = counts.index if hasattr(counts, "iloc") else np.arange(len(matrix))
    names = as_list(getattr(counts, "columns", range(matrix.shape[1])) if values is None else values)
    if len(names) != matrix.shape[1] or len(set(names)) < len(names):
        raise InputError(f"values must have a different name for each of the {matrix.shape[1]:,} columns")
    rows, columns = np.nonzero(matrix)
    labels = _repeated_groups(groups, matrix.sum(axis=1).astype(int))
    return np.repeat(_to_array("values", names)[columns], matrix[rows, columns].astype(int)), labels


def _repeated_groups(names: Any, sizes: np.ndarray) -> Labels:
    refuse_past("rows", int(sizes.sum()), MAX_ROWS)
    if not sizes.any():
        raise InputError("there are no rows")
    groups = own_labels("groups", names, len(sizes))
    if len(groups.names) < len(sizes):
        raise InputError("each group must have a name of its own")
    if len(empty := groups.names[groups.codes[sizes == 0]]):
        warn(f"left out {len(empty):,} of the groups for having no rows, first {empty[0]}")
    return Labels(np.repeat(groups.codes, sizes), groups.names)
