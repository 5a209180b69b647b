"""The error for bad input, and help with wording it."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message is one sentence that names the place and the cause."""


def warn(message: str) -> None:
    """Warn of something in the input, at the line of the user's code that gave it."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("gpubnp."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is none of `known`."""
    known = list(known)
    if close := get_close_matches(str(name), known, n=1):
        return InputError(f"there is no {kind} {name!r}; did you mean {close[0]!r}?")
    listing = ", ".join(known[:20]) + (", …" if len(known) > 20 else "")
    return InputError(f"there is no {kind} {name!r}" + (f"; the choices are {listing}" if known else ""))


def refuse_unknown(kind: str, names: Iterable[object], known: Iterable[str]) -> None:
    known = list(known)
    for name in names:
        if name not in known:
            raise unknown(kind, name, known)
