"""The moves of many rows at once, for `normal` atoms under a prior with a random base measure."""

from dataclasses import dataclass, field
from typing import Any

from gpubnp.model.steps import Step
from gpubnp.samplers.target import Target

# In larger groups a table is too large to fit any atom but its own.
MOST_ROWS_A_GROUP = 100
GROUPS_FOR_TWO_TABLES = 50
# One task makes the splits and mergers. Under `corm` more groups refuse them, and under `hngg` slow them.
MOST_ROWS = 65_536
MOST_GROUPS = {"Hdp": 256, "Corm": 40, "Hngg": 40}
MOST_NESTED_GROUPS = 256
# They come in runs, which share the rows' densities, and take about a third of the time.
ATTEMPTS, EVERY, EVERY_ON_FEW_ROWS, FEW_ROWS = 24, 6, 12, 1000


@dataclass(frozen=True)
class BaseMoves:
    parts: dict[str, dict[str, Any]] = field(default_factory=dict)  # the values of the kernels' structs
    before_allocation: list[Step] = field(default_factory=list)  # kernels/samplers/moves/split_jumps.cu
    after_allocation: list[Step] = field(default_factory=list)  # kernels/samplers/moves/dishes.cu

    @classmethod
    def of(cls, target: Target) -> "BaseMoves":
        prior, layout, moves = target.model.prior, target.layout, cls()
        if prior.struct not in MOST_GROUPS or target.model.likelihood.struct != "Normal":
            return moves
        kernel, nested = prior.struct.lower(), prior.n_candidates > 0
        links = {"prior": prior.struct, "likelihood": "Normal"}
        most_groups = MOST_NESTED_GROUPS if nested else MOST_GROUPS[prior.struct]
        if layout.n_rows <= MOST_ROWS and layout.n_groups <= most_groups:
            n_measures = prior.n_candidates or layout.n_groups
            moves.parts["SplitJumps"] = links | {"attempts": ATTEMPTS, "n_measures": n_measures}
            every = EVERY if layout.n_rows >= FEW_ROWS else EVERY_ON_FEW_ROWS
            stages = [f"{kernel}_split", *(["ncorm_spread"] if nested else [])]
            moves.before_allocation.extend(Step(stage, every=every) for stage in stages)
        if not nested and layout.n_rows <= MOST_ROWS_A_GROUP * layout.n_groups:
            moves.parts["Dishes"] = links | {"rounds": 1 + (layout.n_groups >= GROUPS_FOR_TWO_TABLES)}
            moves.after_allocation.append(Step(f"{kernel}_dishes"))
        return moves
