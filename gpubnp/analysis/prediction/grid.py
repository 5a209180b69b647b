"""Grids that hold the mass of the densities, however narrow their peaks."""

import numpy as np

from gpubnp.analysis.label_draws import evenly
from gpubnp.analysis.points import default_grid
from gpubnp.analysis.prediction import curves
from gpubnp.analysis.states import States, Whose
from gpubnp.errors import InputError

PROBE_STATES, PROBE_GROUPS = 12, 200
ROUGH, FINE = (
    0.02,
    4e-4,
)  # of a group's mass: an error in all that starts the work, and in a cell that ends it
MOST_ROUNDS, MOST_POINTS = 40, 3000


def grid_for(states: States, whose: Whose, column: int | None, size: int) -> np.ndarray:
    return refined(states, whose, column, default_grid(states.trace.plan, column, size), widen=True)


def refined(states: States, whose: Whose, column: int | None, grid: np.ndarray, widen: bool) -> np.ndarray:
    """Cuts the cells whose mass the trapezoid rule misses, and may add points for heavy tails.

    A grid that serves is given back as it is.
    """
    support, probe = states.likelihood.support, states.thinned(PROBE_STATES)
    if support in ("labels", "mixed"):
        return grid
    if isinstance(whose, np.ndarray):
        whose = whose[evenly(len(whose), PROBE_GROUPS)]

    def at(points: np.ndarray) -> np.ndarray:
        return np.stack(
            [f(probe, whose, points, column, 0.5)[0] for f in (curves.density, curves.exceedance)]
        )

    try:
        values, started = at(grid), False
    except InputError:  # the likelihood has no distribution function
        return grid
    for _ in range(MOST_ROUNDS):
        (density, above), widths = values, np.diff(grid)
        step = np.diff(density) / 2 if support == "counts" else 0  # a cell has its upper end, not its lower
        errors = np.abs(widths * (density[:, 1:] + density[:, :-1]) / 2 + step + np.diff(above))
        started |= errors.sum(axis=1).max() > ROUGH
        cut = np.flatnonzero((errors.max(axis=0) > FINE) & started)
        more = (grid[cut, None] + widths[cut, None] * [0.25, 0.5, 0.75]).ravel()
        if widen:
            below = 1 - above[:, 0] - density[:, 0] * (support == "counts")
            tails = [below.max() > ROUGH / 2, above[:, -1].max() > ROUGH / 2]
            more = np.append(more, _beyond(grid, support)[tails])
        more = np.setdiff1d(np.maximum(more, 0).round() if support == "counts" else more, grid)
        if not more.size or len(grid) + len(more) > MOST_POINTS:
            break
        order = np.argsort(grid := np.append(grid, more))
        grid, values = grid[order], np.concatenate([values, at(more)], axis=-1)[..., order]
    return grid


def _beyond(grid: np.ndarray, support: str) -> np.ndarray:
    """Points that go on from each end, with growing steps, as [side, point]."""
    ends = np.log(grid) if support == "positive" else grid
    steps = np.cumsum(1.2 ** np.arange(1, 6))
    points = np.array([ends[0] - (ends[1] - ends[0]) * steps, ends[-1] + (ends[-1] - ends[-2]) * steps])
    return np.exp(np.clip(points, -230, 230)) if support == "positive" else points
