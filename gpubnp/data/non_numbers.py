"""What a cell that is no number is instead, and what the user can do about it."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from gpubnp.errors import InputError


class NotANumber(InputError):
    """A cell is text under either decimal mark."""


class NoNumbers(NotANumber):
    """Every cell is text that may name a category."""


class _Kind(NamedTuple):
    pattern: str
    meaning: str
    may_be_level: bool = False


_N = r"[-+−]?\s?[.,]?\d[\d.,\s]*(?:e[-+]?\d+)?"
_MONEY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽]|USD|EUR|GBP|CHF|JPY|kr\.?|zł)"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = (
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}|\d{4}-\d\d"
    rf"|(?:\d{{1,2}}[-/. ]*)?{_MONTH}[-/, ]*\d{{1,4}}(?:,? \d{{4}})?|\d{{1,2}}[-/ ]{_MONTH}"
)
_CLOCK = r"\d+:\d\d(?::\d\d)?(?:[.,]\d+)?(?: ?[ap]m|z|[-+]\d\d:?\d\d)?"
_KINDS = (
    _Kind(
        rf"(?:[<>≤≥]=?|less than|more than|below|above)\s*(?:{_N}\D{{0,8}}|l?l?o[dq]|m?dl)|{_N}\+"
        r"|n\.?d\.?|b[dq]l|bl[dq]|lo[dq]|not detected|non-?detect|trace",
        "a censored value, as at a detection limit; no likelihood takes those and leaving them out would "
        "bias the fit, so put in a number, such as half the limit",
        True,
    ),
    _Kind(rf"{_N}[%‰]", "a percentage; remove the sign from the column"),
    _Kind(
        rf"[-−(]?{_MONEY}\s*\(?{_N}\)?|{_N}{_MONEY}",
        "an amount of money; remove the currency from the column",
    ),
    _Kind(rf"(?:{_DATE})(?:[ T]{_CLOCK})?", "a date; give a number, such as the days since a start"),
    _Kind(rf"(?:-?\d+ days?,? )?{_CLOCK}", "a time; give a number, such as seconds"),
    _Kind(rf"\({_N}\)|{_N}-", "a negative number as accounts write it; put a minus sign before it"),
    _Kind(
        rf"{_N}(?:[-–]|to ){_N}",
        "a range; give one number, or take it as text with the likelihood observed",
        True,
    ),
    _Kind(rf"{_N}/{_N}", "a fraction; write it as a decimal", True),
    _Kind(
        rf"{_N}(?:[^\W\d_]|[°*†±])[^_]{{0,12}}",
        "a number with a unit or a note; remove that from the column",
        True,
    ),
)
MOST_EXAMINED = 1000


def not_a_number(cells: Mapping[str, str], is_all_text: bool) -> NotANumber:
    """`cells` has the distinct texts in order, each with the words that say where it was first found."""
    for kind in _KINDS:
        fitting = [text for text in cells if re.fullmatch(kind.pattern, text[:100], re.IGNORECASE)]
        if fitting and (not is_all_text or 2 * len(fitting) > len(cells)):
            error = NoNumbers if is_all_text and kind.may_be_level else NotANumber
            return error(f"{cells[fitting[0]]}, which is {kind.meaning}")
    found = f"{next(iter(cells.values()))}, which is no number"
    if is_all_text:
        return NoNumbers(f"{found}; text values need the likelihood observed")
    return NotANumber(f"{found}; if it stands for a missing value, name it with --missing")
