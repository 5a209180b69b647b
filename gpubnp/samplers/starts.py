"""How many clusters each chain starts with, and around which rows (kernels/samplers/start.cuh)."""

from typing import Any

import numpy as np

USUAL_CENTRES = (10, 25)
FEW_CENTRES = (3, 7)
FINE_CENTRES, FINE_CELLS = (25, 50), 250_000  # within that range, so many centres times rows
MOST_SEEDS, SEEDED_ROWS = 128, 1024
LEAST_CLUMPS = 6  # the usual start finds fewer


def seeds_of(axes: np.ndarray) -> np.ndarray:
    """Rows that reach every clump, if [axis, row] lies in many that are well apart; or else none.

    Wide clusters that each cover many clumps are a mode that no local move leaves. Each seed is the row
    farthest from the earlier ones. On smooth data, twice the seeds leave 4^(-1 / axes) of the sum of squares;
    clumps show as a far greater fall.
    """
    rows = np.arange(0, axes.shape[1], -(-axes.shape[1] // SEEDED_ROWS))
    points, most = axes[:, rows], min(MOST_SEEDS, len(rows) // 4)
    if most < LEAST_CLUMPS:
        return rows[:0]
    # Rounding makes a clump of each value, unless its error is put back.
    gaps = np.diff(np.sort(points), append=np.inf)
    rounding = len(rows) * np.nan_to_num(np.where(gaps > 0, gaps, np.inf).min(axis=1), posinf=0) ** 2 / 6
    seeds, nearest, least = [0], np.zeros(len(rows), int), np.full(len(rows), np.inf)
    squares: dict[int, float] = {}
    filled = set()  # the sizes at which most cells hold several rows, as a long tail's do not
    sizes = np.unique(np.round(most * 0.5 ** (np.arange(13) / 2)).astype(int))[-13:]
    for k in range(most):
        distance = np.square(points - points[:, seeds[-1], None]).sum(axis=0)
        nearest[distance < least] = k
        np.minimum(least, distance, out=least)
        seeds.append(int((least >= (1 - 1e-9) * least.max()).argmax()))  # the first of a tie, in any units
        if k + 1 in sizes:
            counts = np.maximum(np.bincount(nearest), 1)
            residuals = [axis - (np.bincount(nearest, axis) / counts)[nearest] for axis in points]
            squares[k + 1] = np.square(residuals).sum() + rounding.sum()
            filled |= {k + 1} if np.quantile(counts, 0.25) >= 3 else set()
    fall = 2 * 4 ** (1 / len(points))
    counted = list(squares.items())
    found = [k for (_, was), (k, now) in zip(counted, counted[2:], strict=False) if was > fall * now]
    found = [k for k in found if k in filled]
    return rows[seeds[: max(found)]] if found and max(found) >= LEAST_CLUMPS else rows[:0]


def fine_centres(n_rows: int, n_seeds: int) -> int:
    return max(int(np.clip(FINE_CELLS // n_rows, *FINE_CENTRES)), 3 * n_seeds // 2)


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
