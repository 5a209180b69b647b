"""The labels of the kept states."""

from functools import cached_property
from typing import Any

import numpy as np


def evenly(total: int, most: int) -> np.ndarray:
    """At most `most` indices below `total`, evenly spread."""
    count = min(total, max(1, most))
    return np.arange(count) * total // count


class LabelDraws:
    """Labels as [draw, item], which may be bytes. A cell is one cluster of one draw."""

    def __init__(self, labels: np.ndarray) -> None:
        self.labels = labels
        self.n_draws, self.n_items = labels.shape
        self.slots = labels.max(axis=1).astype(np.int32) + 1
        self.first_cell = self.slots.cumsum(dtype=np.int32) - self.slots
        self.n_cells, self.most_slots = int(self.first_cell[-1] + self.slots[-1]), int(self.slots.max())

    @cached_property
    def cells(self) -> np.ndarray:
        """As [item, draw]."""
        return np.add(self.labels.T, self.first_cell, dtype=np.int32, order="C")

    @property
    def kernel_values(self) -> dict[str, Any]:
        """From which kernels/analysis/cells.cuh makes the cells."""
        sizes = {"n_items": self.n_items, "n_draws": self.n_draws, "n_cells": self.n_cells}
        labels = {
            "is_narrow": self.labels.dtype == np.int8,
            "narrow_labels": self.labels,
            "labels": self.labels,
        }
        return sizes | labels | {"first_cell": self.first_cell}

    def thinned(self, most: int) -> "LabelDraws":
        return self if most >= self.n_draws else LabelDraws(self.labels[evenly(self.n_draws, most)])
