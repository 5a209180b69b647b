"""Finds the reader for a source. A file's first bytes tell its format, since its name may not."""

import re
from os import PathLike
from pathlib import Path
from typing import Any

from gpubnp.data.arrow import read_feather, read_parquet, read_parquet_folder
from gpubnp.data.columns import Table
from gpubnp.data.delimited import read_delimited
from gpubnp.data.frames import read_frame
from gpubnp.data.packages import read_package, read_r
from gpubnp.data.packing import read_bytes, read_stream
from gpubnp.data.text import decode
from gpubnp.data.workbooks import read_workbook
from gpubnp.errors import InputError
from gpubnp.limits import MAX_TABLE_BYTES

_STARTS = {
    "xlsx": rb"PK\x03\x04",
    "xls": rb"\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\x15\x19]",
    "feather": rb"ARROW1\0\0|FEA1\0|\xff\xff\xff\xff",
    "r": rb"(RD[XA][23]\n)?(X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n)",
    "sav": rb"\$FL[23]",
    "por": rb".{40}ASCII SPSS PORT FILE",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "sqlite": rb"SQLite format 3\0",
    "hdf5": rb"\x89HDF",
}
_UNREAD = {
    "xls": "an old or a password-protected Excel workbook; save it as plain xlsx or CSV",
    "sqlite": "an SQLite database; export its table to CSV or Parquet",
    "hdf5": "an HDF5 file; export its table to CSV or Parquet",
}


def open_table(
    source: Any, name: str, columns: list[str], separator: str | None, encoding: str | None, sheet: str | None
) -> Table:
    if isinstance(source, str | PathLike):
        if (path := Path(source).expanduser()).is_dir():
            return read_parquet_folder(path, columns)
        content = read_bytes(source, MAX_TABLE_BYTES)
    elif hasattr(type(source), "read"):
        content = read_stream(source, MAX_TABLE_BYTES)
    else:
        return read_frame(source, columns)
    kind = next((kind for kind, start in _STARTS.items() if re.match(start, content, re.DOTALL)), None)
    if kind in _UNREAD:
        raise InputError(f"it is {_UNREAD[kind]}")
    if kind == "xlsx":
        return read_workbook(content, columns, sheet)
    if kind == "r":
        return read_r(content, columns, sheet, encoding)
    if sheet is not None:
        raise InputError("it has no sheets, since it is not an xlsx workbook")
    if kind in ("parquet", "feather"):
        return (read_parquet if kind == "parquet" else read_feather)(content, columns)
    if kind is not None:
        return read_package(content, columns, kind, encoding)
    remedy = "name its encoding with --encoding"
    return read_delimited(decode(content, encoding, name, remedy), columns, separator)
