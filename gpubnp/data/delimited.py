"""The rows of CSV and its kin."""

import csv
import re
from array import array
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from operator import itemgetter

import numpy as np

from gpubnp.data.columns import PEEKED_ROWS, Table, find_columns, is_blank
from gpubnp.data.dataset import Places
from gpubnp.data.headers import Layout, find_layout, named_width, row_reader
from gpubnp.data.numerals import MISSING_LABELS
from gpubnp.data.totals import STEMS, TOTAL
from gpubnp.errors import InputError, warn
from gpubnp.limits import MAX_LINES, refuse_past

LARGE_CHARACTERS = 1 << 20  # below this, loading Arrow takes longer than it saves
_QUOTED = r'"[^"]*"'
_R_MISSING = "<NA>"


def read_delimited(text: str, names: Sequence[str], separator: str | None) -> Table:
    refuse_past("lines", text.count("\n"), MAX_LINES)
    try:
        return _read(text, names, separator)
    except InputError:
        if '\\"' in text:  # as R's write.table escapes a quote
            with suppress(InputError):
                return _read(text.replace('\\"', '""'), names, separator)
        raise


def _read(text: str, names: Sequence[str], separator: str | None) -> Table:
    lines = text[: 1 << 22].split("\n", 2 * PEEKED_ROWS)[: 2 * PEEKED_ROWS]
    if any(re.search("[\x01-\x08]", line) for line in lines[:3]):
        raise InputError("it is neither a text table nor in another format that gpubnp reads")
    layout = find_layout(lines, names, separator)
    positions = sorted(set(find_columns(names, layout.header)))
    absent: Sequence[str] = ()
    separator = re.escape(layout.separator)
    bare = f"NA(?<![^{separator}\\s]NA)(?= *(?:{separator}|\\n|\\Z))"  # begins with the word, for speed
    if re.search(bare, text) and _quotes_all_text(lines[layout.header_line - 1 :]):
        pattern, absent = f"({_QUOTED})|{bare}", (_R_MISSING,)
        *above, body = text.split("\n", layout.header_line)
        text = "\n".join([*above, re.sub(pattern, lambda found: found[1] or _R_MISSING, body)])
    regular = _read_regular_rows(text, layout, positions) if len(text) > LARGE_CHARACTERS else None
    table = regular or _read_rows(text, layout, positions)
    if layout.guesses_row_names:
        remedy = "if it is the last column that lacks a name, give it one"
        warn(f"the header is one name short, so the first column was taken for row names; {remedy}")
    quoted = {mark: text.count(f'"{mark}"') for mark in MISSING_LABELS} if '"' in text else {}
    return replace(table, absent=absent, quoted_marks=quoted, called_totals=_called_totals(text, table))


def _quotes_all_text(lines: list[str]) -> bool:
    """As R does. A bare NA is then missing, and a quoted one is text."""
    unquoted = re.sub(_QUOTED, " ", "\n".join(lines[:PEEKED_ROWS]))
    words = set(re.findall(r"[^\W\d]+", unquoted))
    return lines[0].startswith('"') and words <= {"NA", "NaN", "Inf", "TRUE", "FALSE", "e", "E"}


def _called_totals(text: str, table: Table) -> list[int]:
    """The rows that have such a word in any cell."""
    numbers = np.asarray(table.places.numbers)
    if not numbers.size:
        return []
    body = text.split("\n", numbers[0] - 1)[-1].lower()
    if not any(stem in body for stem in STEMS):
        return []
    found = [i for i, line in enumerate(body.split("\n"), numbers[0]) if TOTAL.search(line)]
    return np.flatnonzero(np.isin(numbers, found)).tolist()


def _read_regular_rows(text: str, layout: Layout, positions: list[int]) -> Table | None:
    """As `_read_rows` and several times faster, or None unless each line is one whole row."""
    import pyarrow as pa
    import pyarrow.csv

    body = text.split("\n", layout.header_line)[-1].rstrip("\n")
    if ' "' in body or '\\"' in body or layout.separator == " " or not layout.separator.isascii():
        return None
    keys = [str(position) for position in range(len(layout.header))]
    try:
        table = pa.csv.read_csv(
            pa.BufferReader(body.encode()),
            pa.csv.ReadOptions(column_names=keys, use_threads=False),
            pa.csv.ParseOptions(delimiter=layout.separator, newlines_in_values=True),
            pa.csv.ConvertOptions(
                include_columns=[keys[i] for i in positions], column_types=dict.fromkeys(keys, pa.string())
            ),
        )
    except pa.ArrowInvalid:
        return None
    blank_row = re.compile(f'\n(?:[^\\S\n]|["{re.escape(layout.separator)}])*(?:\n|\\Z)')
    if len(table) != body.count("\n") + 1 or body.count('"') % 2 or blank_row.search("\n" + body):
        return None
    columns = {position: table[keys[position]].to_pylist() for position in positions}
    places = Places("line", layout.header_line + 1 + np.arange(len(table)))
    return Table(layout.header, columns, places, layout.separator, layout.first_rows)


def _read_rows(text: str, layout: Layout, positions: list[int]) -> Table:
    width, needed = len(layout.header), named_width(layout.header)
    pick = itemgetter(*positions) if len(positions) > 1 else itemgetter(slice(positions[0], positions[0] + 1))
    reader = row_reader(text, layout.separator, layout.header_line)
    cells: list[str] = []
    lines, short = array("q"), []
    try:
        for row in reader:
            if len(row) != width or not row[0].strip():
                if not "".join(row).strip():
                    continue
                line = layout.header_line + reader.line_num
                if len(row) > width and not is_blank(row[width:]):
                    remedy = "name every column, quote a cell that holds the separator, or give --separator"
                    raise InputError(
                        f"line {line} has {len(row)} cells where the header has {width}; {remedy}"
                    )
                if len(row) < needed:
                    short.append(line)
                row += [""] * (width - len(row))
            cells += pick(row)
            lines.append(reader.line_num)
    except csv.Error:
        line = layout.header_line + (lines[-1] if lines else 0) + 1
        raise InputError(
            f"a quote on line {line} or just after is not closed at the end of its cell"
        ) from None
    if short and len(short) == len(lines) and layout.separator == " ":
        remedy = "put quotes round a name that holds a space"
        raise InputError(f"every line has fewer cells than the header has names; {remedy}")
    if short:
        where = (
            f"line {short[0]} has" if len(short) == 1 else f"line {short[0]} and {len(short) - 1:,} more have"
        )
        risk = ", which shifts the columns if others are" if layout.separator == " " else ""
        warn(f"{where} fewer cells than the header; the last were taken as empty{risk}")
    columns = {position: cells[i :: len(positions)] for i, position in enumerate(positions)}
    places = Places("line", layout.header_line + np.asarray(lines))
    return Table(layout.header, columns, places, layout.separator, layout.first_rows)
