"""Reading stored arrays, which may be damaged or hostile."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from zipfile import BadZipFile, ZipFile

from gpubnp.errors import InputError
from gpubnp.store.checksums import Damaged

_PLAIN_CODECS = {"bytes", "vlen-utf8", "blosc", "zstd", "gzip", "crc32c"}


@contextmanager
def reading(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (LookupError, ValueError, TypeError, AttributeError, RuntimeError, EOFError, BadZipFile) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else " ".join(str(error).split())
        raise Damaged(f"{name} cannot be read ({cause})") from None


def unzipped(content: bytes) -> dict[str, bytes]:
    """Each member's CRC is checked."""
    with reading("the archive"), ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def safe(array: Any) -> Any:
    """The array, unless its metadata names a codec that gpubnp never writes: one such is pickle."""
    metadata = array.metadata
    if metadata.zarr_format != 3 or any(
        one.to_dict()["name"] not in _PLAIN_CODECS for one in metadata.codecs
    ):
        raise InputError(
            f"its array {array.path} has an encoding that gpubnp does not write, and will not read"
        )
    return array
