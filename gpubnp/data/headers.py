"""Finds the header of a text table, and what separates its cells. The columns asked for show both."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from gpubnp.data.columns import PEEKED_ROWS, header_merit, is_blank
from gpubnp.data.labels import as_text
from gpubnp.errors import InputError

SEPARATORS = (",", ";", "\t", "|", " ")
_SPELT = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_COMMENT = re.compile(r"^(?:#+|%+|//|!|;+)\s*")


@dataclass(frozen=True)
class Layout:
    separator: str
    header_line: int  # the last, if the header has several
    header: list[str]
    first_rows: list[list[str]]
    guesses_row_names: bool
    merit: tuple[Any, ...]


def find_layout(lines: list[str], names: Sequence[str], separator: str | None) -> Layout:
    if separator is not None:
        separator = _SPELT.get(separator, separator)
        if len(separator) != 1 or separator in '"\r\n':
            raise InputError(f"the separator must be one character, or tab, not {separator!r}")
    elif declared := re.fullmatch(r'"?sep=([^"])"?', lines[0]):  # Excel's own mark
        separator = declared[1]
    layouts = [layout for mark in separator or SEPARATORS for layout in _layouts(lines, names, mark)]
    if not layouts:
        raise InputError("it has no header and no rows")
    return max(layouts, key=lambda layout: layout.merit)


def row_reader(text: str, separator: str, skipped_lines: int = 0) -> Any:
    text = re.sub(f'" +(?={re.escape(separator)}|\n|\\Z)', '"', text)
    lines = islice(io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8"), skipped_lines, None)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)


def _peek(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with its last line. Goes on past bad quotes, which a title may have."""
    reader = row_reader("\n".join(lines), separator)
    while True:
        with suppress(csv.Error):
            yield from ((reader.line_num, row) for row in reader if not is_blank(row))
            return


def _layouts(lines: list[str], names: Sequence[str], separator: str) -> Iterator[Layout]:
    """Each of the first rows, taken for the header."""
    rows = list(_peek(lines, separator))
    for i, (line, cells) in enumerate(rows[:PEEKED_ROWS]):
        below = [row for _, row in rows[i + 1 : i + 21]]
        for header in _readings([as_text(cell) for cell in cells]):
            merit, guessed = header_merit(names, header), False
            if i > 10 and not merit[0]:
                continue
            if below and _has_room_for_row_names(header, below):
                first_line = lines[rows[i + 1][0] - 1]
                if (by_r := _is_written_by_r(first_line, below)) or _may_be_row_names(below, separator):
                    header, guessed = ["", *header], not by_r
            fitting = sum(named_width(header) <= len(row) and is_blank(row[len(header) :]) for row in below)
            rank = (*merit, fitting / max(len(below), 1), sum(map(bool, header)))
            yield Layout(separator, line, header, below, guessed, rank)


def _readings(cells: list[str]) -> Iterator[list[str]]:
    """As it stands, and less the mark of a comment, which NumPy's savetxt and others put before a header."""
    yield cells
    if (first := _COMMENT.sub("", cells[0])) != cells[0] and (first or any(cells[1:])):
        yield [first, *cells[1:]] if first else cells[1:]


def named_width(header: list[str]) -> int:
    return max(i + 1 for i, name in enumerate(header) if name)


def _has_room_for_row_names(header: list[str], rows: list[list[str]]) -> bool:
    """R's write.table puts no name above its row names. A last column may lack its name too."""
    if any(len(row) != len(header) + 1 for row in rows) or not any(row[-1].strip() for row in rows):
        return False
    return len({row[0] for row in rows}) == len(rows)


def _is_written_by_r(first_line: str, rows: list[list[str]]) -> bool:
    """It quotes the numbers of the rows, and no other number."""
    is_numbered = all(row[0].isdecimal() for row in rows)
    return is_numbered and first_line.startswith('"') and first_line.count('"') != 2 * len(rows[0])


def _may_be_row_names(rows: list[list[str]], separator: str) -> bool:
    if any(re.fullmatch(r"-\d+|[-+]?\d*[.,]\d+(e[-+]?\d+)?", row[0]) or not row[-1].strip() for row in rows):
        return False
    # The extra cell may be the end of a number.
    split_number = re.compile(r"(^|,)[-+]?\d+,\d+([eE][-+]?\d+)?(,|$)")
    return separator != "," or not all(split_number.search(",".join(row)) for row in rows)
