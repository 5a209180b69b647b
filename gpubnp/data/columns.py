"""The columns that a user names, found in a header and cut from a table."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from gpubnp.data.dataset import Places
from gpubnp.data.labels import as_text
from gpubnp.errors import InputError, unknown

PEEKED_ROWS = 100  # the header is among a table's first rows


@dataclass(frozen=True)
class Table:
    """`cells` has the columns that were asked for, by their position in `header`."""

    header: list[str]
    cells: dict[int, list[Any]]
    places: Places = field(default_factory=Places)
    separator: str | None = None
    first_rows: Sequence[Sequence[Any]] = ()  # whole, as evidence of how numbers are written
    called_totals: Sequence[int] = ()  # the rows with such a word in some cell
    absent: Sequence[str] = ()  # texts that surely stand for a missing cell
    quoted_marks: Mapping[str, int] | None = None  # how often quotes show one to be text; None if types do
    value_labels: Mapping[int, Mapping[Any, str]] = field(default_factory=dict)  # by position, then by code

    def labels(self, position: int) -> list[Any]:
        """A column, with its codes replaced by the names that the file gives them."""
        cells, names = self.cells[position], self.value_labels.get(position)
        return [names.get(cell, cell) for cell in cells] if names else cells

    def without(self, rows: np.ndarray) -> "Table":
        kept = np.delete(np.arange(len(next(iter(self.cells.values())))), rows)
        cells = {position: [column[row] for row in kept.tolist()] for position, column in self.cells.items()}
        return replace(self, cells=cells, places=self.places.of_rows(kept), called_totals=())


def numbered_rows(n_rows: int) -> Places:
    return Places("row", np.arange(1, n_rows + 1))


@lru_cache(1024)  # each of a file's first rows is tried as its header
def _folded(name: str) -> str:
    return " ".join(name.casefold().split())


def _matches(name: str, header: Sequence[str]) -> list[int]:
    exact = [i for i, found in enumerate(header) if found and found == name]
    return exact or [i for i, found in enumerate(header) if found and _folded(found) == _folded(name)]


def _parts(names: Iterable[str], header: Sequence[str]) -> list[str]:
    """The name "a,b" stands for two columns, unless one is called that."""
    parts = [[name] if _matches(as_text(name), header) else name.split(",") for name in names]
    return [as_text(name) for part in parts for name in part]


def find_columns(names: Iterable[str], header: Sequence[str]) -> list[int]:
    """Their positions, whatever the spacing, and whatever the letter case unless that tells two apart."""
    positions = []
    for name in _parts(names, header):
        matches = _matches(name, header)
        if not matches:
            raise unknown("column", name, [found[:60] for found in header if found])
        if len(matches) > 1:
            raise InputError(
                f"columns {matches[0] + 1} and {matches[1] + 1} are both called {name!r}; rename one"
            )
        positions += matches
    return positions


def has_columns(names: Iterable[str], header: Sequence[str]) -> bool:
    return all(_matches(name, header) for name in _parts(names, header))


def header_merit(names: Iterable[str], header: Sequence[str]) -> tuple[int, bool]:
    """Highest for the likeliest header, even when a name is misspelt: names found, then no numbers."""
    found = [bool(_matches(name, header)) for name in _parts(names, header)]
    return sum(found), all(found) or not any(re.fullmatch(r"[-+\d.,]+", cell) for cell in header)


def is_blank(row: Sequence[Any]) -> bool:
    return not any(map(as_text, row))
