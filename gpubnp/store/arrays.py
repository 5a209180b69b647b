"""Reading stored arrays, which may be damaged or hostile."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from zipfile import BadZipFile

from gpubnp.errors import InputError

_PLAIN_CODECS = {"bytes", "vlen-utf8", "blosc", "zstd", "gzip", "crc32c"}


@contextmanager
def reading() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (LookupError, ValueError, TypeError, RuntimeError, FileNotFoundError, BadZipFile) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"it is damaged: {cause}") from None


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
