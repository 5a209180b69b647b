"""The error for bad input, and help with wording it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message is one sentence that names the place and the cause."""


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
