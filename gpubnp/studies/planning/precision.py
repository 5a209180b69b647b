"""How many replicates it takes to bring Monte Carlo errors under their targets."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gpubnp.checks import real_number, whole_number
from gpubnp.errors import InputError, refuse_unknown
from gpubnp.limits import MAX_FITS
from gpubnp.studies.planning.metrics import OF_TIME, Metrics

FIRST_REPLICATES, MOST_REPLICATES = 20, 1000  # where the study does not say
LEAST_GROWTH, MOST_GROWTH = 1.2, 4
MARGIN = 1.1  # so that the next stage is likely to be the last


@dataclass(frozen=True)
class Precision:
    targets: dict[str, float]  # by metric
    most: int

    @classmethod
    def of(cls, tables: Mapping[str, Any], metrics: Metrics) -> "Precision | None":
        given = tables.get("target_mcse")
        if given is None:
            if "max_replicates" in tables:
                raise InputError("max_replicates goes with target_mcse")
            return None
        if not isinstance(given, Mapping) or not given:
            raise InputError(f"target_mcse must be a table such as {{ ari = 0.01 }}, not {given!r}")
        refuse_unknown("metric of this study named", given, metrics.names)
        for name, target in given.items():
            if name in OF_TIME and name not in metrics.own:
                raise InputError(f"target_mcse cannot name {name}, or the results would depend on the clock")
            if real_number(f"target_mcse.{name}", target) <= 0:
                raise InputError(f"target_mcse.{name} must be positive, not {target!r}")
        most = whole_number("max_replicates", tables.get("max_replicates", MOST_REPLICATES), 2, MAX_FITS)
        return cls({name: float(target) for name, target in given.items()}, most)

    def next_count(self, replicates: int, excess: float) -> int:
        """`excess` is the greatest ratio of an error to its target."""
        if excess <= 1:
            return replicates
        growth = min(max(MARGIN * excess**2, LEAST_GROWTH), MOST_GROWTH)
        return max(replicates, min(self.most, math.ceil(growth * replicates)))
