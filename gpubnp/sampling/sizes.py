"""How large a problem's draws are, known before any is made."""

from math import prod

import numpy as np

from gpubnp.errors import InputError
from gpubnp.limits import MAX_STORE_BYTES
from gpubnp.sampling.outputs import convert, outputs_of
from gpubnp.sampling.problem import Problem
from gpubnp.traces.variables import Draws


def blank_draws(problem: Problem) -> Draws:
    """Every variable, with one chain, no draws and no atoms."""
    empty = {
        output: np.empty((1, 0, *problem.shape(output.struct, output.field, 1)), output.field.dtype)
        for output in outputs_of(problem)
    }
    return convert(problem, empty)


def draw_bytes(problem: Problem) -> float:
    """About what one draw of one chain adds, with its share of a full state, before compression."""
    prior = problem.model.prior
    atoms = max(48 if prior.has_dust else 12, int(prior.typical_atoms(problem.layout)))
    return sum(
        prod(problem.shape(output.struct, output.field, atoms))
        * output.field.dtype.itemsize
        / (problem.state_every if output.section == "states" else 1)
        for output in outputs_of(problem)
    )


def fit_bytes(problem: Problem) -> float:
    return problem.settings.chains * problem.settings.draws * draw_bytes(problem)


def in_bytes(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5 or unit == "TB":
            break
        size /= 1000
    return f"{size:.1f} {unit}" if size < 9.95 and unit != "bytes" else f"{size:,.0f} {unit}"


def check_store_size(size: float, remedy: str) -> None:
    if size > MAX_STORE_BYTES:
        limit = in_bytes(MAX_STORE_BYTES)
        raise InputError(f"the draws would take about {in_bytes(size)}, past the limit of {limit}; {remedy}")
