"""A model is a prior and a likelihood. It is written to, and read from, plain tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from os import PathLike
from typing import Any, TypeVar

from gpubnp import likelihoods, priors
from gpubnp.data.toml import read_toml
from gpubnp.errors import InputError, located, refuse_unknown, unknown
from gpubnp.model.component import Component
from gpubnp.model.likelihood import Likelihood
from gpubnp.model.prior import Prior

C = TypeVar("C", bound=Component)


@dataclass(frozen=True)
class Model:
    prior: Prior = field(default_factory=priors.BY_NAME["hmfm"])
    likelihood: Likelihood = field(default_factory=likelihoods.BY_NAME["normal"])

    def __post_init__(self) -> None:
        if not isinstance(self.prior, Prior):
            raise InputError(f"the prior must be one such as gpubnp.priors.HMFM(), not {self.prior!r}")
        if not isinstance(self.likelihood, Likelihood):
            example = "gpubnp.likelihoods.Normal()"
            raise InputError(f"the likelihood must be one such as {example}, not {self.likelihood!r}")
        if not self.likelihood.allocation_steps():
            self.prior.check_observed_labels(self.likelihood.name)
        self.likelihood.check_prior(self.prior)

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any]) -> "Model":
        """From the tables of a model file. One that is left out is `hmfm` or `normal`."""
        refuse_unknown("table", tables, ("prior", "likelihood"))
        return cls(
            _component("prior", tables.get("prior", "hmfm"), priors.BY_NAME),
            _component("likelihood", tables.get("likelihood", "normal"), likelihoods.BY_NAME),
        )

    @classmethod
    def from_file(cls, path: str | PathLike[str]) -> "Model":
        tables = read_toml(path)
        with located(str(path)):
            return cls.from_dict(tables)

    def to_dict(self) -> dict[str, Any]:
        return {"prior": self.prior.to_dict(), "likelihood": self.likelihood.to_dict()}


def _component(kind: str, table: object, classes: Mapping[str, type[C]]) -> C:
    if isinstance(table, str):
        table = {"name": table}
    if not isinstance(table, Mapping):
        raise InputError(f"{kind} must be a table, not {table!r}")
    settings = dict(table)
    name = settings.pop("name", None)
    if name is None:
        raise InputError(f"[{kind}] needs a name, one of {', '.join(classes)}")
    if not isinstance(name, str) or name not in classes:
        raise unknown(kind, name, classes)
    with located(f"[{kind}]"):
        refuse_unknown(f"{name} setting", settings, [field.name for field in fields(classes[name])])
        return classes[name](**settings)
