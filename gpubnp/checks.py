"""Checks of the numbers that users give."""

import sys
from numbers import Integral, Real

from gpubnp.errors import InputError


def real_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    if not -sys.float_info.max <= value <= sys.float_info.max:  # type: ignore[operator]
        raise InputError(f"{name} must be finite, not {value!r}")
    return float(value)


def whole_number(name: str, value: object, least: int, most: int = 2**31 - 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        bound = f"at least {least:,}" if int(value) < least else f"at most {most:,}"
        raise InputError(f"{name} must be {bound}, not {int(value):,}")
    return int(value)
