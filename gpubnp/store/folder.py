"""A folder on a file system or at an fsspec URL, whose files are replaced whole or not at all."""

import errno
import json
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from glob import has_magic
from pathlib import PurePosixPath
from typing import IO, Any, TypeVar

from fsspec.implementations.local import LocalFileSystem

from gpubnp.errors import InputError
from gpubnp.store.remote import is_url, retried, system_of

_PARTIAL = re.compile(r"(^|[./])([0-9a-f]{16}){1,2}\.partial$")  # the longer form is Zarr's
T = TypeVar("T")


def partial_name(name: str) -> str:
    """For a file that is being written. No file of a user's has such a name."""
    return f"{name}.{secrets.token_hex(8)}.partial"


@dataclass(frozen=True)
class Folder:
    """It holds only its address, so that a worker can be sent it. No name is taken for a pattern."""

    url: str  # an absolute path where it is local

    @classmethod
    def at(cls, place: str | os.PathLike[str]) -> "Folder":
        if not isinstance(place, str | os.PathLike) or not (text := os.fspath(place)):
            raise InputError(f"a store's place must be a path or a URL, not {place!r}")
        if not is_url(text):
            return cls(os.path.abspath(os.path.expanduser(text)))
        try:
            system, path = system_of(text)
        except (ImportError, ValueError) as error:
            raise InputError(f"{place} cannot be opened: {error}") from None
        return cls(path if isinstance(system, LocalFileSystem) else text.rstrip("/"))

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self.url}/{name}")

    def _do(self, name: str, action: Callable[[Any, str], T]) -> T:
        """`action` is given the file system, and the path of `name` in it."""

        def attempt() -> T:
            system, path = (LocalFileSystem(), self.url) if self.is_local else system_of(self.url)
            system.invalidate_cache()  # other processes write here too
            return action(system, f"{path}/{name}" if name else path)

        return attempt() if self.is_local else retried(self.url, attempt)

    def is_file(self) -> bool:
        return self._do("", lambda system, path: system.isfile(path))

    def names(self) -> list[str]:
        """What it holds; nothing if it does not exist."""
        try:
            paths = self._do("", lambda system, path: system.ls(path, detail=False))
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(path.rstrip("/").rpartition("/")[2] for path in paths if not _PARTIAL.search(path))

    def sizes(self) -> dict[str, int]:
        """Of its files at any depth."""

        def find(system: Any, path: str) -> dict[str, int]:
            found = system.find(path, detail=True).items()
            return {name.removeprefix(path).lstrip("/"): about["size"] for name, about in found}

        return self._do("", find)

    def read(self, name: str) -> bytes | None:
        try:
            return self._do(name, lambda system, path: system.cat_file(path))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def read_json(self, name: str) -> Any:
        """None if it is missing or damaged."""
        try:
            return json.loads(self.read(name) or b"")
        except ValueError:
            return None

    def write(self, name: str, content: bytes, sync: bool = True) -> None:
        """Without `sync`, a power cut may damage the file until `sync` has been called for it."""
        with self.writing(name, sync) as file:
            file.write(content)

    @contextmanager
    def writing(self, name: str, sync: bool = True) -> Iterator[IO[bytes]]:
        """For content that need not fit in memory."""
        if not self.is_local:
            with tempfile.SpooledTemporaryFile(1 << 28) as spool:
                yield spool
                self._do(name, lambda system, path: _upload(spool, system, path))
            return
        path = f"{self.url}/{name}"
        os.makedirs(os.path.dirname(path), exist_ok=True)
        temporary = partial_name(path)
        try:
            with open(temporary, "wb") as file:
                yield file
            if sync:
                _sync(temporary)
            os.replace(temporary, path)
        except BaseException:
            with suppress(OSError):
                os.remove(temporary)
            raise
        if sync:
            self._sync_folders([name])

    def sync(self, names: list[str]) -> None:
        """Put these files on the disk. An upload that has ended needs no such step."""
        if self.is_local:
            for name in names:
                _sync(f"{self.url}/{name}")
            self._sync_folders(names)

    def _sync_folders(self, names: Iterable[str]) -> None:
        for folder in {parent for name in names for parent in PurePosixPath(name).parents}:
            _sync(f"{self.url}/{folder}")

    def write_json(self, name: str, value: Any) -> None:
        self.write(name, json.dumps(value).encode())

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self._do(name, lambda system, path: system.rm_file(path))

    def remove_partial_files(self) -> None:
        """Those that a killed writer has left, at any depth."""
        for name in filter(_PARTIAL.search, self.sizes()):
            self.remove(name)


def _sync(path: str) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF):  # some file systems cannot
            raise
    finally:
        os.close(descriptor)


def _upload(content: IO[bytes], system: Any, path: str) -> None:
    content.seek(0)
    if system.async_impl:  # an object store, where an upload is atomic and a rename is a copy
        system.pipe_file(path, content.read())
        return
    system.makedirs(path.rpartition("/")[0], exist_ok=True)
    temporary = path if has_magic(path) else partial_name(path)  # `mv` would take it for a pattern
    with system.open(temporary, "wb") as file:
        shutil.copyfileobj(content, file)
    if temporary != path:
        system.mv(temporary, path)
