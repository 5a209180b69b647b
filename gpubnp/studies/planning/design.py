"""A study's tables, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpubnp.checks import whole_number
from gpubnp.errors import InputError, refuse_unknown
from gpubnp.limits import MAX_FITS, MAX_STUDY_CELLS, refuse_past
from gpubnp.samplers.settings import Settings
from gpubnp.studies.functions import Finder, source_digest
from gpubnp.studies.grids import Point, points
from gpubnp.studies.planning.methods import SAMPLING_KEYS, Method, with_settings
from gpubnp.studies.planning.metrics import Metrics
from gpubnp.studies.planning.outside import Outside
from gpubnp.studies.planning.precision import FIRST_REPLICATES, Precision
from gpubnp.studies.scenarios.scenario import Scenario

KEYS = (
    *("scenarios", "models", "seed", "replicates", "target_mcse", "max_replicates"),
    *("metrics", "estimates", "level", "loss", "traces", *SAMPLING_KEYS),
)


@dataclass(frozen=True)
class Design:
    seed: int
    scenarios: dict[str, Scenario]
    methods: dict[str, Method | Outside]
    metrics: Metrics
    traces: bool  # whether the draws are kept
    precision: Precision | None

    @classmethod
    def of(cls, tables: Mapping[str, Any], base: Path) -> "Design":
        """`base` is the folder that relative paths start from."""
        refuse_unknown("key", tables, KEYS)
        settings = with_settings(Settings(seed=tables.get("seed", 0)), tables)
        metrics = Metrics.of(tables, finder := Finder(base))
        precision = Precision.of(tables, metrics)
        usual = min(FIRST_REPLICATES, precision.most) if precision else 1
        replicates = whole_number("replicates", tables.get("replicates", usual), 1, MAX_FITS)
        if not isinstance(traces := tables.get("traces", True), bool):
            raise InputError(f"traces must be true or false, not {traces!r}")
        scenarios, methods = (points(section, tables.get(section)) for section in ("scenarios", "models"))
        refuse_past("pairs of a scenario and a model", len(scenarios) * len(methods), MAX_STUDY_CELLS)

        def method(point: Point) -> Method | Outside:
            if "function" in point.table:
                return Outside.of(point, settings.seed, metrics.level, finder)
            return Method.of(point, settings, tables)

        design = cls(
            settings.seed,
            {point.name: Scenario.of(point, replicates, finder) for point in scenarios},
            {point.name: method(point) for point in methods},
            metrics,
            traces,
            precision,
        )
        if settings.max_sweeps and not any(one.description.get("ess") for one in design.methods.values()):
            raise InputError("max_sweeps limits the fits that have ess; give that too")
        refuse_past("fits", design.n_fits, MAX_FITS)
        if precision:
            refuse_past("fits at max_replicates", len(scenarios) * len(methods) * precision.most, MAX_FITS)
        return design

    @property
    def sources(self) -> dict[str, str]:
        """Digests of the user's functions, but for the scenarios', which their data tell apart."""
        functions = {
            f"model {k}": one.function for k, one in self.methods.items() if isinstance(one, Outside)
        }
        functions |= {f"metric {name}": function for name, function in self.metrics.own.items()}
        functions |= {f"estimate {name}": function for name, function in self.metrics.estimates.items()}
        return {name: digest for name, one in functions.items() if (digest := source_digest(one))}

    @property
    def has_own_scoring(self) -> bool:
        """Whether a function of the user's fits or scores."""
        is_outside = any(isinstance(one, Outside) for one in self.methods.values())
        return is_outside or bool(self.metrics.own or self.metrics.estimates)

    @property
    def n_fits(self) -> int:
        return len(self.methods) * sum(scenario.replicates for scenario in self.scenarios.values())
