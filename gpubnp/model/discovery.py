"""Finds the priors or likelihoods of a package, so that a new one needs no list edited."""

from importlib import import_module
from pkgutil import iter_modules
from typing import TypeVar

from gpubnp.model.component import Component

C = TypeVar("C", bound=Component)


def discover(package: str, base: type[C]) -> dict[str, type[C]]:
    """The subclasses of `base` that give themselves a name, by that name."""
    found = {}
    for module in iter_modules(import_module(package).__path__):
        for value in vars(import_module(f"{package}.{module.name}")).values():
            if isinstance(value, type) and issubclass(value, base) and "name" in vars(value):
                found[value.name] = value
    return dict(sorted(found.items()))
