"""The check that a stored array is safe to read."""

from typing import Any

from gpubnp.errors import InputError

_PLAIN_CODECS = {"bytes", "vlen-utf8", "blosc", "zstd", "gzip", "crc32c"}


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
