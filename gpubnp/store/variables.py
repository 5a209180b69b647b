"""Named arrays of draws, light enough for a study to make by the hundred thousand."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np


class Variable(NamedTuple):
    dims: tuple[str, ...]
    values: Any  # a NumPy array, or a stored array that is read on slicing


Draws = dict[str, dict[str, Variable]]  # by section ("posterior" or "states"), then by name


def fill_value(dtype: np.dtype) -> Any:
    """Marks an unused atom or an unwritten draw."""
    return dtype.type(np.nan if dtype.kind == "f" else -1)


def concatenate(pieces: Sequence[Draws], axis: int) -> Draws:
    """Join along chains (axis 0) or draws (axis 1), padding to the most atoms."""
    if len(pieces) == 1:
        return pieces[0]
    return {
        section: {name: _join([piece[section][name] for piece in pieces], axis) for name in variables}
        for section, variables in pieces[0].items()
    }


def _join(variables: list[Variable], axis: int) -> Variable:
    variables = [one for one in variables if one.values.shape[axis]] or variables[:1]
    if len(variables) == 1:
        return variables[0]
    shapes = [one.values.shape for one in variables]
    shape = [sum(sizes) if i == axis else max(sizes) for i, sizes in enumerate(zip(*shapes, strict=True))]
    dtype = np.result_type(*{one.values.dtype for one in variables})  # labels may be narrow in some
    joined, done = np.full(shape, fill_value(dtype)), 0
    for _, values in variables:
        region = [slice(size) for size in values.shape]
        region[axis] = slice(done, done := done + values.shape[axis])
        joined[tuple(region)] = values
    return Variable(variables[0].dims, joined)
