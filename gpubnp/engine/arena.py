"""Batched arrays of unequal sizes, side by side in one allocation."""

from collections.abc import Hashable, Mapping

import numpy as np

ALIGNMENT = 64


class Arena:
    """A row of bytes for each chain. Every array has the same columns in each row, sized for the largest."""

    def __init__(self, rows: int, widths: Mapping[Hashable, int]) -> None:
        self.rows, self.widths = rows, widths
        self.offsets: dict[Hashable, int] = {}
        self.stride = 0
        for key, width in widths.items():
            self.offsets[key] = self.stride
            self.stride += -(-width // ALIGNMENT) * ALIGNMENT

    @property
    def n_bytes(self) -> int:
        return self.rows * self.stride

    def addresses(self, base: int, key: Hashable) -> np.ndarray:
        return base + self.offsets[key] + self.stride * np.arange(self.rows, dtype=np.uint64)

    def view(self, host: np.ndarray, key: Hashable, dtype: np.dtype) -> np.ndarray:
        """The array `key` of a host copy, as [chain, element]."""
        start = self.offsets[key]
        return host.reshape(self.rows, self.stride)[:, start : start + self.widths[key]].view(dtype)
