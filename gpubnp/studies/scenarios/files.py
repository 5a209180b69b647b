"""A folder of tables as a scenario: each file is a replicate."""

import hashlib
import io
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np

from gpubnp.data.packing import TABLE_SUFFIXES, read_bytes
from gpubnp.data.tables import read_table
from gpubnp.errors import InputError, located, refuse_unknown
from gpubnp.limits import MAX_TABLE_BYTES
from gpubnp.studies.scenarios.mixtures import Simulated

SUFFIXES = (*TABLE_SUFFIXES, ".txt", ".gz", ".bz2", ".xz", ".zip")
_TABLE_OPTIONS = list(signature(read_table).parameters)[1:]


@dataclass(frozen=True)
class Files:
    files: Mapping[int, tuple[str, Path | bytes]]  # by replicate: a name, with a path or the content
    options: dict[str, Any]  # of `read_table`
    labels: str | None  # the column of true clusters

    @classmethod
    def of(cls, table: Mapping[str, Any], base: Path) -> "Files":
        """A relative folder lies in `base`."""
        refuse_unknown("key", table, ["folder", "pattern", "labels", *_TABLE_OPTIONS])
        pattern = table.get("pattern", "*")
        if not isinstance(table["folder"], str | Path) or not isinstance(pattern, str):
            raise InputError("folder and pattern must be text")
        if "value" not in table:
            raise InputError("value must name the column of values")
        folder = base / Path(table["folder"]).expanduser()
        try:
            paths = sorted(p for p in folder.glob(pattern) if p.is_file() and not p.name.startswith("."))
        except (ValueError, NotImplementedError):
            raise InputError(f"pattern must be one such as '*.csv', not {pattern!r}") from None
        paths = [path for path in paths if "pattern" in table or path.suffix.lower() in SUFFIXES]
        if not paths:
            raise InputError(f"there is no {'table in' if folder.is_dir() else 'folder'} {folder}")
        files = {i: (path.relative_to(folder).as_posix(), path) for i, path in enumerate(paths)}
        return cls(files, {key: table[key] for key in _TABLE_OPTIONS if key in table}, table.get("labels"))

    def content(self, replicate: int) -> bytes:
        name, source = self.files[replicate]
        with located(name):
            return source if isinstance(source, bytes) else read_bytes(source, MAX_TABLE_BYTES)

    def listing(self) -> list[tuple[str, int, str]]:
        """Each file's name, size and digest."""
        contents = ((name, self.content(i)) for i, (name, _) in self.files.items())
        return [(name, len(one), hashlib.sha256(one).hexdigest()[:16]) for name, one in contents]

    def loaded(self, replicates: Iterable[int]) -> "Files":
        """With their content, so that a worker need not see the folder."""
        return replace(self, files={i: (self.files[i][0], self.content(i)) for i in replicates})

    def read(self, replicate: int) -> Simulated:
        content = self.content(replicate)
        try:
            data = read_table(io.BytesIO(content), **self.options)
            if self.labels is None:
                return data, {}
            options: dict[str, Any] = {**self.options, "group": self.labels}
            by_cluster = read_table(io.BytesIO(content), **options)
            if not np.array_equal(data.row_index, by_cluster.row_index):  # type: ignore[arg-type]
                raise InputError(f"{self.labels} must be given in just those rows that have a group")
        except InputError as error:
            raise InputError(
                f"{self.files[replicate][0]}: {str(error).removeprefix('the table: ')}"
            ) from None
        return data, {"labels": by_cluster.group_index}
