"""A folder on a file system or at an fsspec URL, whose files are replaced whole or not at all."""

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from gpubnp.errors import InputError

PARTIAL = ".partial"  # ends the name of a file that is being written, here as in Zarr


@dataclass(frozen=True)
class Folder:
    """It holds only its address, so that a worker can be sent it."""

    url: str  # an absolute path where it is local

    @classmethod
    def at(cls, place: str | os.PathLike[str]) -> "Folder":
        if not isinstance(place, str | os.PathLike) or not str(place):
            raise InputError(f"a store's place must be a path or a URL, not {place!r}")
        try:
            system, path = fsspec.url_to_fs(str(place))
        except (ImportError, ValueError) as error:
            raise InputError(f"{place} cannot be opened: {error}") from None
        return cls(path if isinstance(system, LocalFileSystem) else str(place).rstrip("/"))

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self.url}/{name}")

    def _locate(self, name: str = "") -> tuple[Any, str]:
        system, path = (LocalFileSystem(), self.url) if self.is_local else fsspec.url_to_fs(self.url)
        system.invalidate_cache()  # other processes write here too
        return system, f"{path}/{name}" if name else path

    def is_file(self) -> bool:
        system, path = self._locate()
        return system.isfile(path)

    def names(self, unfinished: bool = False) -> list[str]:
        """What it holds; nothing if it does not exist."""
        system, path = self._locate()
        try:
            found = [name.rstrip("/").rpartition("/")[2] for name in system.ls(path, detail=False)]
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(name for name in found if unfinished or not name.endswith(PARTIAL))

    def read(self, name: str) -> bytes | None:
        system, path = self._locate(name)
        try:
            return system.cat_file(path)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def read_json(self, name: str) -> Any:
        """None if it is missing or damaged."""
        try:
            return json.loads(self.read(name) or b"")
        except ValueError:
            return None

    def write(self, name: str, content: bytes) -> None:
        system, path = self._locate(name)
        if system.async_impl:  # an object store, where an upload is atomic and a rename is a copy
            system.pipe_file(path, content)
            return
        with self.writing(name) as file:
            file.write(content)

    @contextmanager
    def writing(self, name: str) -> Iterator[IO[bytes]]:
        """For content that need not fit in memory."""
        system, path = self._locate(name)
        if not system.async_impl:
            system.makedirs(path.rpartition("/")[0], exist_ok=True)
        temporary = f"{path}.{secrets.token_hex(8)}{PARTIAL}"
        try:
            with open(temporary, "wb") if self.is_local else system.open(temporary, "wb") as file:
                yield file
            (os.replace if self.is_local else system.mv)(temporary, path)
        except BaseException:
            with suppress(OSError):
                system.rm_file(temporary)
            raise

    def write_json(self, name: str, value: Any) -> None:
        self.write(name, json.dumps(value).encode())

    def remove(self, name: str) -> None:
        system, path = self._locate(name)
        with suppress(FileNotFoundError):
            system.rm_file(path)

    def remove_partial_files(self) -> None:
        """Those that a killed writer has left, at any depth."""
        system, path = self._locate()
        for name in system.find(path):
            if name.endswith(PARTIAL):
                with suppress(FileNotFoundError):
                    system.rm_file(name)
