"""The shapes of a fit's arrays. Problems of the same sizes, of which a study has thousands, share them."""

from functools import lru_cache
from typing import Any

import numpy as np

from gpubnp.model.declarations import Field, structs

Values = dict[str, dict[str, Any]]  # by struct, then by field
_Sizes = tuple[tuple[str, tuple[tuple[str, int], ...]], ...]


class Shapes:
    def __init__(self, sizes: _Sizes) -> None:
        chain = dict(dict(sizes)["Chain"])
        common = {name: chain[f"n_{name}"] for name in ("rows", "groups", "tiles", "blocks", "features")}
        self._sizes = {struct: common | chain | dict(own) for struct, own in sizes}
        self.arrays = [(struct, field) for struct in self._sizes for field in structs()[struct].arrays]
        self._known: dict[tuple[str, str, int], tuple[int, ...]] = {}
        self.hypers: dict[str, dict[str, int]] = {struct: {} for struct in self._sizes}  # their elements
        for (struct, field), count in zip(self.arrays, self.counts(0), strict=True):
            if field.kind == "HYPER":
                self.hypers[struct][field.name] = count

    def of(self, struct: str, field: Field, capacity: int) -> tuple[int, ...]:
        if (key := (struct, field.name, capacity)) not in self._known:
            self._known[key] = field.shape({**self._sizes[struct], "atoms": capacity})
        return self._known[key]

    def counts(self, capacity: int) -> list[int]:
        """The elements of each of `arrays`."""
        return [
            n for s, sizes in self._sizes.items() for n in structs()[s].counts(sizes | {"atoms": capacity})
        ]


_shared = lru_cache(256)(Shapes)


def shapes_of(values: Values) -> Shapes:
    whole = (int, np.integer)
    return _shared(
        tuple(
            (struct, tuple([(name, int(value)) for name, value in own.items() if isinstance(value, whole)]))
            for struct, own in values.items()
        )
    )
