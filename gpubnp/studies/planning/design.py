"""A study's tables, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpubnp.checks import whole_number
from gpubnp.errors import InputError, refuse_unknown
from gpubnp.limits import MAX_FITS, MAX_STUDY_CELLS, refuse_past
from gpubnp.samplers.settings import Settings
from gpubnp.studies.grids import points
from gpubnp.studies.planning.methods import SAMPLING_KEYS, Method, with_settings
from gpubnp.studies.planning.metrics import DEFAULT, Metrics
from gpubnp.studies.scenarios.scenario import Scenario

KEYS = ("scenarios", "models", "seed", "replicates", "metrics", "loss", "traces", *SAMPLING_KEYS)


@dataclass(frozen=True)
class Design:
    seed: int
    scenarios: dict[str, Scenario]
    methods: dict[str, Method]
    metrics: Metrics
    traces: bool  # whether the draws are kept

    @classmethod
    def of(cls, tables: Mapping[str, Any], base: Path) -> "Design":
        """`base` is the folder that relative paths start from."""
        refuse_unknown("key", tables, KEYS)
        settings = with_settings(Settings(seed=tables.get("seed", 0)), tables)
        replicates = whole_number("replicates", tables.get("replicates", 1), 1, MAX_FITS)
        metrics = Metrics.of(tables.get("metrics", DEFAULT), tables.get("loss", "vi"))
        if not isinstance(traces := tables.get("traces", True), bool):
            raise InputError(f"traces must be true or false, not {traces!r}")
        scenarios, methods = (points(section, tables.get(section)) for section in ("scenarios", "models"))
        refuse_past("pairs of a scenario and a model", len(scenarios) * len(methods), MAX_STUDY_CELLS)
        design = cls(
            settings.seed,
            {point.name: Scenario.of(point, replicates, base) for point in scenarios},
            {point.name: Method.of(point, settings) for point in methods},
            metrics,
            traces,
        )
        refuse_past("fits", design.n_fits, MAX_FITS)
        return design

    @property
    def n_fits(self) -> int:
        return len(self.methods) * sum(scenario.replicates for scenario in self.scenarios.values())
