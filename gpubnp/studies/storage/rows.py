"""Reads a study's results in the order of its file, a few packs at a time."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpubnp.analysis.diagnostics.stopping import MOST_RHAT
from gpubnp.errors import InputError
from gpubnp.store.folder import Folder
from gpubnp.studies.planning.metrics import LEVEL, is_coverage, is_rmse, metric_of
from gpubnp.studies.planning.packing import Part, size_of
from gpubnp.studies.storage.layout import MENDS, Manifest, Outcome, PackFiles, goal_of, packs_of

CACHED_PACKS = 16
QUANTILE_FITS = 100_000  # of a cell, so that memory stays flat
MOST_CAUSES = 100
HIGH_RHAT = 1.05


class Statistics(NamedTuple):
    """Of one metric over one cell's fits. `mcse` is the standard error of the mean."""

    scenario: str
    model: str
    metric: str
    n: int
    mean: float
    mcse: float
    sd: float
    min: float
    q25: float
    median: float
    q75: float
    max: float


@dataclass
class Digest:
    statistics: list[Statistics] = field(default_factory=list)
    n_fits: int = 0
    n_failed: int = 0
    diagnosed: Counter[tuple[str, str]] = field(default_factory=Counter)  # fits with an R-hat, by cell
    unmixed: Counter[tuple[str, str]] = field(default_factory=Counter)
    n_at_limit: int = 0  # fits that stopped short of their `ess`
    causes: Counter[tuple[str, str, str]] = field(default_factory=Counter)  # by scenario and model


class _Running:
    def __init__(self) -> None:
        self.n, self.mean, self.squares, self.low, self.high = 0, 0.0, 0.0, math.inf, -math.inf
        self.first: list[float] = []

    def add(self, value: float) -> None:
        self.n, gap = self.n + 1, value - self.mean
        self.mean += gap / self.n
        self.squares += gap * (value - self.mean)
        self.low, self.high = min(self.low, value), max(self.high, value)
        if self.n <= QUANTILE_FITS:
            self.first.append(value)

    def figures(self) -> tuple[Any, ...]:
        sd = math.sqrt(self.squares / (self.n - 1)) if self.n > 1 else math.nan
        quartiles = np.quantile(self.first, [0.25, 0.5, 0.75]).tolist()
        return self.n, self.mean, sd / math.sqrt(self.n), sd, self.low, *quartiles, self.high


class _RunningRoot(_Running):
    """Its mean is the root of the mean square, and the error of that is by the delta method."""

    def __init__(self) -> None:
        super().__init__()
        self.of_squares = _Running()

    def add(self, value: float) -> None:
        super().add(value)
        self.of_squares.add(value**2)

    def figures(self) -> tuple[Any, ...]:
        n, mean, error, *_ = self.of_squares.figures()
        return n, math.sqrt(mean), error / (2 * math.sqrt(mean) or 1), *super().figures()[3:]


