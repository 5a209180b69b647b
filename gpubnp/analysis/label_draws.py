"""The labels of the kept states."""

from functools import cached_property

import numpy as np


def evenly(total: int, most: int) -> np.ndarray:
    """At most `most` indices below `total`, evenly spread."""
    count = min(total, max(1, most))
    return np.arange(count) * total // count


class LabelDraws:
    """Labels as [draw, item]. A cell is one cluster of one draw."""

    def __init__(self, labels: np.ndarray) -> None:
        self.labels = labels
        self.n_draws, self.n_items = labels.shape
        self.slots = labels.max(axis=1).astype(np.int32) + 1
        self.first_cell = np.cumsum(self.slots, dtype=np.int32) - self.slots
        self.n_cells = int(self.slots.sum())

    @cached_property
    def cells(self) -> np.ndarray:
        """As [item, draw]."""
        return np.add(self.labels.T, self.first_cell, dtype=np.int32, order="C")

    def thinned(self, most: int) -> "LabelDraws":
        return self if most >= self.n_draws else LabelDraws(self.labels[evenly(self.n_draws, most)])
