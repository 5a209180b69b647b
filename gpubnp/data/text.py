"""The text that a file's bytes stand for."""

import codecs
import re

from gpubnp.errors import InputError, warn

# UTF-32 comes first: its mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def decode(content: bytes, encoding: str | None, name: str, remedy: str) -> str:
    """Text whose lines end in a line feed. `remedy` says how the user settles a doubtful encoding."""
    encoding = encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"there is no encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding or "utf-8", "replace").count("\n") + 1
        # Where some letters are valid UTF-8, no one code page explains the file.
        if encoding or not content.decode("utf-8", "ignore").isascii() or _is_not_cp1252(content):
            raise InputError(f"line {line:,} is not valid {encoding or 'UTF-8'}; {remedy}") from None
        text = content.decode("cp1252")
        warn(f"{name} was read as Windows-1252; if its letters look wrong, {remedy}")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\0", "")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:200]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    return None


def _is_not_cp1252(content: bytes) -> bool:
    return re.search(b"[\x81\x8d\x8f\x90\x9d]", content) is not None
