"""Cuts a range of sweeps into runs in which the same steps are due."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpubnp.model.component import Step


def runs_of_steps(steps: Sequence[Step], start: int, stop: int) -> Iterator[tuple[tuple[int, ...], int]]:
    """Yields the indices of the steps that are due, and for how many sweeps in a row."""
    schedules = np.array([(step.first, step.last, step.every) for step in steps])
    distinct, of_step = np.unique(schedules, axis=0, return_inverse=True)
    first, last, every = distinct.T
    sweeps = np.arange(start, stop)[:, None]
    due = (sweeps >= first) & (sweeps < last) & ((sweeps - first) % every == 0)
    starts = np.flatnonzero(np.append(stop > start, (due[1:] != due[:-1]).any(axis=1)))
    for begin, length in zip(starts, np.diff(starts, append=len(due)), strict=True):
        yield tuple(np.flatnonzero(due[begin, of_step]).tolist()), int(length)
