"""Excel workbooks."""

import io
import warnings
import zipfile
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from gpubnp.data.columns import PEEKED_ROWS, Table, find_columns, has_columns, header_merit, is_blank
from gpubnp.data.dataset import Places
from gpubnp.data.labels import as_text
from gpubnp.data.totals import TOTAL
from gpubnp.errors import InputError, unknown
from gpubnp.limits import MAX_ROWS, MAX_TABLE_BYTES, refuse_past


def read_workbook(content: bytes, names: Sequence[str], sheet: str | None) -> Table:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            refuse_past("unpacked bytes", sum(part.file_size for part in archive.infolist()), MAX_TABLE_BYTES)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
            workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return _read_sheet(*_choose_sheet(workbook.worksheets, names, sheet), names)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook fails in zipfile, the XML parser or openpyxl itself
        raise InputError(f"it cannot be read as an xlsx workbook: {error}") from None


def _choose_sheet(sheets: list[Any], names: Sequence[str], title: str | None) -> tuple[Any, int, list[str]]:
    """The sheet, the row of its header, and that header."""
    if title is not None:
        titles = [sheet.title for sheet in sheets]
        sheets = [sheet for sheet in sheets if as_text(sheet.title).casefold() == as_text(title).casefold()]
        if not sheets:
            raise unknown("sheet", title, titles)
    found = [(sheet, *header) for sheet in sheets if (header := _find_header(sheet, names))]
    if not found:
        raise InputError("it has no header and no rows")
    if len(complete := [sheet.title for sheet, _, header in found if has_columns(names, header)]) > 1:
        raise InputError(f"the sheets {', '.join(complete)} each have these columns; choose one (--sheet)")
    return max(found, key=lambda choice: header_merit(names, choice[2]))


def _find_header(sheet: Any, names: Sequence[str]) -> tuple[int, list[str]] | None:
    sheet.reset_dimensions()  # some programs record them wrongly
    rows = enumerate(islice(sheet.iter_rows(values_only=True), PEEKED_ROWS), 1)
    headers = [(number, [as_text(cell) for cell in row]) for number, row in rows if not is_blank(row)]
    return max(
        headers, key=lambda pair: (header_merit(names, pair[1]), sum(map(bool, pair[1]))), default=None
    )


def _read_sheet(sheet: Any, header_row: int, header: list[str], names: Sequence[str]) -> Table:
    cells: dict[int, list[Any]] = {position: [] for position in find_columns(names, header)}
    numbers: list[int] = []
    totals = []
    for number, row in enumerate(sheet.iter_rows(min_row=header_row + 1, values_only=True), header_row + 1):
        refuse_past("rows", number - header_row, MAX_ROWS)
        if not is_blank(row):
            for position, column in cells.items():
                column.append(row[position] if position < len(row) else None)
            if any(isinstance(cell, str) and TOTAL.search(cell) for cell in row):
                totals.append(len(numbers))
            numbers.append(number)
    return Table(header, cells, Places("row", np.array(numbers)), called_totals=totals, quoted_marks={})
