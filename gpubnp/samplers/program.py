"""What a sampler gives: the steps of its sweeps, and the values that they need."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from gpubnp.model.steps import Step


@dataclass(frozen=True)
class Program:
    steps: tuple[Step, ...]
    # The values of any further structs that the steps take, by the struct's name.
    parts: dict[str, dict[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "steps", _shared(self.steps))


@lru_cache(64)
def _shared(steps: tuple[Step, ...]) -> tuple[Step, ...]:
    """Thousands of fits have the same, and each copy would slow the garbage collector."""
    return steps
