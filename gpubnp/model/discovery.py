"""Finds the priors or likelihoods of a package, so that a new one needs no list edited."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from importlib import import_module
from pkgutil import iter_modules
from typing import Any, TypeVar

from gpubnp.model.component import Component

C = TypeVar("C", bound=Component)


class Catalogue(Mapping[str, type[C]]):
    """The subclasses of `base` that give themselves a name, by that name.

    One that is in a module of the same name is found without loading the others.
    """

    def __init__(self, package: str, base: type[C]) -> None:
        self._package, self._base = package, base
        self._modules = [module.name for module in iter_modules(import_module(package).__path__)]

    def _found_in(self, modules: Iterable[str]) -> dict[str, type[C]]:
        return {
            value.name: value
            for module in modules
            for value in vars(import_module(f"{self._package}.{module}")).values()
            if isinstance(value, type) and issubclass(value, self._base) and "name" in vars(value)
        }

    @cached_property
    def _all(self) -> dict[str, type[C]]:
        return dict(sorted(self._found_in(self._modules).items()))

    def __getitem__(self, name: str) -> type[C]:
        return self._found_in([name] if name in self._modules else []).get(name) or self._all[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._all)

    def __len__(self) -> int:
        return len(self._all)

    def public_names(self) -> list[str]:
        return ["BY_NAME", *(kind.__name__ for kind in self.values())]

    def attribute(self, name: str) -> Any:
        """The package's `__getattr__`. An import asks it for each submodule too, which must load no other."""
        if name == "__all__":
            return self.public_names()
        for kind in self.values() if name[:1].isupper() else ():
            if kind.__name__ == name:
                return kind
        raise AttributeError(f"module {self._package!r} has no attribute {name!r}")
