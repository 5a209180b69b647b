"""Warnings about cells that were read as they stand, but may mark what is missing."""

import re
from collections.abc import Sequence

import numpy as np

from gpubnp.data.columns import Table
from gpubnp.data.labels import Labels
from gpubnp.data.numerals import MISSING_LABELS
from gpubnp.errors import warn

FEWEST_OTHERS = 10  # values, beside which one can stand out
_CODE = re.compile(r"-?(9+[678]?|88+|77+)(\.9+)?|-1|-3276[78]|32767|65535|-?2147483648")
_FILL = 1e19  # as in 1e20 and 9.97e36, which files of gridded data hold


def warn_of_labels(table: Table, position: int, labels: Labels) -> None:
    if table.quoted_marks is None:
        return
    for code in np.flatnonzero(np.isin(labels.names, MISSING_LABELS)):
        mark, rows = labels.names[code], np.flatnonzero(labels.codes == code)
        if len(rows) > table.quoted_marks.get(mark, 0):
            found = f"{table.places[rows[0]]} has {mark} for {table.header[position]}"
            remedy = f"if it stands for a missing one, give --missing '{mark}'"
            warn(f"{found}, which was taken as a label; {remedy}")


def warn_of_codes(table: Table, position: int, numbers: np.ndarray) -> None:
    """Of values such as -999 that lie beyond all the others."""
    values, counts = np.unique(numbers[np.isfinite(numbers)], return_counts=True)
    texts = {i: f"{values[i]:.12g}" for i in {*range(len(values))[:4], *range(len(values))[-4:]}}
    coded = [i for i in sorted(texts) if _CODE.fullmatch(texts[i]) or abs(values[i]) > _FILL]
    others = np.delete(values, coded)
    if len(others) < 2 or np.delete(counts, coded).sum() < FEWEST_OTHERS:
        return
    codes = [i for i in coded if _stands_out(values[i], counts[i], others)]
    if codes:
        first, flags = (numbers == values[codes[0]]).argmax(), _flags([values[i] for i in codes])
        found = f"{table.places[first]} has {texts[codes[0]]} for {table.header[position]}"
        warn(f"{found}, far from the other values; if it stands for a missing one, give {flags}")


def _stands_out(value: float, count: int, others: np.ndarray) -> bool:
    gap, span = max(others[0] - value, value - others[-1]), others[-1] - others[0]
    if abs(value) > _FILL:
        return bool(gap > 1e6 * span)
    if value < 0 <= others[0] and count > 2:
        return bool(gap > 1.5 * np.diff(others).min())
    return bool(gap > span / 2 and (abs(value) > 10 or count > 2))


def _flags(codes: Sequence[float]) -> str:
    texts = (repr(float(code)).removesuffix(".0") for code in codes)
    return " ".join(f"--missing{'=' if 'e' in text else ' '}{text}" for text in texts)
