"""Rows of totals, subtotals and means, which spreadsheets put among the observations."""

import re
from collections.abc import Sequence

import numpy as np

from gpubnp.data.columns import Table
from gpubnp.data.labels import Labels, text_labels
from gpubnp.errors import warn

STEMS = ("tota", "sum", "somm", "gesamt", "ergebnis", "mean", "average", "mittel", "moyenne")
_WORDS = (
    r"(?:sub|sous)?-?(?:totals?|totale|totaal|totaux)|sum|suma|(?:zwischen|gesamt)?summe|somme|(?:ins)?gesamt"
    r"|(?:gesamt|teil)?ergebnis|mean|average|mittelwert|moyenne"
)
TOTAL = re.compile(rf"\b(?:{_WORDS})\b", re.IGNORECASE)
_SUMMARY = re.compile(r"all|overall|count|median|min|max|sd|std|std\.? ?dev\.?|avg", re.IGNORECASE)


def rows_of_totals(table: Table, y: np.ndarray, groups: Sequence[int], missing: Sequence[str]) -> np.ndarray:
    """Those that are called totals and hold them, with a warning. Also warns of groups that may be such."""
    called, doubtful, repeated = np.zeros(len(y), bool), np.zeros(len(y), bool), np.zeros(len(y), bool)
    called[list(table.called_totals)] = True
    labels = [text_labels(table.labels(position), missing) for position in groups]
    for codes, names in labels:
        is_single = np.bincount(codes + 1, minlength=len(names) + 1)[1:] == 1
        is_total = np.array([bool(TOTAL.search(name)) for name in names.tolist()], bool)
        is_summary = np.array([bool(_SUMMARY.fullmatch(name)) for name in names.tolist()], bool)
        called |= np.append(is_total, False)[codes]
        repeated |= np.append(is_total & ~is_single, False)[codes]
        if not is_single.all():
            doubtful |= np.append((is_total | is_summary) & is_single, False)[codes]
    rows = np.flatnonzero(called & ~np.isnan(y))
    holds, is_grand = _hold_totals(np.where(called, np.nan, y), rows, y[rows], labels)
    if holds.all():  # a label on many rows may be a group that is wanted
        doubtful[rows], left_out = True, rows[~repeated[rows]]
    else:  # some hold a sum by chance
        left_out = rows[is_grand & (rows == len(y) - 1)]
    doubtful[left_out] = False
    for row in np.flatnonzero(doubtful)[:1]:
        name = next(n for n in (names[codes[row]] for codes, names in labels) if _is_summary(n))
        remedy = f"if it sums up other rows, leave it out with --missing '{name}'"
        warn(f"{table.places[row]} has the group {str(name)!r}; {remedy}")
    if left_out.size:
        first, more = table.places[left_out[0]], len(left_out) - 1
        which = (
            f"and {more:,} more were left out, since they hold" if more else "was left out, since it holds"
        )
        warn(f"{first} {which} totals")
    return left_out


def _is_summary(name: str) -> bool:
    return bool(TOTAL.search(name) or _SUMMARY.fullmatch(name))


def _hold_totals(
    y: np.ndarray, rows: np.ndarray, found: np.ndarray, labels: list[Labels]
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each is the sum or mean of the run above it, the run below it, its group or all; and of all."""
    if not rows.size:
        return np.zeros(0, bool), np.zeros(0, bool)
    seen = np.isfinite(y)
    before = seen.cumsum()[rows]  # totals that follow each other share their runs
    ends = np.unique([0, *before, seen.sum()])
    sums, at = np.append(0, y[seen].cumsum()), np.searchsorted(ends, before)
    above, below = ends[np.maximum(at - 1, 0)], ends[np.minimum(at + 1, len(ends) - 1)]
    parts = [(sums[-1], seen.sum())]
    parts += [(sums[b] - sums[a], b - a) for a, b in ((above, before), (before, below))]
    for codes, names in labels:
        own = codes[rows] + 1
        parts.append(tuple(np.bincount(codes[seen] + 1, w, len(names) + 1)[own] for w in (y[seen], None)))
    fewest = 2 if len(rows) == 1 else 1
    fits = [
        (n >= fewest) & (np.isclose(found, total, 1e-3, 0) | np.isclose(found * n, total, 1e-3, 0))
        for total, n in parts
    ]
    return np.any(fits, axis=0), fits[0]
