"""Users' labels as plain text in a spreadsheet, a terminal or a plot; and numbers for people to read."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, TextIO

import numpy as np

BLOCK_LINES = 1 << 16
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# Some spreadsheets cut cells at semicolons or tabs, whatever the quotes.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def csv_cell(text: str) -> str:
    """An apostrophe goes before what a spreadsheet would take for a formula. Numbers stay as they are."""
    return text if _NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'", text)


@lru_cache(maxsize=1 << 17, typed=True)
def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return csv_cell(value).replace("\r\n", "\n").replace("\r", "\n")  # so that it is quoted


def write_csv(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Open `file` with newline=""."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)


def write_columns(file: TextIO, columns: Mapping[str, np.ndarray], formats: Mapping[str, str]) -> None:
    """The same for a long table. `formats` are those of some columns of numbers."""

    def cells(name: str, values: np.ndarray) -> Iterable[Any]:
        if name in formats:
            return map(formats[name].__mod__, values.tolist())
        return values.tolist() if values.dtype.kind in "iuf" else map(_cell, values.tolist())

    write_csv(file, list(columns), [])
    for first in range(0, len(next(iter(columns.values()))), BLOCK_LINES):
        block = io.StringIO()  # one write for each, since standard output may be unbuffered
        parts = (cells(name, values[first : first + BLOCK_LINES]) for name, values in columns.items())
        csv.writer(block, lineterminator="\n").writerows(zip(*parts, strict=True))
        file.write(block.getvalue())


def one_line(label: object) -> str:
    """With control characters spelt out, since a terminal would obey them."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], str(label))


def plot_text(label: object, most: int = 28) -> str:
    """Short enough for an axis, and with no pair of dollars for Matplotlib to read as mathematics."""
    text = one_line(label)
    if len(text) > most:
        text = f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"
    return text.replace("$", r"\$")


def format_number(value: float, spread: float | None = None) -> str:
    """Three significant digits, or as many as it takes to show a change of a tenth of `spread`."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else str(value)
    digits = 3
    if spread and value and math.isfinite(spread):
        digits = min(15, max(3, 2 + math.floor(math.log10(abs(value))) - math.floor(math.log10(spread))))
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"
