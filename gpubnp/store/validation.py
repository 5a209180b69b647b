"""Checks of what the kernels will index with. A checksum shows only that a file is as someone wrote it."""

from math import prod
from typing import Any

import numpy as np

from gpubnp.data.dataset import Dataset
from gpubnp.model.declarations import structs
from gpubnp.samplers.plan import ChainSet, FitPlan
from gpubnp.store.checkpoints import Checkpoint
from gpubnp.store.checksums import Damaged
from gpubnp.store.variables import Draws


def _within(values: np.ndarray, least: Any, most: Any) -> bool:
    return values.dtype.kind in "iu" and bool(np.all((values >= least) & (values <= most)))


def check_data(data: Dataset) -> None:
    for name, labels in (("group_index", "groups"), ("unit_index", "units")):
        index = getattr(data, name)
        if index is not None and (
            index.shape != data.y.shape[:1] or not _within(index, 0, len(getattr(data, labels)) - 1)
        ):
            raise Damaged(f"observed_data/{name} has values out of range")


def check_shapes(plan: FitPlan, draws: Draws) -> None:
    settings = plan.settings
    sizes = {
        "chain": settings.chains,
        "draw": settings.draws,
        "state": -(-settings.draws // plan.state_every),
        "group": plan.layout.n_groups,
        "row": plan.layout.n_rows,
        "observation": len(plan.data),
        "atom": draws["states"]["log_base_weights"].values.shape[2],
    }
    for section, variables in draws.items():
        for name, (dims, values) in variables.items():
            if any(sizes.get(dim, n) != n for dim, n in zip(dims, values.shape, strict=True)):
                raise Damaged(f"{section}/{name} has the wrong shape, {values.shape}")


def check_values(plan: FitPlan, draws: Draws, path: str, values: np.ndarray) -> None:
    """`values` are all or part of the array at `path`."""
    states = draws["states"]
    atoms, rows = states["log_base_weights"].values.shape[2], len(plan.data)
    most: Any = {
        "posterior/n_clusters": rows,
        "posterior/labels": rows - 1,
        "posterior/group_labels": plan.model.prior.n_candidates - 1,
        "states/n_atoms": atoms,
        "states/labels": atoms - 1,
    }.get(path)
    if path == "states/labels" and values.shape == states["labels"].values.shape:
        most = states["n_atoms"].values[...][..., None] - 1
    if most is not None and not _within(values, 0, most):
        raise Damaged(f"{path} has values out of range")


def check_draws(plan: FitPlan, draws: Draws) -> None:
    """For draws that are in memory."""
    check_shapes(plan, draws)
    for section, variables in draws.items():
        for name, (_, values) in variables.items():
            check_values(plan, draws, f"{section}/{name}", values)


def can_go_on(chain_set: ChainSet, checkpoint: Checkpoint) -> bool:
    """Whether the kernels may be given this state."""
    plan, state = chain_set.plan, checkpoint.state
    if not checkpoint.is_current or np.ndim(state.get("Chain.sizes", 0)) != 2:
        return False
    capacity, layout = checkpoint.capacity, plan.layout
    if not 0 < checkpoint.sweep <= plan.settings.sweeps or not 0 < capacity <= plan.most_capacity:
        return False
    slots, uses_menus = capacity >> plan.fold, plan.menus and checkpoint.sweep > plan.menus.takeover
    atoms = capacity if uses_menus else slots
    ranges = {
        **dict.fromkeys(("n_clusters", "n_atoms", "n_owned", "saved_clusters"), (0, atoms)),
        **dict.fromkeys(("labels", "saved_labels", "menu"), (0, atoms - 1)),
        "menu_length": (1, slots) if uses_menus else (0, 0),
        **dict.fromkeys(("counts", "sizes"), (0, layout.n_rows)),
        **dict.fromkeys(("origin", "target"), (-1, capacity)),
        "wanted_atoms": (0, 0),
        "owner": (-1, layout.n_groups - 1),
        "n_holders": (0, layout.n_groups),
        "group_labels": (0, plan.model.prior.n_candidates - 1),
    }
    for struct in plan.values:
        for field in (field for field in structs()[struct].fields if field.is_state):
            values = state.get(f"{struct}.{field.name}")
            shape = (len(chain_set.chains), prod(plan.shape(struct, field, capacity)))
            if not shape[1]:
                continue
            if values is None or (values.shape, values.dtype) != (shape, field.dtype):
                return False
            if field.dtype.kind == "i" and field.name in ranges and not _within(values, *ranges[field.name]):
                return False
    return True
