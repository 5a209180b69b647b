"""The samplers: each module has a `program(problem)` that orders stages into a sweep."""

from dataclasses import dataclass, field
from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING, Any

from gpubnp.errors import refuse_unknown
from gpubnp.model.component import Step

if TYPE_CHECKING:
    from gpubnp.sampling.problem import Problem

NAMES = tuple(module.name for module in iter_modules(__path__))


@dataclass(frozen=True)
class Program:
    steps: tuple[Step, ...]
    # The values of any further structs that the steps take, by the struct's name.
    parts: dict[str, dict[str, Any]] = field(default_factory=dict)
    least_capacity: int = 0


def program_for(problem: "Problem") -> Program:
    """Raises an InputError where the sampler does not serve the model."""
    name = problem.settings.sampler
    refuse_unknown("sampler", [name], NAMES)
    return import_module(f"{__name__}.{name}").program(problem)
