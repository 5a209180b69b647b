"""What is stored of the kernels' arrays, and its conversion to what users see."""

import re
from dataclasses import dataclass
from math import prod

import numpy as np

from gpubnp.backends.declarations import Field, structs
from gpubnp.sampling.problem import Problem
from gpubnp.traces.variables import Draws, Variable, fill_value


@dataclass(frozen=True)
class Output:
    section: str  # "posterior" has every draw, and "states" every `state_every`th
    struct: str
    field: Field

    @property
    def has_atoms(self) -> bool:
        return self.field.dimensions[:1] == ("atoms",)


def outputs_of(problem: Problem) -> list[Output]:
    found = []
    for struct in problem.values:
        for field in structs()[struct].fields:
            if not field.is_state or prod(problem.shape(struct, field, 1)) == 0:
                continue
            traced = field.kind == "TRACE" or field.name in problem.settings.keep
            if traced or (field.kind == "HYPER" and problem.hypers[struct][field.name].random):
                found.append(Output("posterior", struct, field))
            observed = field.name == "labels" and not problem.model.likelihood.allocation_steps()
            if field.kind == "KEPT" and not observed:
                found.append(Output("states", struct, field))
    return found


def _dimension_names(field: Field) -> list[str | None]:
    """`groups * has_dust` is "group", `n_columns` is "column", and a bare flag is no dimension."""
    names: list[str | None] = []
    for dimension in field.dimensions:
        word = re.findall(r"[a-z]\w*", dimension)[0]
        name = word.removeprefix("n_").removesuffix("s")
        names.append(None if word.startswith("has_") else f"other_{name}" if name in names else name)
    return names


def convert(problem: Problem, recorded: dict[Output, np.ndarray]) -> Draws:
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
            values = _in_input_order(problem, values)
            if output.section == "posterior":
                rows = problem.encoding.row_of_observation
                values, dims[-1] = values if rows is None else values[..., rows], "observation"
        component = problem.components.get(output.struct)
        if unit := component and component.unit_of(name):
            values = problem.encoding.scaling.restore(values, unit)
        elif "group" in dims and values.dtype == np.float64:
            values = values.astype(np.float32)  # halves the largest traces
        first = ("chain", "draw" if output.section == "posterior" else "state")
        draws[output.section][name] = Variable((*first, *dims), np.ascontiguousarray(values))
    _normalise(draws["states"], "log_weights", "log_dust")
    _normalise(draws["states"], "log_base_weights", "log_base_dust")
    return draws


def _in_input_order(problem: Problem, values: np.ndarray) -> np.ndarray:
    result = np.empty_like(values)
    result[..., problem.layout.order] = values
    return result


def _normalise(states: dict[str, Variable], weights: str, dust: str) -> None:
    """Scale the weights so that they and the dust sum to one."""
    values = states[weights].values
    total = (
        states[dust].values.astype(float) if dust in states else np.full_like(values.sum(2), -np.inf, float)
    )
    for atom in range(values.shape[2]):  # in turn, so that unused atoms do not move the rounding
        total = np.logaddexp(total, np.nan_to_num(values[:, :, atom], nan=-np.inf))
    values[...] = values - total[:, :, None]
    if dust in states:
        states[dust].values[...] = states[dust].values - total
