"""What is stored of the kernels' arrays, and its conversion to what users see."""

import re
from dataclasses import dataclass
from functools import cache
from math import prod

import numpy as np

from gpubnp.model.declarations import Field, structs
from gpubnp.samplers.plan import FitPlan
from gpubnp.store.variables import Draws, Variable, fill_value


@dataclass(frozen=True)
class Output:
    section: str  # "posterior" has every draw, and "states" every `state_every`th
    struct: str
    field: Field

    @property
    def has_atoms(self) -> bool:
        return self.field.dimensions[:1] == ("atoms",)


def outputs_of(plan: FitPlan) -> list[Output]:
    found = []
    for struct in plan.values:
        for field in structs()[struct].fields:
            if not field.is_state or prod(plan.shape(struct, field, 1)) == 0:
                continue
            traced = field.kind == "TRACE" or field.name in plan.settings.keep
            if traced or (field.kind == "HYPER" and plan.hypers[struct][field.name].random):
                found.append(Output("posterior", struct, field))
            observed = field.name == "labels" and not plan.model.likelihood.allocation_steps()
            if field.kind == "KEPT" and not observed:
                found.append(Output("states", struct, field))
    return found


@cache
def _dimension_names(field: Field) -> tuple[str | None, ...]:
    """`groups * has_dust` is "group", `n_columns` is "column", and a bare flag is no dimension."""
    names: list[str | None] = []
    for dimension in field.dimensions:
        word = re.findall(r"[a-z]\w*", dimension)[0]
        name = word.removeprefix("n_").removesuffix("s")
        names.append(None if word.startswith("has_") else f"other_{name}" if name in names else name)
    return tuple(names)


def convert(plan: FitPlan, recorded: dict[Output, np.ndarray]) -> Draws:
    """Give the kernels' [chain, draw, ...] arrays the input's order and units, and drop stale atoms."""
    draws: Draws = {"posterior": {}, "states": {}}
    n_atoms = next(values for output, values in recorded.items() if output.field.name == "n_atoms")
    in_use = np.arange(n_atoms.max(initial=0)) < n_atoms[..., None]
    for output, values in recorded.items():
        name, names = output.field.name, _dimension_names(output.field)
        values = values.squeeze(tuple(axis + 2 for axis, known in enumerate(names) if known is None))
        dims = [known for known in names if known]
        if output.has_atoms:
            values = values[:, :, : in_use.shape[-1]]
            used = in_use.reshape(in_use.shape + (1,) * (values.ndim - 3))
            values = np.where(used, values, fill_value(values.dtype))
        if dims[-1:] == ["row"]:
            values = _in_input_order(plan, values)
            if output.section == "posterior":
                rows = plan.encoding.row_of_observation
                values, dims[-1] = values if rows is None else values[..., rows], "observation"
        component = plan.components.get(output.struct)
        if unit := component and component.unit_of(name):
            values = plan.encoding.scaling.restore(values, unit)
        elif "group" in dims and values.dtype == np.float64:
            values = values.astype(np.float32)  # halves the largest traces
        first = ("chain", "draw" if output.section == "posterior" else "state")
        draws[output.section][name] = Variable((*first, *dims), np.ascontiguousarray(values))
    _normalise(draws["states"], "log_weights", "log_dust")
    _normalise(draws["states"], "log_base_weights", "log_base_dust")
    return draws


def _in_input_order(plan: FitPlan, values: np.ndarray) -> np.ndarray:
    position = np.empty_like(plan.layout.order)
    position[plan.layout.order] = np.arange(len(position))
    return values.take(position, axis=-1, mode="wrap")  # the mode spares a check of each index


def _normalise(states: dict[str, Variable], weights: str, dust: str) -> None:
    """Scale the weights so that they and the dust sum to one."""
    values = states[weights].values
    if not values.size:
        return
    by_atom = values.transpose(2, 0, 1, *range(3, values.ndim))
    logs = np.empty((len(by_atom) + (dust in states), *by_atom.shape[1:]), values.dtype)
    logs[: len(by_atom)] = by_atom
    if dust in states:
        logs[-1] = states[dust].values
    logs -= np.fmax.reduce(logs)
    total = np.zeros(logs.shape[1:])
    for term in np.exp(np.fmax(logs, -80)):  # in turn, so that unused atoms do not move the rounding
        total += term
    logs -= np.log(total).astype(logs.dtype)
    by_atom[...] = logs[: len(by_atom)]
    if dust in states:
        states[dust].values[...] = logs[-1]
