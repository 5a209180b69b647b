"""A model, a data set and settings, turned into the values of the kernels' structs."""

from collections.abc import Hashable, Mapping
from functools import cached_property, lru_cache
from math import prod
from typing import Any

import numpy as np

from gpubnp.backends.declarations import Field, structs
from gpubnp.data.dataset import Dataset
from gpubnp.model.component import Component
from gpubnp.model.hyperparameters import Hyper
from gpubnp.model.model import Model
from gpubnp.samplers import program_for
from gpubnp.sampling.layout import Layout
from gpubnp.sampling.settings import Settings

START_CLUSTERS = (10, 25)  # a chain starts with a number in this range
MOST_KEPT_WEIGHTS = 64 << 20  # over all full states
Values = dict[str, dict[str, Any]]  # by struct, then by field


@lru_cache(256)
def _shapes_for(sizes: Hashable) -> dict[Hashable, tuple[int, ...]]:
    """Problems of the same sizes, of which a study has thousands, fill one table."""
    return {}


class Problem:
    """`stream` tells apart the random numbers of fits that share a seed."""

    def __init__(self, model: Model, data: Dataset, settings: Settings, stream: tuple[int, ...] = ()) -> None:
        self.model, self.data, self.settings, self.stream = model, data, settings, stream
        prior, likelihood = model.prior, model.likelihood
        likelihood.check_data(data)
        self.encoding = likelihood.encode(data)
        self.layout = Layout.of(self.encoding.row_group)
        self.components: dict[str, Component] = {prior.struct: prior, likelihood.struct: likelihood}
        self.hypers: dict[str, Mapping[str, Hyper]] = {
            prior.struct: prior.hypers(self.encoding.scaling),
            likelihood.struct: likelihood.hypers_for(self.encoding),
        }
        self.program = program_for(self)

    @cached_property
    def values(self) -> Values:
        """Each CONSTANT and INPUT that the chains share, with rows in input order."""
        return {
            "Chain": self._chain_values(),
            self.model.prior.struct: self.model.prior.kernel_values(self.layout),
            self.model.likelihood.struct: self.encoding.kernel_values,
            **self.program.parts,
        }

    def _chain_values(self) -> dict[str, Any]:
        layout, encoding = self.layout, self.encoding
        axis = encoding.features[0] if len(encoding.features) else np.zeros(layout.n_rows)
        rank = np.empty(layout.n_rows)
        rank[np.argsort(axis, kind="stable")] = np.arange(layout.n_rows)
        return {
            "n_rows": layout.n_rows,
            "n_groups": layout.n_groups,
            "n_tiles": len(layout.tile_start) - 1,
            "n_blocks": len(layout.block_start) - 1,
            "n_features": len(encoding.features),
            "n_axes": encoding.n_axes,
            "has_dust": int(self.model.prior.has_dust),
            "has_densities": int(self.model.prior.has_densities),
            "n_candidates": self.model.prior.n_candidates,
            "row_group": encoding.row_group,
            "group_start": layout.group_start,
            "tile_start": layout.tile_start,
            "block_start": layout.block_start,
            "start_position": rank / layout.n_rows,
            "features": encoding.features,
        }

    @cached_property
    def _sizes(self) -> dict[str, dict[str, int]]:
        chain = self.values["Chain"]
        common = {name: chain[f"n_{name}"] for name in ("rows", "groups", "tiles", "blocks", "features")}
        return {
            struct: common
            | {k: int(v) for k, v in (chain | values).items() if isinstance(v, int | np.integer)}
            for struct, values in self.values.items()
        }

    @cached_property
    def _shapes(self) -> dict[Hashable, tuple[int, ...]]:
        return _shapes_for(tuple((struct, *sizes.items()) for struct, sizes in self._sizes.items()))

    def shape(self, struct: str, field: Field, capacity: int) -> tuple[int, ...]:
        known, key = self._shapes, (struct, field.name, capacity)
        if key not in known:
            known[key] = field.shape({**self._sizes[struct], "atoms": capacity})
        return known[key]

    def input(self, struct: str, field: Field) -> np.ndarray:
        """An INPUT as the kernels read it."""
        array = np.asarray(self.values[struct][field.name]).reshape(self.shape(struct, field, 0))
        if field.dimensions[-1:] == ("rows",):
            array = array[..., self.layout.order]
        return np.ascontiguousarray(array, field.dtype)

    def start(self, chain: int) -> Values:
        """One chain's own constants and first state. Any other state starts at zero."""
        seeds = np.random.SeedSequence(self.settings.seed, spawn_key=(*self.stream, chain))
        rng = np.random.default_rng(seeds)
        key, clusters = rng.integers(2**64, dtype=np.uint64), rng.integers(*START_CLUSTERS)
        start: Values = {"Chain": {"key": key, "start_clusters": min(clusters, self.layout.n_rows)}}
        for struct, hypers in self.hypers.items():
            start[struct] = {
                field.name: hypers[field.name].start(rng, prod(self.shape(struct, field, 0)))
                for field in structs()[struct].fields
                if field.kind == "HYPER"
            }
            self.components[struct].adjust_start(start[struct], hypers, rng)
        return start

    @property
    def most_states(self) -> int:
        """To keep over all chains: 1,000, or as few as 32 where they are large and 8 where huge."""
        states = min(1000, max(32, 10_000_000 // (self.layout.n_rows + 20 * self.layout.n_groups)))
        weights = max(1, self.model.prior.typical_atoms(self.layout) * self.layout.n_groups)
        return min(states, max(8, int(MOST_KEPT_WEIGHTS / weights)))

    @cached_property
    def state_every(self) -> int:
        chains, draws = self.settings.chains, self.settings.draws
        return self.settings.state_every or min(draws, -(-chains * draws // self.most_states))

    @property
    def sweep_seconds(self) -> float:
        """A rough cost of one sweep of one chain on a core, which sizes tasks and segments."""
        rows = self.layout.n_rows if self.model.likelihood.allocation_steps() else 0
        per_atom = 1.5e-9 * rows * max(1, self.encoding.n_axes) + 1.5e-8 * self.layout.n_groups + 3e-7
        return per_atom * (30 if self.model.prior.has_dust else 8)