class Rows:
    def __init__(self, folder: Folder, manifest: Manifest) -> None:
        self.folder, self.manifest, self.packs = folder, manifest, packs_of(manifest)
        # For each cell: a part, its pack's number, and its first position in that pack.
        self.parts: dict[tuple[str, str], list[tuple[Part, int, int]]] = defaultdict(list)
        for number, pack in enumerate(self.packs):
            position = 0
            for part in pack:
                self.parts[part.scenario, part.method].append((part, number, position))
                position += len(part.replicates)
        self.outcomes = lru_cache(CACHED_PACKS)(self._read)

    def _read(self, number: int) -> list[Outcome]:
        """None of them while the pack is unfinished."""
        files, pack = PackFiles(self.folder, number), self.packs[number]
        outcomes = files.read_outcomes(goal_of(self.manifest, pack)) or []
        if len(outcomes) != size_of(pack) and (outcomes or self.manifest.get("status") == "finished"):
            raise InputError(f"{self.folder.url}: {files.damage(files.results)}; {MENDS}")
        return outcomes

    def cells(self) -> Iterator[tuple[str, str]]:
        return (
            (scenario, model) for scenario in self.manifest["scenarios"] for model in self.manifest["models"]
        )

    def of_cell(self, scenario: str, model: str) -> Iterator[tuple[int, Outcome]]:
        for part, number, position in self.parts[scenario, model]:
            yield from zip(part.replicates, self.outcomes(number)[position:], strict=False)

    @cached_property
    def metric_columns(self) -> list[str]:
        """In the order in which the metrics were asked for."""
        found: dict[str, Any] = dict.fromkeys(("ari", "n_clusters"))
        for cell in self.cells():
            for _, outcome in self.of_cell(*cell):
                found.update({} if isinstance(outcome, str) else outcome)
        ranks = {name: rank for rank, name in enumerate(self.manifest["metrics"])}
        return sorted(
            found, key=lambda column: next((ranks[n] for n in metric_of(column) if n in ranks), len(ranks))
        )

    def table(self) -> tuple[list[str], Iterator[list[Any]]]:
        """The header and the rows of results.csv. A missing cell is None."""
        scenarios, models, metrics = self.manifest["scenarios"], self.manifest["models"], self.metric_columns
        of_scenario, of_model = (
            list({k: 0 for v in t.values() for k in v["varied"]}) for t in (scenarios, models)
        )
        has_files = any("files" in scenario for scenario in scenarios.values())
        varied = [*(f"scenario.{key}" for key in of_scenario), *(f"model.{key}" for key in of_model)]

        def rows() -> Iterator[list[Any]]:
            for scenario, model in self.cells():
                values = [*map(scenarios[scenario]["varied"].get, of_scenario)]
                values += map(models[model]["varied"].get, of_model)
                files = scenarios[scenario].get("files")
                for replicate, outcome in self.of_cell(scenario, model):
                    error, scores = (outcome, {}) if isinstance(outcome, str) else (None, outcome)
                    numbers = [None if math.isnan(v := scores.get(name, math.nan)) else v for name in metrics]
                    file = [files[replicate][0] if files else None] * has_files
                    yield [scenario, model, replicate, *numbers, *values, *file, error]

        return ["scenario", "model", "replicate", *metrics, *varied, *["file"] * has_files, "error"], rows()

    @cached_property
    def digest(self) -> Digest:
        digest, ranks = Digest(), {name: rank for rank, name in enumerate(self.metric_columns)}
        for cell in self.cells():
            running: dict[str, _Running] = {}
            ess = self.manifest["models"][cell[1]].get("ess")
            for _, outcome in self.of_cell(*cell):
                digest.n_fits += 1
                if isinstance(outcome, str):
                    digest.n_failed += 1
                    if len(digest.causes) < MOST_CAUSES or (*cell, outcome) in digest.causes:
                        digest.causes[*cell, outcome] += 1
                    continue
                if (rhat := outcome.get("max_rhat", outcome.get("rhat"))) is not None:
                    digest.diagnosed[cell] += 1
                    digest.unmixed[cell] += rhat > HIGH_RHAT
                    digest.n_at_limit += bool(ess) and (rhat > MOST_RHAT or outcome["min_ess"] < ess)
                for name, value in outcome.items():
                    if math.isfinite(value):
                        if name not in running:
                            running[name] = _RunningRoot() if is_rmse(name) else _Running()
                        running[name].add(value)
            for name in sorted(running, key=ranks.__getitem__):
                digest.statistics.append(Statistics(*cell, name, *running[name].figures()))
        return digest

    @property
    def level(self) -> float:
        return self.manifest.get("level", LEVEL)

    def excesses(self) -> dict[str, tuple[float, str]]:
        """By scenario, the greatest ratio of an error to its target, and the metric that has it."""
        targets, found = self.manifest.get("target_mcse", {}), dict[str, tuple[float, str]]()
        for one in self.digest.statistics if targets else ():
            error = math.inf if one.n == 1 else one.mcse
            if not error and is_coverage(one.metric):  # no interval has missed yet
                error = math.sqrt(self.level * (1 - self.level) / one.n)
            for name in targets.keys() & metric_of(one.metric):
                excess = error / targets[name], one.metric
                found[one.scenario] = max(found.get(one.scenario, excess), excess)
        return found
