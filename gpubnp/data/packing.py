"""A file's bytes, out of whatever it is packed in. Its first bytes tell that, since its name may not."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import IO, Any

from gpubnp.errors import InputError
from gpubnp.limits import MAX_LINES, refuse_past

PIECE_BYTES = 1 << 24
HELD_BYTES = 1 << 28  # what unpacks to more is measured before it is kept
MOST_LAYERS = 3
TABLE_SUFFIXES = (
    *(".csv", ".tsv", ".xlsx", ".parquet", ".feather", ".arrow"),
    *(".sav", ".zsav", ".por", ".dta", ".sas7bdat", ".xpt", ".rds", ".rda", ".rdata"),
)
_Opener = Callable[[], Any]


def read_bytes(path: str | PathLike[str], limit: int) -> bytes:
    """The content of a file or a pipe."""
    with _reading():
        file = Path(path).expanduser()
        refuse_past("bytes", file.stat().st_size, limit)
        with file.open("rb") as stream:
            return _unpacked(stream, limit) if file.is_file() else read_stream(stream, limit)


def read_stream(stream: IO[Any], limit: int) -> bytes:
    with _reading():
        return _unpacked(io.BytesIO(b"".join(_pieces(stream, limit))), limit)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError) as error:
        raise InputError(f"it cannot be read: {getattr(error, 'strerror', None) or error}") from None


def _pieces(stream: IO[Any], limit: int) -> Iterator[bytes]:
    size = 0
    while piece := stream.read(PIECE_BYTES):
        refuse_past("bytes or more", size := size + len(piece), limit)
        yield piece.encode() if isinstance(piece, str) else piece


def _unpacked(stream: IO[bytes], limit: int) -> bytes:
    for _ in range(MOST_LAYERS + 1):
        opener = _opener(stream, limit)
        stream.seek(0)
        if opener is None:
            return stream.read()
        content = _content_if_small(opener(), limit)
        stream.seek(0)
        stream = io.BytesIO(b"".join(_pieces(opener(), limit)) if content is None else content)
    raise InputError(f"it is packed more than {MOST_LAYERS} times over; unpack it first")


def _content_if_small(stream: IO[bytes], limit: int) -> bytes | None:
    """Refuses what has too many bytes, or too many lines of text, without holding it."""
    held, size, lines = [], 0, 0
    for piece in _pieces(stream, limit):
        if (size := size + len(piece)) <= HELD_BYTES:
            held.append(piece)
        if lines <= MAX_LINES and b"\0" not in piece:
            lines += piece.count(b"\n")
    refuse_past("lines or more", lines, MAX_LINES)
    return b"".join(held) if size <= HELD_BYTES else None


def _opener(stream: IO[bytes], limit: int) -> _Opener | None:
    start = stream.read(512)
    if start.startswith(b"\x1f\x8b"):
        return lambda: gzip.open(stream)
    if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P)", start):
        return lambda: bz2.open(stream)
    if start.startswith(b"\xfd7zXZ\0"):
        return lambda: lzma.open(stream)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _zip_opener(zipfile.ZipFile(stream), limit)
    if start[257:263] in (b"ustar\0", b"ustar ") and b"\0" in start[:100]:
        stream.seek(0)
        archive = tarfile.TarFile(fileobj=stream)
        name = _only_table([member.name for member in archive if member.isfile()])
        return lambda: archive.extractfile(name)
    for mark, kind in ((b"\x28\xb5\x2f\xfd", "Zstandard"), (b"7z\xbc\xaf", "7-Zip"), (b"Rar!\x1a", "RAR")):
        if start.startswith(mark):
            raise InputError(f"it is packed with {kind}; unpack it first")
    return None


def _zip_opener(archive: zipfile.ZipFile, limit: int) -> _Opener | None:
    names = [member.filename for member in archive.infolist() if not member.is_dir()]
    if "[Content_Types].xml" in names:  # a workbook
        return None
    if "mimetype" in names and "content.xml" in names:
        raise InputError("it is an OpenDocument file; save it as xlsx or CSV")
    member = archive.getinfo(_only_table(names))
    refuse_past("unpacked bytes", member.file_size, limit)
    try:
        archive.open(member).close()
    except RuntimeError:
        raise InputError("it has a password, or a rare kind of packing; unpack it first") from None
    return lambda: archive.open(member)


def _only_table(names: list[str]) -> str:
    """Notes and hidden files may lie beside it."""
    names = [name for name in names if not re.search(r"(^|/)(\.[^/]|__MACOSX/)", name)]
    rest = [name for name in names if not re.match("(?i)readme|licen[cs]e", PurePosixPath(name).name)]
    tables = [name for name in rest if name.lower().endswith(TABLE_SUFFIXES)] or rest
    if len(tables) != 1:
        listing = f"{len(tables):,} tables ({', '.join(tables[:3])}{', …' * (len(tables) > 3)})"
        raise InputError(f"it holds {listing}; unpack it, and name one" if tables else "it holds no table")
    return tables[0]
