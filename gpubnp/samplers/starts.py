"""How many clusters each chain starts with, and around which rows (kernels/samplers/start.cuh)."""

from typing import Any

import numpy as np

USUAL_CENTRES = (10, 25)
FEW_CENTRES = (3, 7)
FINE_CENTRES, FINE_CELLS = (25, 50), 250_000  # within that range, so many centres times rows
MOST_SEEDS, SEEDED_ROWS = 128, 1024  # a seed's number fits in a byte
LEAST_CLUMPS = 6  # the usual start finds fewer


def seeds_of(axes: np.ndarray) -> np.ndarray:
    """Rows that reach every clump, if [axis, row] lies in many that are well apart; or else none."""
    return seeds_of_each(axes[None])[0]


def seeds_of_each(axes: np.ndarray) -> list[np.ndarray]:
    """For data sets as [set, axis, row].

    Wide clusters that each cover many clumps are a mode that no local move leaves. Each seed is the row
    farthest from the earlier ones. On smooth data, twice the seeds leave 4^(-1 / axes) of the sum of squares;
    clumps show as a far greater fall.
    """
    rows = np.arange(0, axes.shape[2], -(-axes.shape[2] // SEEDED_ROWS))
    points, most = axes.take(rows, axis=2), min(MOST_SEEDS, len(rows) // 4)
    if most < LEAST_CLUMPS:
        return [rows[:0]] * len(axes)
    # Rounding makes a clump of each value, unless its error is put back.
    gaps = np.diff(np.sort(points), append=np.inf)
    rounding = len(rows) * np.nan_to_num(np.where(gaps > 0, gaps, np.inf).min(axis=2), posinf=0) ** 2 / 6
    sizes = np.unique(np.round(most * 0.5 ** (np.arange(13) / 2)).astype(int).clip(1))
    sets, seeds = np.arange(len(axes)), np.zeros((most + 1, len(axes)), int)
    least = np.full((len(axes), len(rows)), np.inf)
    nearest = np.zeros(least.shape, np.uint8)
    cells = []
    for k in range(most):
        apart = points - points[sets, :, seeds[k], None]
        distance = np.square(apart, out=apart).sum(axis=1) if apart.shape[1] > 1 else np.square(apart[:, 0])
        np.maximum(nearest, (distance < least).view(np.uint8) * np.uint8(k), out=nearest)
        np.minimum(least, distance, out=least)
        # The first of a tie, in any units.
        seeds[k + 1] = (least >= (1 - 1e-9) * least.max(axis=1, keepdims=True)).argmax(axis=1)
        if k + 1 in sizes:
            cells.append(nearest + (k + 1) * sets[:, None])
    squares = np.array([_squares(points, one) for one in cells]) + rounding.sum(axis=1)
    falls = squares[:-2] > 2 * 4 ** (1 / points.shape[1]) * squares[2:]
    found = [rows[:0]] * len(axes)
    for step, i in np.argwhere(falls & (sizes[2:, None] >= LEAST_CLUMPS)):
        counts = np.sort(np.maximum(np.bincount(cells[step + 2][i] - sizes[step + 2] * i), 1))
        quartile = np.interp((len(counts) - 1) / 4, np.arange(len(counts)), counts)
        if quartile >= 3:  # most cells hold several rows, as a long tail's do not
            found[i] = rows[seeds[: sizes[step + 2], i]]
    return found


def _squares(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Each set's sum of squares about the means of its cells."""
    counts, total = np.maximum(np.bincount(cells.ravel()), 1), np.zeros(len(points))
    for axis in points.swapaxes(0, 1):
        residuals = axis - (np.bincount(cells.ravel(), axis.ravel()) / counts).take(cells)
        total += np.square(residuals, out=residuals).sum(axis=1)
    return total


def fine_centres(n_rows: int, n_seeds: int) -> int:
    return max(min(FINE_CELLS // n_rows, FINE_CENTRES[1]), FINE_CENTRES[0], 3 * n_seeds // 2)


def chain_start(
    chain: int, rng: np.random.Generator, n_rows: int, n_seeds: int, far_first: bool, most: int
) -> dict[str, Any]:
    """Of every four chains, the far starts are much finer than any likely truth, one cluster, and between."""
    usual, few = rng.integers(*USUAL_CENTRES), rng.integers(*FEW_CENTRES)
    far = (fine_centres(n_rows, n_seeds), 1, usual, few)[chain % 4]
    return {
        "n_first_centres": min(far if far_first else max(usual, n_seeds + few), n_rows, most),
        "n_far_centres": min(far, n_rows, most),
        "starts_above": 1 - chain % 2,
    }
