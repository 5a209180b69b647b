"""Reads a table's columns, each as its role needs."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from gpubnp.data.columns import Table
from gpubnp.data.labels import Labels, as_text, is_missing, text_labels
from gpubnp.data.missing_marks import warn_of_codes, warn_of_labels
from gpubnp.data.non_numbers import NoNumbers, NotANumber
from gpubnp.data.numerals import MISSING, MISSING_LABELS, read_numbers
from gpubnp.data.totals import rows_of_totals

_CODE = re.compile(r"0\d+|\d{16,}")  # as a number, it would lose its zeros or its last digits


class Cells:
    def __init__(self, table: Table, decimal: str | None, missing: list[str]) -> None:
        self.table, self.decimal, self.missing = table, decimal, missing
        self._numbers: dict[int, np.ndarray] = {}

    def numbers(self, position: int) -> np.ndarray:
        if position not in self._numbers:
            self._numbers[position] = read_numbers(self.table, position, self.decimal, self.missing)
        return self._numbers[position]

    def leave_out_totals(self, value: int, groups: list[int]) -> None:
        with suppress(NotANumber):
            if (rows := rows_of_totals(self.table, self.numbers(value), groups, self.missing)).size:
                self.table, self._numbers = (
                    self.table.without(rows),
                    {value: np.delete(self.numbers(value), rows)},
                )

    def measured(self, position: int) -> np.ndarray:
        warn_of_codes(self.table, position, numbers := self.numbers(position))
        return numbers

    def labels(self, position: int) -> Labels:
        warn_of_labels(self.table, position, labels := self._labels([position], ()))
        return labels

    def _labels(self, positions: list[int], marks: Sequence[str]) -> Labels:
        """Column after column. A mark of a missing cell may be a code, or the name that the file gives it."""
        cells = [cell for position in positions for cell in self.table.labels(position)]
        named = (pair for position in positions for pair in self.table.value_labels.get(position, {}).items())
        marks = [*marks, *self.missing, *(label for code, label in named if as_text(code) in self.missing)]
        return text_labels(cells, marks)

    def values(self, positions: list[int], text: bool, wide: bool) -> np.ndarray | Labels:
        """With an axis for the columns if there are several, or if each is a group."""
        shape = (len(positions), -1) if wide or len(positions) > 1 else (-1,)
        if not text or (len(positions) > 1 and not wide):
            with suppress(*[NotANumber] * text):
                return np.reshape([self.measured(position) for position in positions], shape).T.copy()
        codes, names = self._labels(positions, MISSING)
        if not any(map(_CODE.fullmatch, names)) and not all(map(self._is_labelled, positions)):
            with suppress(NotANumber):
                return np.reshape([self.numbers(position) for position in positions], shape).T
        return Labels(codes.reshape(shape).T, names)

    def covariate(self, position: int) -> np.ndarray | Labels:
        if not self._is_labelled(position):
            with suppress(NoNumbers):
                return self.measured(position)
        return self._labels([position], MISSING_LABELS)

    def _is_labelled(self, position: int) -> bool:
        """Whether the file names every code in it, which makes it categorical."""
        if not (names := self.table.value_labels.get(position)):
            return False
        return all(cell in names or is_missing(cell) for cell in set(self.table.cells[position]))
