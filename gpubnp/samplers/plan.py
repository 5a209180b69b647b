"""A model, a data set and settings, turned into the values of the kernels' structs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpubnp.data.dataset import Dataset
from gpubnp.errors import refuse_unknown
from gpubnp.limits import MAX_ATOMS
from gpubnp.model.declarations import Field
from gpubnp.model.steps import Step
from gpubnp.samplers import blocked, marginal
from gpubnp.samplers.exact import sampler as exact
from gpubnp.samplers.menus import MENUS_AT_ONCE, Menus
from gpubnp.samplers.program import Program
from gpubnp.samplers.settings import Settings
from gpubnp.samplers.shapes import Shapes, Values, shapes_of
from gpubnp.samplers.starts import FEW_CENTRES, USUAL_CENTRES, chain_start, fine_centres
from gpubnp.samplers.target import Target
from gpubnp.specification import Model

SAMPLERS = {"blocked": blocked.program, "exact": exact.program, "marginal": marginal.program}
MOST_KEPT_WEIGHTS = 64 << 20  # over all full states


class FitPlan(Target):
    """All that decides a fit's draws. `stream` tells apart the random numbers of fits that share a seed."""

    def __init__(self, model: Model, data: Dataset, settings: Settings, stream: tuple[int, ...] = ()) -> None:
        super().__init__(model, data)
        self.settings, self.stream = settings, stream

    def with_settings(self, settings: Settings) -> "FitPlan":
        """The same posterior, without encoding the data again."""
        plan = FitPlan.__new__(FitPlan)
        vars(plan).update({name: value for name, value in vars(self).items() if name not in vars(FitPlan)})
        plan.settings = settings
        return plan

    @cached_property
    def program(self) -> Program:
        """Raises an InputError where the sampler does not serve the model."""
        refuse_unknown("sampler", [self.settings.sampler], SAMPLERS)
        self.model.prior.check_sampler(self.settings.sampler)
        program = SAMPLERS[self.settings.sampler](self, self.settings)
        return self.menus.rewrite(program) if self.menus else program

    @cached_property
    def menus(self) -> Menus | None:
        return Menus.of(self, self.settings)

    @property
    def fold(self) -> int:
        return self.menus.fold if self.menus else 0

    @property
    def most_capacity(self) -> int:
        return MAX_ATOMS << self.fold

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
        return {
            "n_rows": layout.n_rows,
            "n_groups": layout.n_groups,
            "n_tiles": len(layout.tile_start) - 1,
            "n_blocks": len(layout.block_start) - 1,
            "n_features": len(encoding.features),
            "n_axes": encoding.n_axes,
            "has_menus": int(bool(self.menus)),
            "fold": self.fold,
            "has_dust": int(self.model.prior.has_dust),
            "has_densities": int(self.model.prior.has_densities),
            "n_candidates": self.model.prior.n_candidates,
            "row_group": encoding.row_group,
            "group_start": layout.group_start,
            "tile_start": layout.tile_start,
            "block_start": layout.block_start,
            "n_seeds": len(self.seeds),
            "seed_rows": self.seeds,
            "has_likelihood": int(bool(self.model.likelihood.allocation_steps())),
            "log_jacobian": self.model.likelihood.log_jacobian(self.data, encoding),
            "features": encoding.features,
        }

    @cached_property
    def shapes(self) -> Shapes:
        return shapes_of(self.values)

    def shape(self, struct: str, field: Field, capacity: int) -> tuple[int, ...]:
        return self.shapes.of(struct, field, capacity)

    def input(self, struct: str, field: Field) -> np.ndarray:
        """An INPUT as the kernels read it."""
        array = np.asarray(self.values[struct][field.name], field.dtype).reshape(self.shape(struct, field, 0))
        return array.take(self.layout.order, axis=-1) if field.dimensions[-1:] == ("rows",) else array

    def start(self, chain: int) -> Values:
        """One chain's own constants and first state. Any other state starts at zero."""
        seeds = np.random.SeedSequence(self.settings.seed, spawn_key=(*self.stream, chain))
        rng = np.random.default_rng(seeds)
        far_first = self.settings.far_starts and "Search" not in self.program.parts
        labels = chain_start(chain, rng, self.layout.n_rows, len(self.seeds), far_first, self.most_clusters)
        start: Values = {"Chain": {"key": np.uint64(rng.bit_generator.random_raw()), **labels}}
        for struct, hypers in self.hypers.items():
            start[struct] = {
                name: hypers[name].start(rng, n) for name, n in self.shapes.hypers[struct].items()
            }
            self.components[struct].adjust_start(start[struct], hypers, rng)
        return start

    @property
    def first_atoms(self) -> int:
        """Room for any chain's start, and for a jump's copy of it unless a search thins it out first."""
        fine = fine_centres(self.layout.n_rows, len(self.seeds)) if self.settings.far_starts else 0
        centres = min(max(fine, USUAL_CENTRES[1], len(self.seeds) + FEW_CENTRES[1]), self.layout.n_rows)
        is_copied = "SplitMerge" in self.program.parts and "Search" not in self.program.parts
        return 2 * centres + 14 if is_copied else centres << self.fold

    @property
    def recording_steps(self) -> list[Step]:
        """They end each sweep whose draw is kept."""
        likelihood, settings = self.model.likelihood, self.settings
        names = (
            [f"{likelihood.kernel}_likelihood", "sum_log_likelihood"] if likelihood.allocation_steps() else []
        )
        first = settings.warmup + settings.thin - 1
        return [Step(name, first, every=settings.thin) for name in (*names, "record_draw")]

    @property
    def most_states(self) -> int:
        """To keep over all chains: 1,000, or as few as 32 where they are large and 8 where huge."""
        states = min(1000, max(32, 10_000_000 // (self.layout.n_rows + 20 * self.layout.n_groups)))
        groups = MENUS_AT_ONCE if self.menus else self.layout.n_groups
        weights = max(1, self.model.prior.typical_atoms(self.layout) * groups)
        return min(states, max(8, int(MOST_KEPT_WEIGHTS / weights)))

    @cached_property
    def state_every(self) -> int:
        chains, draws = self.settings.chains, self.settings.draws
        return self.settings.state_every or min(draws, -(-chains * draws // self.most_states))


@dataclass(frozen=True)
class ChainSet:
    """Some chains of one fit, which are run and stored together."""

    plan: FitPlan
    chains: range

    @cached_property
    def starts(self) -> list[Values]:
        """A batch is laid out again each time that it grows."""
        return [self.plan.start(chain) for chain in self.chains]
