"""A study's model that is a function of the user's."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from inspect import signature
from typing import Any

import numpy as np

from gpubnp.errors import InputError, located
from gpubnp.studies.functions import Finder, call_own, check_settings
from gpubnp.studies.grids import Point, plain
from gpubnp.studies.planning.methods import chosen_groups, restricted
from gpubnp.studies.scenarios.mixtures import Simulated
from gpubnp.studies.scenarios.scenario import stream_of
from gpubnp.studies.scoring.outside_fit import OutsideFit

_OWN_KEYS = ("function", "only_groups", "grid")


@dataclass(frozen=True)
class Outside:
    name: str
    function: Callable[..., Any]
    arguments: dict[str, Any]
    seed: int
    only_groups: list[str] | None
    description: dict[str, Any]  # for the manifest

    @classmethod
    def of(cls, point: Point, seed: int, level: float, finder: Finder) -> "Outside":
        table = point.table
        with located(point.place):
            function = finder.function(table["function"])
            arguments = {key: value for key, value in table.items() if key not in _OWN_KEYS}
            try:
                signature(function).bind_partial("data", "rng")
            except (TypeError, ValueError):
                raise InputError("the function must take the data and a random generator first") from None
            parameters = list(signature(function).parameters.values())[2:]
            if any(one.name == "level" for one in parameters):
                arguments.setdefault("level", level)
            check_settings(arguments, parameters, _OWN_KEYS)
            groups = chosen_groups(table)
        described = {"function": table["function"], "settings": arguments, "only_groups": groups}
        return cls(point.name, function, arguments, seed, groups, plain(described | {"varied": point.varied}))

    def given(self, simulated: Simulated) -> Simulated:
        return restricted(simulated, self.only_groups)

    def call(self, scenario: str, replicate: int, data: Any) -> OutsideFit:
        stream = stream_of(scenario), stream_of(self.name), replicate
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=stream))
        # It gets a copy, since it may change what the other models are yet to see.
        return OutsideFit(call_own(self.function, deepcopy(data), rng, **self.arguments), data)
