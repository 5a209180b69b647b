"""The files of statistical packages. Their readers come with the extra `formats`."""

import io
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from gpubnp.data.columns import Table, find_columns, numbered_rows
from gpubnp.data.frames import read_frame
from gpubnp.data.labels import as_text
from gpubnp.errors import InputError, unknown
from gpubnp.limits import MAX_ROWS, refuse_past

_PACKAGES = {"sav": "SPSS", "por": "SPSS", "dta": "Stata", "sas7bdat": "SAS", "xport": "SAS"}


@contextmanager
def _reader(module: str, package: str) -> Iterator[Any]:
    try:
        reader = import_module(module)
    except ImportError:
        remedy = f"install the extra gpubnp[formats], or its reader {module}"
        raise InputError(f"it is a file of {package}; to read it, {remedy}") from None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=module)  # of classes and attributes that are not used
            yield reader
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file fails in many ways
        cause = (str(error) or type(error).__name__).splitlines()[0]
        raise InputError(f"it cannot be read as a file of {package}: {cause}") from None


def read_package(content: bytes, names: Sequence[str], kind: str, encoding: str | None) -> Table:
    """Whatever the file declares to be missing is missing."""
    with _reader("pyreadstat", _PACKAGES[kind]) as pyreadstat:
        read, options = getattr(pyreadstat, f"read_{kind}"), {"encoding": encoding} if encoding else {}
        _, described = read(io.BytesIO(content), metadataonly=True, **options)
        refuse_past("rows", described.number_rows or 0, MAX_ROWS)
        keys, header = described.column_names, [as_text(key) for key in described.column_names]
        wanted = {position: keys[position] for position in find_columns(names, header)}
        columns, _ = read(io.BytesIO(content), usecols=list(wanted.values()), output_format="dict", **options)
    cells = {position: list(columns[key]) for position, key in wanted.items()}
    labels = {i: _distinct(described.variable_value_labels.get(key, {})) for i, key in wanted.items()}
    return Table(header, cells, numbered_rows(max(map(len, cells.values()))), value_labels=labels)


def _distinct(labels: Mapping[Any, str]) -> dict[Any, str]:
    """Codes that share a label stay apart."""
    uses = Counter(map(as_text, labels.values()))
    named = {code: as_text(label) for code, label in labels.items() if as_text(label)}
    return {
        code: label if uses[label] == 1 else f"{label} ({as_text(code)})" for code, label in named.items()
    }


def read_r(content: bytes, names: Sequence[str], sheet: str | None, encoding: str | None) -> Table:
    """An RDS file of a data frame, or an RData file or list, among whose data frames `sheet` chooses."""
    with _reader("rdata", "R") as rdata:
        parsed = rdata.parser.parse_data(content, extension=".rda" if content.startswith(b"RD") else ".rds")
        classes = {**rdata.conversion.DEFAULT_CLASS_MAP, **_R_CLASSES}
        found = rdata.conversion.convert(parsed, classes, default_encoding=encoding or "utf-8")
    objects = found if isinstance(found, Mapping) else {"": found}
    frames = {str(name): one for name, one in objects.items() if hasattr(one, "iloc")}
    if not frames:
        raise InputError("it is a file of R that holds no data frame")
    if sheet is not None and sheet not in frames:
        raise unknown("data frame", sheet, filter(None, frames))
    if sheet is None and len(frames) > 1:
        raise InputError(f"it holds the data frames {', '.join(frames)}; choose one (--sheet)")
    frame = frames[next(iter(frames)) if sheet is None else sheet]
    return replace(read_frame(frame, names), places=numbered_rows(len(frame)))


def _times(unit: str) -> Any:
    def convert(numbers: Any, _: Any) -> Any:
        import pandas as pd

        return pd.to_datetime(np.ma.filled(np.ma.asarray(numbers, float), np.nan), unit=unit).array

    return convert


def _integer64(doubles: Any, _: Any) -> Any:
    import pandas as pd

    whole = np.ma.getdata(doubles).astype(np.float64).view(np.int64)
    return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)


# R holds these in doubles, which are not what they stand for.
_R_CLASSES = {"Date": _times("D"), "POSIXct": _times("s"), "integer64": _integer64}
