"""A sweep is a list of steps, each a kernel stage with the sweeps in which it runs."""

from collections.abc import Iterable
from dataclasses import dataclass

NEVER = 2**31 - 1


@dataclass(frozen=True)
class Step:
    """A kernel stage, run in the sweeps first, first + every, ... below last."""

    stage: str
    first: int = 0
    last: int = NEVER
    every: int = 1


TALLY = (Step("tally_tile"), Step("sum_tiles"), Step("gather_clusters"), Step("count_labels"))
FEW_TILES = 8  # `kFewTiles` in the kernels


def tally_steps(n_tiles: int) -> list[Step]:
    """TALLY, less a launch that would do nothing."""
    return [step for step in TALLY if step.stage != "sum_tiles" or n_tiles > FEW_TILES]


def in_sweep(sweep: int, steps: Iterable[Step]) -> list[Step]:
    return [Step(step.stage, sweep, sweep + 1, step.every) for step in steps]


def between(first: int, last: int, steps: Iterable[Step]) -> list[Step]:
    """Those that are due in any of these sweeps, kept to them."""
    kept = (Step(step.stage, max(step.first, first), min(step.last, last), step.every) for step in steps)
    return [step for step in kept if step.first < step.last]


def from_sweep(sweep: int, steps: Iterable[Step]) -> list[Step]:
    return between(sweep, NEVER, steps)


def at_start(steps: Iterable[Step]) -> list[Step]:
    return in_sweep(0, steps)
