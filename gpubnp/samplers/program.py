"""What a sampler gives: the steps of its sweeps, and the values that they need."""

from dataclasses import dataclass, field
from typing import Any

from gpubnp.model.steps import Step


@dataclass(frozen=True)
class Program:
    steps: tuple[Step, ...]
    # The values of any further structs that the steps take, by the struct's name.
    parts: dict[str, dict[str, Any]] = field(default_factory=dict)
