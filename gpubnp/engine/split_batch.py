"""Cuts the chains of some chain sets into two halves, and joins what the halves give."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from gpubnp.samplers.plan import ChainSet
from gpubnp.store.checkpoints import Snapshot
from gpubnp.store.variables import Draws, concatenate

T = TypeVar("T")


class SplitBatch:
    """The cut may fall inside a chain set, which is then the last of one half and the first of the other."""

    def __init__(self, chain_sets: Sequence[ChainSet]) -> None:
        lengths = np.array([len(chain_set.chains) for chain_set in chain_sets])
        cuts = np.clip(lengths.sum() // 2 - (np.cumsum(lengths) - lengths), 0, lengths).tolist()
        # For each side: a chain set's number, and which of its chains.
        self._parts = (
            [(i, slice(cut)) for i, cut in enumerate(cuts) if cut > 0],
            [(i, slice(cut, None)) for i, cut in enumerate(cuts) if cut < lengths[i]],
        )
        self.chain_sets = [
            [ChainSet(chain_sets[i].plan, chain_sets[i].chains[part]) for i, part in side]
            for side in self._parts
        ]

    def snapshots(self, side: int, whole: Sequence[Snapshot]) -> list[Snapshot]:
        return [{name: array[part] for name, array in whole[i].items()} for i, part in self._parts[side]]

    def join_draws(self, first: list[Draws], second: list[Draws]) -> list[Draws]:
        return self._join(first, second, lambda a, b: concatenate([a, b], axis=0))

    def join_snapshots(self, first: list[Snapshot], second: list[Snapshot]) -> list[Snapshot]:
        return self._join(first, second, lambda a, b: {name: _stack(a[name], b[name]) for name in a})

    def _join(self, first: list[T], second: list[T], join: Callable[[T, T], T]) -> list[T]:
        if self._parts[0][-1][0] != self._parts[1][0][0]:
            return first + second
        return [*first[:-1], join(first[-1], second[0]), *second[1:]]


def _stack(*arrays: np.ndarray) -> np.ndarray:
    """The halves may have grown to different capacities, and state that is unused is zero."""
    width = max(array.shape[1] for array in arrays)
    return np.concatenate([np.pad(array, ((0, 0), (0, width - array.shape[1]))) for array in arrays])
