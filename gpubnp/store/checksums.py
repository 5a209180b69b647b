"""Files that are known by their sizes and checksums, and tables that carry their own."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gpubnp.errors import InputError
from gpubnp.store.folder import Folder

Entries = dict[str, list[int]]  # by a file's name, its size and its CRC-32


class Damaged(InputError):
    def __init__(self, fault: str) -> None:
        """`fault` names a file, and says what is wrong with it."""
        super().__init__(f"it is damaged: {fault}")
        self.fault = fault

    def __reduce__(self) -> tuple[Any, ...]:
        return Damaged, (self.fault,)


def entry_of(content: bytes) -> list[int]:
    return [len(content), zlib.crc32(content)]


def fault_of(name: str, size: int | None) -> str:
    """For a file that is not as it was written."""
    return f"{name} {'is missing' if size is None else 'is cut short or altered' if size else 'is empty'}"


def damaged(name: str, content: bytes | None) -> Damaged:
    return Damaged(fault_of(name, None if content is None else len(content)))


def checksum(table: Any) -> int:
    return zlib.crc32(json.dumps(json.loads(json.dumps(table)), sort_keys=True).encode())


def sealed(table: Mapping[str, Any]) -> bytes:
    return json.dumps({**table, "checksum": checksum(table)}).encode()


def unsealed(content: bytes | None, required: bool = True) -> dict[str, Any] | None:
    """None if it is missing or damaged. The tables of format 1 have no checksum."""
    try:
        table = json.loads(content or b"")
    except ValueError:
        return None
    if not isinstance(table, dict) or ("checksum" not in table and required):
        return None
    return table if "checksum" not in table or table.pop("checksum") == checksum(table) else None


@dataclass
class Files:
    """Raises `Damaged` where Zarr would read a lost chunk as the fill value."""

    folder: Folder
    entries: Entries

    def read(self, name: str) -> bytes:
        content = self.folder.read(name)
        if content is None or not self._is_whole(name, content):
            raise damaged(name, content)
        return content

    def _is_whole(self, name: str, content: bytes) -> bool:
        return entry_of(content) == self.entries[name]

    def check_sizes(self) -> None:
        sizes = self.folder.sizes()
        for name, (size, *_) in self.entries.items():
            if sizes.get(name) != size:
                self.read(name)  # a link has a size of its own

    def check_contents(self) -> None:
        for name in self.entries:
            self.read(name)
