"""What is stored of the kernels' arrays, and its conversion to what users see."""

import re
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from gpubnp.model.declarations import Field
from gpubnp.samplers.plan import FitPlan
from gpubnp.samplers.shapes import Shapes
from gpubnp.store.variables import Draws, Variable, fill_value


class Output(NamedTuple):
    section: str  # "posterior" has every draw, and "states" every `state_every`th
    struct: str
    field: Field

    @property
    def has_atoms(self) -> bool:
        return _dimension_names(self.field)[:1] == ("atom",)


def outputs_of(plan: FitPlan) -> tuple[Output, ...]:
    random = [(s, name) for s, hypers in plan.hypers.items() for name, one in hypers.items() if one.random]
    left_out = ("labels",) * (not plan.values["Chain"]["has_likelihood"]) + ("log_weights",) * bool(
        plan.menus
    )
    return _outputs(plan.shapes, plan.settings.keep, tuple(random), left_out)


@lru_cache(256)
def _outputs(
    shapes: Shapes, keep: tuple[str, ...], random: tuple[tuple[str, str], ...], left_out: tuple[str, ...]
) -> tuple[Output, ...]:
    found = []
    for (struct, field), count in zip(shapes.arrays, shapes.counts(1), strict=True):
        if not field.is_state or count == 0:
            continue
        is_random = field.kind == "HYPER" and (struct, field.name) in random
        if field.kind == "TRACE" or field.name in keep or is_random:
            found.append(Output("posterior", struct, field))
        if field.kind == "KEPT" and field.name not in left_out:
            found.append(Output("states", struct, field))
    return tuple(found)


@cache
def _dimension_names(field: Field) -> tuple[str | None, ...]:
    """`groups * has_dust` is "group", `n_columns` is "column", and a bare flag is no dimension."""
    names: list[str | None] = []
    for dimension in field.dimensions:
        word = re.findall(r"[a-z]\w*", dimension)[0]
        name = word.removeprefix("n_").removesuffix("s")
        names.append(None if word.startswith("has_") else f"other_{name}" if name in names else name)
    return tuple(names)


def convert(
    plans: Sequence[FitPlan], recorded: dict[Output, np.ndarray], narrow: bool = False
) -> list[Draws]:
    """Give the kernels' [fit, chain, draw, ...] arrays the input's order and units, and drop stale atoms.

    The fits' arrays are views of one stack. `narrow` gives labels in bytes where they fit.
    """
    stacks, n_atoms = {}, next(v for output, v in recorded.items() if output.field.name == "n_atoms")
    most_atoms = n_atoms.max(axis=(1, 2), initial=0).tolist()
    unused = np.arange(max(most_atoms)) >= n_atoms[..., None]
    for output, values in recorded.items():
        names = _dimension_names(output.field)
        values = values.squeeze(tuple(axis + 3 for axis, known in enumerate(names) if known is None))
        if output.has_atoms:
            stale = unused.reshape(unused.shape + (1,) * (values.ndim - 4))
            values = np.where(stale, fill_value(values.dtype), values[:, :, :, : unused.shape[-1]])
        stacks[output] = values
    by_name = {output.field.name: output for output in stacks if output.section == "states"}
    for weights, dust in (("log_weights", "log_dust"), ("log_base_weights", "log_base_dust")):
        if weights not in by_name:  # the weights of menus come normalised
            continue
        if dust in by_name:
            stacks[by_name[dust]] = stacks[by_name[dust]].copy()
        _normalise(stacks[by_name[weights]], stacks[by_name[dust]] if dust in by_name else None)

    found: list[Draws] = [{"posterior": {}, "states": {}} for _ in plans]
    for output, stack in stacks.items():
        name, section, dtype = output.field.name, output.section, stack.dtype
        dims: tuple[str, ...] = ("chain", "draw" if section == "posterior" else "state")
        dims += tuple(known for known in _dimension_names(output.field) if known)
        if has_rows := dims[-1] == "row":
            dims = (*dims[:-1], "observation") if section == "posterior" else dims
        if "group" in dims and dtype == np.float64:
            dtype = np.dtype(np.float32)  # halves the largest traces
        # A state's labels are below its number of atoms.
        if narrow and (section, name) == ("states", "labels") and max(most_atoms) <= 128:
            dtype = np.dtype(np.int8)
        component = plans[0].components.get(output.struct)
        unit = component and component.unit_of(name)
        stack, has_atoms = stack.astype(float if unit else dtype, order="C"), output.has_atoms
        for plan, draws, values, atoms in zip(plans, found, stack, most_atoms, strict=True):
            if unit:
                shift, factor = plan.encoding.scaling.affine(unit)
                values *= factor
                values += shift
            if has_rows:
                values = _in_input_order(plan, values, section == "posterior")
            draws[section][name] = Variable(dims, values[:, :, :atoms] if has_atoms else values)
    return found


def _in_input_order(plan: FitPlan, values: np.ndarray, by_observation: bool) -> np.ndarray:
    position, rows = np.empty_like(plan.layout.order), plan.encoding.row_of_observation
    position[plan.layout.order] = np.arange(len(position))
    position = position[rows] if by_observation and rows is not None else position
    return values.take(position, axis=-1, mode="wrap")  # the mode spares a check of each index


def _normalise(weights: np.ndarray, dust: np.ndarray | None) -> None:
    """Scale the weights in place, so that they and the dust sum to one."""
    if not weights.size:
        return
    by_atom = np.moveaxis(weights, 3, 0)
    logs = np.empty((len(by_atom) + (dust is not None), *by_atom.shape[1:]), weights.dtype)
    logs[: len(by_atom)] = by_atom
    if dust is not None:
        logs[-1] = dust
    logs -= np.fmax.reduce(logs)
    total = np.zeros(logs.shape[1:])
    for term in np.exp(np.fmax(logs, -80)):  # in turn, so that unused atoms do not move the rounding
        total += term
    logs -= np.log(total).astype(logs.dtype)
    by_atom[...] = logs[: len(by_atom)]
    if dust is not None:
        dust[...] = logs[-1]
