"""CSV and its kin. The columns asked for show where the header is, and what separates the cells."""

import csv
import io
import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np

from gpubnp.data.columns import PEEKED_ROWS, Table, find_columns, header_merit, is_blank
from gpubnp.data.dataset import Places
from gpubnp.data.labels import as_text
from gpubnp.errors import InputError, warn
from gpubnp.limits import MAX_ROWS, refuse_past

SEPARATORS = (",", ";", "\t", "|", " ")
LARGE_CHARACTERS = 1 << 20  # below this, loading Arrow takes longer than it saves
_SPELT = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class _Layout:
    separator: str
    header_line: int  # the last, if the header has several
    header: list[str]
    first_rows: list[list[str]]
    merit: tuple[Any, ...]


def read_delimited(text: str, names: Sequence[str], separator: str | None) -> Table:
    refuse_past("lines", text.count("\n"), MAX_ROWS + PEEKED_ROWS)
    lines = text[: 1 << 22].split("\n", 2 * PEEKED_ROWS)[: 2 * PEEKED_ROWS]
    if any(re.search("[\x01-\x08]", line) for line in lines[:3]):
        raise InputError("it is neither a text table nor an xlsx or Parquet file")
    if separator is not None:
        separator = _SPELT.get(separator, separator)
        if len(separator) != 1 or separator in '"\r\n':
            raise InputError(f"the separator must be one character, or tab, not {separator!r}")
    elif declared := re.fullmatch(r'"?sep=([^"])"?', lines[0]):  # Excel's own mark
        separator = declared[1]
    layouts = [layout for mark in separator or SEPARATORS for layout in _layouts(lines, names, mark)]
    if not layouts:
        raise InputError("it has no header and no rows")
    layout = max(layouts, key=lambda layout: layout.merit)
    positions = sorted(set(find_columns(names, layout.header)))
    regular = _read_regular_rows(text, layout, positions) if len(text) > LARGE_CHARACTERS else None
    return regular or _read_rows(text, layout, positions)


def _reader(text: str, separator: str, skipped_lines: int = 0) -> Any:
    text = re.sub(f'" +(?={re.escape(separator)}|\n|\\Z)', '"', text)
    lines = islice(io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8"), skipped_lines, None)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)


def _peek(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with its last line. Goes on past bad quotes, which a title may have."""
    reader = _reader("\n".join(lines), separator)
    while True:
        with suppress(csv.Error):
            yield from ((reader.line_num, row) for row in reader if not is_blank(row))
            return


def _layouts(lines: list[str], names: Sequence[str], separator: str) -> Iterator[_Layout]:
    """Each of the first rows, taken for the header."""
    rows = list(_peek(lines, separator))
    for i, (line, cells) in enumerate(rows[:PEEKED_ROWS]):
        header, below = [as_text(cell) for cell in cells], [row for _, row in rows[i + 1 : i + 21]]
        merit = header_merit(names, header)
        if i > 10 and not merit[0]:
            continue
        if below and _has_row_names(header, below, separator, lines[rows[i + 1][0] - 1]):
            header = ["", *header]
        fitting = sum(_named_width(header) <= len(row) and is_blank(row[len(header) :]) for row in below)
        n_names = sum(map(bool, header))
        yield _Layout(separator, line, header, below, (*merit, fitting / max(len(below), 1), n_names))


def _named_width(header: list[str]) -> int:
    return max(i + 1 for i, name in enumerate(header) if name)


def _has_row_names(header: list[str], rows: list[list[str]], separator: str, first_line: str) -> bool:
    """R's write.table puts no name above its row names."""
    firsts = [row[0] for row in rows]
    if any(len(row) != len(header) + 1 for row in rows) or not any(row[-1].strip() for row in rows):
        return False
    if separator == "," and _may_hold_decimal_commas(rows) and not re.match(r'"\d+",', first_line):
        return False  # the extra cell may be the end of a number
    return len(set(firsts)) == len(firsts)


def _may_hold_decimal_commas(rows: list[list[str]]) -> bool:
    return all(re.search(r"(^|,)[-+]?\d+,\d+([eE][-+]?\d+)?(,|$)", ",".join(row)) for row in rows)


def _read_regular_rows(text: str, layout: _Layout, positions: list[int]) -> Table | None:
    """As `_read_rows` and several times faster, or None unless each line is one whole row."""
    import pyarrow as pa
    import pyarrow.csv

    body = text.split("\n", layout.header_line)[-1].rstrip("\n")
    if ' "' in body or layout.separator == " " or not layout.separator.isascii():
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
    last_row = next(_peek([body.rpartition("\n")[2]], layout.separator), (0, []))[1]
    return Table(layout.header, columns, places, layout.separator, layout.first_rows, last_row)


def _read_rows(text: str, layout: _Layout, positions: list[int]) -> Table:
    width, named_width = len(layout.header), _named_width(layout.header)
    pick = itemgetter(*positions) if len(positions) > 1 else itemgetter(slice(positions[0], positions[0] + 1))
    reader = _reader(text, layout.separator, layout.header_line)
    cells: list[str] = []
    lines, short, last_row = array("q"), [], []
    try:
        for row in reader:
            if len(row) != width or not row[0].strip():
                if not "".join(row).strip():
                    continue
                line = layout.header_line + reader.line_num
                if len(row) > width and not is_blank(row[width:]):
                    remedy = "put quotes round a cell that holds the separator, or name another (--separator)"
                    raise InputError(
                        f"line {line} has {len(row)} cells where the header has {width}; {remedy}"
                    )
                if len(row) < named_width:
                    short.append(line)
                row += [""] * (width - len(row))
            cells += pick(row)
            lines.append(reader.line_num)
            last_row = row
    except csv.Error:
        line = layout.header_line + (lines[-1] if lines else 0) + 1
        raise InputError(
            f"a quote on line {line} or just after is not closed at the end of its cell"
        ) from None
    if short:
        where = (
            f"line {short[0]} has" if len(short) == 1 else f"line {short[0]} and {len(short) - 1:,} more have"
        )
        warn(f"{where} fewer cells than the header; the last were taken as empty")
    columns = {position: cells[i :: len(positions)] for i, position in enumerate(positions)}
    places = Places("line", layout.header_line + np.asarray(lines))
    return Table(layout.header, columns, places, layout.separator, layout.first_rows, last_row)
