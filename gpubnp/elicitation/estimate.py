"""A figure that may be simulated."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, repr=False)
class Estimate:
    value: float
    error: float = 0.0  # the Monte Carlo standard error, or zero where the value is exact

    @classmethod
    def mean_of(cls, draws: np.ndarray) -> "Estimate":
        """One draw stands for an exact value."""
        return cls(float(draws.mean()), float(draws.std(ddof=1)) / draws.size**0.5 if draws.size > 1 else 0.0)

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return f"{self.value:.4f}" + f" ± {self.error:.4f}" * bool(self.error)
