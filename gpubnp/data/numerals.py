"""Numbers as people write them: with a decimal point or comma, and perhaps marks between thousands."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from gpubnp.data.arrays import NUMBER_TYPES
from gpubnp.data.columns import Table
from gpubnp.data.labels import as_text, is_missing
from gpubnp.data.non_numbers import MOST_EXAMINED, not_a_number
from gpubnp.errors import InputError, warn

# What R, pandas, Excel, SAS and databases write for a missing value.
MISSING = ("", "NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NAN", "NULL", "null", "None", ".")
MISSING_LABELS = [mark for mark in MISSING if mark not in ("", "None")]  # among words, "None" is a level
_SPACES = " \xa0\u202f\u2009'’"
_OTHER = {".": ",", ",": "."}


def _pattern(decimal: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{_OTHER[decimal]}{_SPACES}]\d{{3}})+"
    digits = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+−]?(?:(?:{digits})(?:[eE][-+−]?\d+)?|(?i:inf|infinity))|nan")


_WRITTEN = {decimal: _pattern(decimal) for decimal in ".,"}


def read_numbers(table: Table, position: int, decimal: str | None, missing: Sequence[str]) -> np.ndarray:
    """A column as floats, with NaN where it is empty or has one of the marks of a missing value."""
    cells = table.cells[position]
    kinds = set(map(type, cells))
    if kinds == {str}:
        numbers = _from_text(cells, table, position, decimal, missing)
    elif all(issubclass(kind, NUMBER_TYPES) or kind is type(None) for kind in kinds):
        numbers = np.array(cells, dtype=float)
    else:
        typed = [isinstance(cell, NUMBER_TYPES) for cell in cells]
        texts = ["" if is_typed else as_text(cell) for cell, is_typed in zip(cells, typed, strict=True)]
        numbers = _from_text(texts, table, position, decimal, missing)
        numbers[typed] = [cell for cell, is_typed in zip(cells, typed, strict=True) if is_typed]
    for mark in missing:
        with suppress(ValueError):  # so that -999 stands for -999.0 too
            numbers[numbers == float(mark)] = np.nan
    return numbers


def _from_text(
    cells: list[str], table: Table, position: int, decimal: str | None, missing: Sequence[str]
) -> np.ndarray:
    marks = {*MISSING, *missing}
    texts = ["nan" if cell in marks else cell for cell in map(str.strip, cells)]
    joined = "\0".join(texts)
    with suppress(ValueError):  # most columns are plain, and need no pattern matched on each cell
        if "_" not in joined and decimal != "," and not _shows_decimal_commas(table):
            numbers = np.fromiter(map(float, texts), float, len(texts))
            if decimal is None and "." in joined and _points_mark_thousands(texts, table, position):
                return _floats(joined.replace(".", ""))
            return numbers
    with suppress(ValueError):
        if (
            "_" not in joined
            and "." not in joined
            and decimal != "."
            and any(_only_with(",", text) for text in texts[:100])
        ):
            return _floats(joined.replace(",", "."))
    fitting = [mark for mark in decimal or ".," if all(map(_WRITTEN[mark].fullmatch, texts))]
    if not fitting:
        raise _not_a_number(texts, table, position, decimal)
    mark = fitting[0] if len(fitting) == 1 else _settle(texts, table, position)
    for old, new in (*((gap, "") for gap in _OTHER[mark] + _SPACES), (",", "."), ("−", "-")):
        joined = joined.replace(old, new)
    return _floats(joined)


def _points_mark_thousands(texts: list[str], table: Table, position: int) -> bool:
    """Warns if every point could, unless that is only because all values have three decimals."""
    fits = _WRITTEN[","].fullmatch
    if not all(map(fits, texts[:100])):
        return False
    has_whole = any("." not in text and text != "nan" for text in texts)
    shows_points = any(_only_with(".", cell.strip()) for row in table.first_rows for cell in row)
    if shows_points or not (has_whole or table.separator == ";") or not all(map(fits, texts)):
        return False
    rows = [i for i, text in enumerate(texts) if "." in text]
    found = _found(texts, table, position, rows[0])
    # No program writes both 980 and 2.000 for decimals.
    if has_whole and table.separator == ";" and any(texts[row].endswith("0") for row in rows):
        warn(f"{found}, whose point was taken to mark thousands; if it is decimal, give --decimal point")
        return True
    warn(f"{found}, whose point was taken as the decimal mark; if it marks thousands, give --decimal comma")
    return False


def _found(texts: list[str], table: Table, position: int, row: int) -> str:
    return f"{table.places[row]} has {texts[row][:60]!r} for {table.header[position]}"


def _floats(joined: str) -> np.ndarray:
    return np.fromiter(map(float, joined.split("\0")), float)


def _only_with(mark: str, text: str) -> bool:
    return bool(_WRITTEN[mark].fullmatch(text) and not _WRITTEN[_OTHER[mark]].fullmatch(text))


def _shows_decimal_commas(table: Table) -> bool:
    return any(_only_with(",", cell.strip()) for row in table.first_rows for cell in row)


def _settle(texts: list[str], table: Table, position: int) -> str:
    """The decimal mark of a column that reads either way, as 1,234 and 1.234 do."""
    row = next((i for i, text in enumerate(texts) if "," in text or "." in text), None)
    if row is None or ("." in texts[row] and not _shows_decimal_commas(table) and "," not in "".join(texts)):
        return "."
    found = _found(texts, table, position, row)
    if table.separator == ";" and "." not in "".join(texts):  # semicolons go with decimal commas
        if not _shows_decimal_commas(table):
            remedy = "if it marks thousands, give --decimal point"
            warn(f"{found}, whose comma was taken as the decimal mark; {remedy}")
        return ","
    raise InputError(
        f"{found}, where the mark may be decimal or between thousands; give --decimal point or comma"
    )


def _not_a_number(texts: list[str], table: Table, position: int, decimal: str | None) -> InputError:
    misfits: dict[str, Any] = {
        mark: [i for i, text in enumerate(texts) if not _WRITTEN[mark].fullmatch(text)] for mark in ".,"
    }
    mark = decimal or min(".,", key=lambda mark: len(misfits[mark]))
    neither = sorted({*misfits["."]} & {*misfits[","]})
    if not neither:
        found, used = _found(texts, table, position, misfits[mark][0]), "point" if mark == "." else "comma"
        return InputError(f"{found}, which does not fit the column's decimal {used} (--decimal)")
    has_typed = any(isinstance(cell, NUMBER_TYPES) and not is_missing(cell) for cell in table.cells[position])
    first_rows = sorted({texts[row]: row for row in reversed(neither)}.values())[:MOST_EXAMINED]
    cells = {texts[row]: _found(texts, table, position, row) for row in first_rows}
    return not_a_number(cells, len(neither) == len(texts) - texts.count("nan") and not has_typed)
