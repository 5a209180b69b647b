"""When the groups of `additive` get menus (kernels/core/menus.cuh), and what that changes in a sweep."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from gpubnp.model.declarations import structs
from gpubnp.model.steps import TALLY, Step, between, from_sweep
from gpubnp.samplers.program import Program
from gpubnp.samplers.settings import Settings
from gpubnp.samplers.target import Target
from gpubnp.samplers.warmup import MOST_FAR_GROUPS, Warmup

FEW_GROUPS = 32  # up to which a weight for every atom and group is small, and quicker
# A far start is judged by the counts of all its clusters, so up to here each atom keeps a slot.
MOST_COUNTED_GROUPS = MOST_FAR_GROUPS
GROUPS_A_FOLD, MOST_FOLD = 32, 12  # the slots are as many as the atoms of 16 to 32 groups
MENUS_AT_ONCE = 32  # an analysis spreads out the weights of so many groups at a time
CELL_TALLY = ("tally_cells", "gather_cells", "relabel_cells")


@dataclass(frozen=True)
class Menus:
    fold: int  # a chain has capacity >> fold slots
    takeover: int

    @classmethod
    def of(cls, target: Target, settings: Settings) -> "Menus | None":
        likelihood, n_groups = target.model.likelihood, target.layout.n_groups
        if target.model.prior.name != "additive" or n_groups <= FEW_GROUPS or not settings.menus:
            return None
        # Known labels, and atoms with a coordinate for each group, are read by atom and group.
        by_group = any({"atoms", "groups"} <= set(f.dimensions) for f in structs()[likelihood.struct].fields)
        if by_group or not likelihood.allocation_steps():
            return None
        fold = min(max(1, (n_groups // GROUPS_A_FOLD).bit_length()), MOST_FOLD)
        return cls(fold if n_groups > MOST_COUNTED_GROUPS else 0, Warmup.of(target, settings).takeover)

    def rewrite(self, program: Program) -> Program:
        steps = [
            replace(step, stage="additive_menus") if step.stage == "additive_weights" else step
            for step in (self._without_counts(program) if self.fold else program.steps)
            if step.stage != "additive_dust"
        ]
        parts = program.parts | {"Menus": {"prior": "Additive"}}
        return Program(tuple(steps), parts | {"Cells": {}} if self.fold else parts)

    def _without_counts(self, program: Program) -> Iterator[Step]:
        """The clusters are few enough to count until the prior has taken over, or has cut them up."""
        end, counting = self.takeover + 1, {"additive_owners", *(step.stage for step in TALLY)}
        for step in program.steps:
            end = self.takeover if step.stage == "additive_label_cells" else end
            yield from between(0, end, [step]) if step.stage in counting else [step]
            if step.stage == TALLY[-1].stage:
                yield from from_sweep(end, (replace(step, stage=stage) for stage in CELL_TALLY))
