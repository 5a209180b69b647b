"""The kernels see standardised data. These carry quantities between that scale and the user's."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gpubnp.model.ties import ties_of

Unit = Literal["location", "scale", "variance", "covariance", "slope"]


@dataclass(frozen=True)
class Scaling:
    """Standardised y is (y - location) / scale. Arrays of these run along a quantity's last axis."""

    location: Any = 0.0
    scale: Any = 1.0
    covariate_scale: Any = 1.0

    @classmethod
    def of(cls, y: np.ndarray) -> "Scaling":
        """The median, and a spread that a few wild values do not move."""
        values, counts, of_row = ties_of(y)
        ordered = values.repeat(counts)
        location = float(ordered[(len(y) - 1) // 2] + ordered[len(y) // 2]) / 2
        distances = np.abs(values[of_row] - location)
        apart = distances[distances > 0]
        if apart.size == 0:
            return cls(location, abs(location) or 1.0)
        # The root mean square, of all that lies within reach of the bulk.
        typical = float(np.sort(apart)[3 * (apart.size - 1) // 4])
        near = distances[distances <= 100 * typical] / typical
        scale = typical * math.sqrt((near**2).sum() / near.size)
        return cls(location, scale)

    def affine(self, unit: Unit | None) -> tuple[Any, Any]:
        """The shift and factor that take a standardised quantity to the user's units."""
        if unit == "location":
            return self.location, self.scale
        if unit == "covariance":  # along the last two axes
            return 0.0, np.outer(self.scale, self.scale)
        if unit == "slope":
            return 0.0, self.scale / self.covariate_scale
        return 0.0, {None: 1.0, "scale": self.scale, "variance": self.scale**2}[unit]

    def standardise(self, value: Any, unit: Unit | None) -> Any:
        shift, factor = self.affine(unit)
        return (value - shift) / factor

    def restore(self, value: Any, unit: Unit | None) -> Any:
        if unit is None:
            return value
        shift, factor = self.affine(unit)
        return shift + factor * np.asarray(value, dtype=float)
