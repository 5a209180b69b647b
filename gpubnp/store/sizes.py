"""How large a plan's draws are, known before any is made."""

from math import prod

import numpy as np

from gpubnp.errors import InputError
from gpubnp.limits import MAX_STORE_BYTES
from gpubnp.samplers.plan import FitPlan
from gpubnp.store.outputs import convert, outputs_of
from gpubnp.store.variables import Draws


def blank_draws(plan: FitPlan) -> Draws:
    """Every variable, with one chain, no draws and no atoms."""
    empty = {
        output: np.empty((1, 1, 0, *plan.shape(output.struct, output.field, 1)), output.field.dtype)
        for output in outputs_of(plan)
    }
    return convert([plan], empty)[0]


def draw_bytes(plan: FitPlan) -> float:
    """About what one draw of one chain adds, with its share of a full state, before compression."""
    prior = plan.model.prior
    atoms = max(48 if prior.has_dust else 12, int(prior.typical_atoms(plan.layout)))
    return sum(
        prod(plan.shape(output.struct, output.field, atoms))
        * output.field.dtype.itemsize
        / (plan.state_every if output.section == "states" else 1)
        for output in outputs_of(plan)
    )


def fit_bytes(plan: FitPlan) -> float:
    return plan.settings.chains * plan.settings.draws * draw_bytes(plan)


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
