"""Users' labels as plain text in a spreadsheet, a terminal or a plot; and numbers for people to read."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# Some spreadsheets cut cells at semicolons or tabs, whatever the quotes.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def csv_cell(text: str) -> str:
    """An apostrophe goes before what a spreadsheet would take for a formula. Numbers stay as they are."""
    return text if _NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'", text)


def write_csv(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Open `file` with newline=""."""
    safe: dict[str, str] = {}

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if value not in safe:
            safe[value] = csv_cell(value).replace("\r\n", "\n").replace("\r", "\n")  # so that it is quoted
        return safe[value]

    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(cell, header))
    writer.writerows(map(cell, row) for row in rows)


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
