"""Turns labels of any type into numbers and names."""

import datetime
import json
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpubnp.errors import InputError
from gpubnp.limits import MAX_LABEL_LENGTH, refuse_past


class Labels(NamedTuple):
    """Each row's position in `names`, or -1 where it has no label. Names may be unused, in any order."""

    codes: np.ndarray
    names: np.ndarray

    def of_rows(self, rows: np.ndarray | slice) -> "Labels":
        """For these rows, which all have a label: only the names in use, in order of first appearance."""
        codes = self.codes[rows]
        first = np.full(len(self.names), len(codes))
        np.minimum.at(first, codes, np.arange(len(codes)))
        order = np.argsort(first)
        return Labels(np.argsort(order).astype(np.int32)[codes], self.names[order[first[order] < len(codes)]])


def sorted_codes(codes: np.ndarray, names: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each label's place among the sorted names in use, or NaN; and those names. No column's order shows."""
    used = np.unique(codes[codes >= 0])
    used, places = used[np.argsort(names[used])], np.full(len(names) + 1, np.nan)
    places[used] = np.arange(len(used))
    return places[np.ascontiguousarray(codes)], names[used]


def is_missing(cell: object) -> bool:
    if isinstance(cell, float | np.floating):
        return bool(np.isnan(cell))
    return cell is None or type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant")


def as_text(cell: object) -> str:
    """The cell as a CSV file would hold it, or "" if it is missing."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell.strip())
    if is_missing(cell):
        return ""
    if isinstance(cell, bytes):
        return as_text(cell.decode(errors="backslashreplace"))
    if isinstance(cell, float | np.floating) and cell.is_integer() and abs(float(cell)) < 1e16:
        return str(int(cell))
    return str(cell).removesuffix(" 00:00:00") if isinstance(cell, datetime.datetime) else str(cell)


def as_list(column: Any) -> list[Any]:
    """The cells of a sequence, or of a column of NumPy, pandas, polars or Arrow."""
    if isinstance(column, np.ndarray) and column.dtype.kind == "M":
        return column.astype("datetime64[us]").tolist()
    for method in ("to_pylist", "to_list", "tolist"):
        if hasattr(column, method):
            return getattr(column, method)()
    return list(column)


def text_labels(cells: Sequence[Any], missing: Sequence[str] = ()) -> Labels:
    try:
        code_of = dict.fromkeys(cells, -1)
    except TypeError:
        raise InputError("a label must be one text or number, not a collection") from None
    names: dict[str, int] = {}
    for cell in code_of:
        if (name := as_text(cell)) and name not in missing:
            code_of[cell] = names.setdefault(name, len(names))
    refuse_past("characters in a label", max(map(len, names), default=0), MAX_LABEL_LENGTH)
    return Labels(np.fromiter(map(code_of.__getitem__, cells), np.int32), np.array(list(names), dtype=str))


def own_labels(name: str, labels: Any, n_rows: int) -> Labels:
    """Whole numbers stay numbers, and all else becomes text."""
    if not isinstance(labels, Labels):
        shape = (len(labels),) if isinstance(labels, list | tuple) else np.shape(labels)
        if shape != (n_rows,):
            raise InputError(
                f"{name} must have a label for each of the {n_rows:,} rows, not the shape {shape}"
            )
        if type(labels) is not np.ndarray or labels.dtype.kind not in "iu":
            labels = as_list(labels)
            if not all(
                issubclass(kind, int | np.integer) and kind is not bool for kind in set(map(type, labels))
            ):
                return text_labels(labels)
        names, codes = np.unique(labels, return_inverse=True)
        return Labels(codes, names.astype(str) if names.dtype == object else names)
    return labels


def crossed(factors: Sequence[Labels]) -> Labels:
    """A label such as "north / 2019" for each combination that occurs."""
    if len(factors) == 1:
        return factors[0]
    whole = np.all([factor.codes >= 0 for factor in factors], axis=0)
    first, combination = np.zeros(0, int), np.zeros(whole.sum(), np.int64)
    for codes, names in factors:
        key = combination * len(names) + codes[whole]
        _, first, combination = np.unique(key, return_index=True, return_inverse=True)
    parts = list(zip(*(names[codes[whole][first]].tolist() for codes, names in factors), strict=True))
    joined = [" / ".join(part) for part in parts]
    if len(set(joined)) < len(joined):  # the labels hold slashes of their own
        joined = [" / ".join(json.dumps(name, ensure_ascii=False) for name in part) for part in parts]
    codes = np.full(len(whole), -1)
    codes[whole] = combination
    return Labels(codes, np.array(joined, dtype=str))


def missingness(y: np.ndarray, columns: Sequence[str]) -> Labels:
    """A label such as "complete" or "missing height, weight" for each row of y."""
    absent = np.isnan(y)
    packed = np.ascontiguousarray(np.packbits(absent, axis=1))
    _, first, codes = np.unique(
        packed.view(f"V{packed.shape[1]}")[:, 0], return_index=True, return_inverse=True
    )
    lacking = [", ".join(np.array(columns)[pattern]) for pattern in absent[first]]
    return Labels(codes, np.array([f"missing {names}" if names else "complete" for names in lacking]))
