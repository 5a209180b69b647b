"""Reads model and study files."""

import tomllib
from contextlib import suppress
from os import PathLike
from typing import Any

from gpubnp.data.packing import read_bytes
from gpubnp.data.text import decode
from gpubnp.errors import InputError, located
from gpubnp.limits import MAX_TOML_BYTES

# What word processors and web pages put in place of spaces, quotes and minus signs.
_PLAIN = str.maketrans("\xa0“”‘’−", " \"\"''-")


def read_toml(path: str | PathLike[str]) -> dict[str, Any]:
    with located(str(path)):
        text = decode(read_bytes(path, MAX_TOML_BYTES), None, str(path), "save it as UTF-8")
        if not text.strip():  # as a command that failed leaves it
            raise InputError("it is empty")
        with suppress(ValueError, RecursionError):
            return tomllib.loads(text)
        try:
            return tomllib.loads(text.translate(_PLAIN))
        except (ValueError, RecursionError) as error:
            is_path = "Unescaped '\\'" in str(error) or "hex value" in str(error)
            remedy = "; put a Windows path in single quotes" if is_path else ""
            raise InputError(f"it is not valid TOML: {error}{remedy}") from None
