"""A MODEL of an A100's time, from counted instructions. Trust it to a factor of two or three."""

from collections.abc import Iterable

from benchmarks.counted import Counts
from tests.cuda.emulator.ptx.costs import ISSUE_CYCLES

HERTZ, SCHEDULERS = 1.41e9, 108 * 4
FLOAT64_CYCLES = 4  # a scheduler has eight such units
RESIDENT_WARPS = 5  # for each scheduler, at about 100 registers a thread
LAUNCH_SECONDS = 2e-6  # within a graph


def sweep_seconds(steps: Iterable[Counts], chains: int) -> float:
    """A launch lasts as long as its longest warp, or as its busiest unit needs for all the chains."""
    seconds = LAUNCH_SECONDS  # the clock's tick
    for x in steps:
        busy = max(ISSUE_CYCLES * x.instructions, FLOAT64_CYCLES * x.float64, x.cycles / RESIDENT_WARPS)
        seconds += x.launches * LAUNCH_SECONDS + max(x.serial_cycles, chains * busy / SCHEDULERS) / HERTZ
    return seconds
