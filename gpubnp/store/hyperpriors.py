"""The hyperpriors in force, defaults included, as plain tables in the user's units."""

from dataclasses import astuple
from typing import Any

import numpy as np

from gpubnp.distributions import Distribution
from gpubnp.model.component import Component
from gpubnp.model.units import Scaling
from gpubnp.priors.hmfm import HMFM
from gpubnp.samplers.target import Target

# By "prior" or "likelihood", then by name: a number if it is fixed, or a hyperprior's table as in a model
# file, with `at_least` where format 1 cut it off. A list has one of those for each column or covariate.
Hyperpriors = dict[str, dict[str, Any]]


def in_force(target: Target) -> Hyperpriors:
    """For a new fit. `Trace.hyperpriors` gives those that a fit was made with."""
    components = {"prior": target.model.prior, "likelihood": target.model.likelihood}
    return {kind: _table(component, target) for kind, component in components.items()}


def _table(component: Component, target: Target) -> dict[str, Any]:
    table, given, scaling = {}, component.to_dict(), target.encoding.scaling
    for name, spec in component.hyper_specs().items():
        if (hyper := target.hypers[component.struct].get(name)) is None:  # this form of the model lacks it
            continue
        if name in given:
            table[name] = given[name] if isinstance(given[name], dict) else np.array(given[name]).tolist()
        elif (each := getattr(hyper, "each", None)) is not None:
            parts = [np.broadcast_to(part, len(each)).tolist() for part in astuple(scaling)]
            owns = (Scaling(*own) for own in zip(*parts, strict=True))
            table[name] = [
                in_units(one.value, None, *own.affine(spec.unit)) for one, own in zip(each, owns, strict=True)
            ]
        elif hyper.random == isinstance(spec.default, Distribution):  # or else the model has no use for it
            table[name] = in_units(hyper.value, None, *scaling.affine(spec.unit))
    if isinstance(component, HMFM) and "components" in given:  # which stands in for lam
        table["components"] = given["components"]
    return table


def in_units(value: float | Distribution, least: float | None, shift: float, factor: float) -> Any:
    """The entry for shift + factor * x, where x is standardised."""
    if not isinstance(value, Distribution):
        return float(shift + factor * value)
    if (shift, factor) != (0, 1):
        value = value.standardised(-shift / factor, 1 / factor)
    return value.to_dict() | ({"at_least": float(shift + factor * least)} if least else {})
