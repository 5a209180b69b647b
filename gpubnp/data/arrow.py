"""The files that Arrow reads: Parquet, folders of Parquet, and Feather."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from gpubnp.data.columns import Table, find_columns, numbered_rows
from gpubnp.data.labels import as_text
from gpubnp.errors import InputError, located
from gpubnp.limits import MAX_ROWS, refuse_past


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    import pyarrow as pa

    try:
        yield
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(f"it cannot be read as {kind}: {str(error).splitlines()[0]}") from None


def _table(keys: list[str], n_rows: int, names: Sequence[str], column: Callable[[str], list[Any]]) -> Table:
    refuse_past("rows", n_rows, MAX_ROWS)
    header = [as_text(key) for key in keys]
    return Table(header, {i: column(keys[i]) for i in find_columns(names, header)}, numbered_rows(n_rows))


def read_parquet(content: bytes, names: Sequence[str]) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with _reading("Parquet"):
        file = pq.ParquetFile(pa.BufferReader(content))
        keys, n_rows = file.schema_arrow.names, file.metadata.num_rows
        return _table(keys, n_rows, names, lambda key: file.read([key]).column(0).to_pylist())


def read_feather(content: bytes, names: Sequence[str]) -> Table:
    import pyarrow as pa
    import pyarrow.feather

    with _reading("Feather"):
        buffer = pa.BufferReader(content)
        table = pa.ipc.open_stream(buffer).read_all() if content[0] == 0xFF else pa.feather.read_table(buffer)
        table.validate(full=True)  # its offsets are used as they stand
        return _table(table.column_names, len(table), names, lambda key: table[key].to_pylist())


def read_parquet_folder(folder: Path, names: Sequence[str]) -> Table:
    """Its parts in natural order. A folder such as `school=007` within it gives a column, of text."""
    import pyarrow.parquet as pq

    if (folder / "_delta_log").exists():
        raise InputError("it is a Delta table, which may keep deleted rows; export it to plain Parquet")
    parts = [path.relative_to(folder) for path in folder.rglob("*") if _is_parquet(path)]
    parts = [part for part in parts if not any(re.match(r"[._][^=]*$", name) for name in part.parts)]
    if not parts:
        raise InputError("it is a folder with no Parquet files; name a file")
    parts.sort(key=lambda part: re.sub(r"\d+", lambda digits: digits[0].zfill(20), part.as_posix()))
    keys: dict[str, None] = {}
    n_rows = 0
    for part in parts:
        with located(part.as_posix()), _reading("Parquet"), pq.ParquetFile(folder / part) as file:
            keys |= dict.fromkeys([*file.schema_arrow.names, *_partition(part)])
            n_rows += file.metadata.num_rows

    def column(key: str) -> list[Any]:
        cells = []
        for part in parts:
            with located(part.as_posix()), _reading("Parquet"), pq.ParquetFile(folder / part) as file:
                if key in file.schema_arrow.names:
                    cells += file.read([key]).column(0).to_pylist()
                else:
                    cells += [_partition(part).get(key)] * file.metadata.num_rows
        return cells

    return _table(list(keys), n_rows, names, column)


def _is_parquet(path: Path) -> bool:
    """By its name too, so that a damaged part is refused and not passed over."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return path.suffix.lower() in (".parquet", ".parq", ".pq") or file.read(4) == b"PAR1"


def _partition(part: Path) -> dict[str, str | None]:
    pairs = (map(unquote, name.split("=", 1)) for name in part.parent.parts if "=" in name)
    return {key: None if value == "__HIVE_DEFAULT_PARTITION__" else value for key, value in pairs}
