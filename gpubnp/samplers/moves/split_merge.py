"""How often, and how gradually, the atoms of `hmfm` are split and merged (split_merge.cuh)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpubnp.model.declarations import stages, structs
from gpubnp.model.steps import Step
from gpubnp.priors.hmfm import HMFM
from gpubnp.samplers.moves.bins import binned
from gpubnp.samplers.target import Target

# The jumps take about as long as the Gibbs sweeps, and less on small data, where those open and close
# clusters by themselves, or with very many groups, where the number of clusters is seldom in doubt.
LEAST_SHARE, MOST_SHARE = 0.1, 1.5
EVEN_ROWS, EVEN_ROWS_TIMES_GROUPS, MANY_GROUPS = 4000, 25_000, 200
MOST_STEPS = 250
MOST_EVERY = 4
# Sudden births and deaths (births.cuh). One task makes them, so they are left out on large data.
MANY_ATOMS, BIRTHS, BIRTHS_EVERY, MOST_BIRTH_ROWS = 12, 96, 8, 65_536
# Under inverse Gaussian weights the Gibbs sweeps open no cluster even on small data, so the jumps get their
# greatest share. With up to this many groups, births then repay their cost at any number of atoms.
FEW_GROUPS = 10
# Sudden splits and mergers (sudden_splits.cu) share the rows' densities with the allocation.
MOST_SUDDEN_ROWS, MOST_SUDDEN_GROUPS, MOST_ATTEMPTS = 4096, 64, 8
LEAST_RELIANCE, LOW_RELIANCE, SPACING = 0.2, 0.5, 4
TINY_GAMMA = 0.01  # a group with less hands weight from atom to atom (handover.cuh)


def haste(n_atoms: float) -> float:
    """How much more often they are tried with this many atoms."""
    return min(max(n_atoms / 4, 1), 2.5) ** 2 * min(1, 16 / n_atoms) ** 3


@dataclass(frozen=True)
class SplitMerge:
    target: Target
    prior: HMFM

    @classmethod
    def of(cls, target: Target) -> "SplitMerge | None":
        prior, has_coordinates = target.model.prior, f"{target.model.likelihood.kernel}_jump" in stages()
        return cls(target, prior) if isinstance(prior, HMFM) and has_coordinates else None

    @cached_property
    def n_coordinates(self) -> int:
        """An atom has one for each number that is stored of it, unless the likelihood says how many."""
        if (declared := self.target.encoding.kernel_values.get("n_coordinates")) is not None:
            return int(declared)
        sizes = self.target.encoding.kernel_values | {"atoms": 1, "groups": self.target.layout.n_groups}
        fields = structs()[self.target.model.likelihood.struct].fields
        return sum(math.prod(f.shape(sizes)) for f in fields if f.kind == "KEPT" and "atoms" in f.dimensions)

    @property
    def n_steps(self) -> int:
        """An atom moves by its standard error in a step or two, and each group adds to the friction."""
        layout = self.target.layout
        return min(int(2 + 0.45 * (math.sqrt(layout.n_rows) + layout.n_groups)), MOST_STEPS)

    @cached_property
    def n_bins(self) -> int:
        """Their error grows as the square of their width times the root of the rows.

        Where sudden splits do all that they can, the other jumps are too rare to repay the binning.
        """
        n_bins = 4 * math.ceil(1.35 * self.target.layout.n_rows**0.25)
        cheaper = self.step_seconds(n_bins) < self.step_seconds(0) and self.reliance > LEAST_RELIANCE
        return n_bins if self.target.model.likelihood.has_one_value and cheaper else 0

    def step_seconds(self, n_bins: int) -> float:
        """For each atom, on the scale of `Target.atom_seconds`."""
        layout, encoding = self.target.layout, self.target.encoding
        groups = layout.n_groups + 4
        rows = (layout.n_rows + 8 * groups) * (0.8 + 0.4 * encoding.n_axes)
        forces = n_bins * (0.1 * groups + 1) if n_bins else rows
        return 1e-9 * (forces + 3 * groups + 10 * self.n_coordinates + 0.1 * self.n_coordinates**2)

    @cached_property
    def has_sudden_splits(self) -> bool:
        layout, is_normal = self.target.layout, self.target.model.likelihood.struct == "Normal"
        is_served = is_normal and self.prior.is_dirichlet and self.prior.has_neighbours
        return is_served and layout.n_rows <= MOST_SUDDEN_ROWS and layout.n_groups <= MOST_SUDDEN_GROUPS

    @property
    def need(self) -> float:
        rows, groups = self.target.layout.n_rows, self.target.layout.n_groups
        need = min(rows * max(1 / EVEN_ROWS, groups / EVEN_ROWS_TIMES_GROUPS), MOST_SHARE)
        return (need if self.prior.is_dirichlet else MOST_SHARE) * min(1, MANY_GROUPS / groups)

    @cached_property
    def reliance(self) -> float:
        """The smaller the data, the more of the work sudden splits take from the other moves."""
        return min(max(self.need, LEAST_RELIANCE), 1) if self.has_sudden_splits else 1

    @property
    def spacing(self) -> int:
        """Where they take most of it, births and the Gibbs step for M come so many times less often."""
        return SPACING if self.reliance < LOW_RELIANCE else 1

    @cached_property
    def share(self) -> float:
        """Their time over that of the Gibbs sweeps."""
        return max(self.need, LEAST_SHARE) * self.reliance**3

    @property
    def many_atoms(self) -> int:
        return MANY_ATOMS if self.prior.is_dirichlet or self.target.layout.n_groups > FEW_GROUPS else 1

    @property
    def n_births(self) -> int:
        return math.ceil(BIRTHS * self.reliance**2)

    def relative_cost(self, n_atoms: float) -> float:
        """Of a sweep with them, over `Target.atom_seconds` for each atom, which is high for `hmfm`."""
        births = 2 * self.n_births / (BIRTHS_EVERY * self.spacing * n_atoms) * (n_atoms >= self.many_atoms)
        return 0.45 * (1 + self.share * haste(n_atoms) + births + 0.4 * self.has_sudden_splits)

    def rate(self, n_bins: int) -> float:
        """Jumps in a sweep. Each also sums over the rows twice."""
        sweep = self.target.atom_seconds
        return self.share * sweep / ((self.n_steps + 10) * self.step_seconds(n_bins) + sweep)

    @cached_property
    def every(self) -> int:
        """Rare jumps need not be asked for in each sweep. Few values keep like fits in one batch."""
        return MOST_EVERY if 1.5 * MOST_EVERY * self.rate(self.n_bins) * haste(10) < 1 else 1

    def parts(self, tuning: int) -> dict[str, dict[str, Any]]:
        parts = {"SplitMerge": self.kernel_values(tuning)}
        if self.has_sudden_splits:
            sizes = {"attempts": MOST_ATTEMPTS, "width": -(-self.target.layout.n_rows // 32) * 32}
            parts["SuddenSplits"] = {"prior": "Hmfm", "likelihood": "Normal"} | sizes
        return parts

    def kernel_values(self, tuning: int) -> dict[str, Any]:
        encoding, n_bins = self.target.encoding, self.n_bins
        values, counts = np.empty(0), np.empty(0)
        if n_bins:
            width = -(-self.target.layout.n_groups // 32) * 32
            values, counts = binned(encoding.features[0], encoding.row_group, n_bins, width)
        return {
            "prior": "Hmfm",
            "likelihood": self.target.model.likelihood.struct,
            "rate": 1.5 * self.every * self.rate(n_bins),
            "rate_on_rows": 1.5 * self.every * self.rate(0),
            "n_steps": self.n_steps,
            "many_atoms": self.many_atoms,
            "n_births": self.n_births,
            "tiny_gamma": TINY_GAMMA,
            "tuning": tuning,
            "n_coordinates": self.n_coordinates,
            "n_bins": n_bins,
            "bin_values": values,
            "bin_counts": counts,
        }

    def prior_steps(self) -> list[Step]:
        *steps, weights = self.prior.update_steps(self.target.layout)
        return [*(Step(step.stage, every=max(step.every, self.spacing)) for step in steps), weights]

    def steps(self, allocation: list[Step]) -> list[Step]:
        """The moves leave the labels without meaning, so the allocation comes next."""
        kernel = self.target.model.likelihood.kernel
        steps = []
        if self.target.layout.n_rows <= MOST_BIRTH_ROWS:
            # No inverse Gaussian weight is ever nil, so those need no handover.
            steps += [Step(f"{kernel}_handover", every=BIRTHS_EVERY)] * self.prior.is_dirichlet
            steps += [Step(f"{kernel}_births", every=BIRTHS_EVERY * self.spacing)] * self.prior.has_neighbours
        steps += [Step(f"{kernel}_{stage}", every=self.every) for stage in ("jump", "jump_rows", "jump_test")]
        return steps + (
            [Step("sudden_splits"), Step("sudden_allocate")] if self.has_sudden_splits else allocation
        )
