"""Cuts a range of sweeps into pieces, few of which differ in the steps that are due."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpubnp.model.steps import Step

Piece = tuple[tuple[int, ...], ...]  # for each of its sweeps, the indices of the steps that are due


def pieces_of_sweeps(steps: Sequence[Step], start: int, stop: int, length: int) -> Iterator[Piece]:
    """Pieces of `length` sweeps start at its multiples, so that they recur. The ends go sweep by sweep."""
    schedules = np.array([(step.first, step.last, step.every) for step in steps])
    distinct, of_step = np.unique(schedules, axis=0, return_inverse=True)
    first, last, every = distinct.T
    sweeps = np.arange(start, stop)[:, None]
    due = (sweeps >= first) & (sweeps < last) & ((sweeps - first) % every == 0)
    known: dict[bytes, Piece] = {}
    sweep = start
    while sweep < stop:
        end = sweep + (length if sweep % length == 0 and sweep + length <= stop else 1)
        rows = due[sweep - start : end - start]
        if (key := rows.tobytes()) not in known:
            known[key] = tuple(tuple(np.flatnonzero(row[of_step]).tolist()) for row in rows)
        yield known[key]
        sweep = end
