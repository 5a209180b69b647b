"""What a study measures on each fit."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubnp.analysis.clustering.search import LOSSES
from gpubnp.analysis.diagnostics.quantities import array_sizes, quantities
from gpubnp.analysis.fit import Fit
from gpubnp.analysis.scores import METRICS, Scores, Truth, score_traces
from gpubnp.engine.backends.backend import Backend
from gpubnp.errors import InputError, refuse_unknown
from gpubnp.store.trace import Trace

ALWAYS = ("ari", "n_clusters")
DEFAULT = ("estimated_clusters", "rhat", "ess")
OF_OBSERVED = {
    "new_value_by_group": "predictive probability of a value that no group has shown, for each group",
    "seen_mean_by_group": "predictive mean, given a value that some group has shown, for each group",
}
RESERVED = ("scenario", "model", "replicate", "file", "error")  # the other columns of results.csv
_MEAN = re.compile(r"mean\((\w+)\)")
OwnMetric = Callable[[Fit, dict[str, Any]], Any]


@dataclass(frozen=True)
class Metrics:
    names: tuple[str, ...]
    own: Mapping[str, OwnMetric]
    loss: str

    @classmethod
    def of(cls, given: Any, loss: str) -> "Metrics":
        refuse_unknown("loss", [loss], LOSSES)
        if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
            raise InputError(f'metrics must be a list such as ["ari", "l1"], not {given!r}')
        names, known = list(ALWAYS), [*METRICS, *OF_OBSERVED]
        own: dict[str, OwnMetric] = {}
        for metric in given:
            if callable(metric):
                name = getattr(metric, "__name__", "")
                if not name.isidentifier() or name in (*known, *RESERVED, *own):
                    raise InputError(f"a metric's function needs a name of its own, not {name!r}")
                own[name] = metric
            elif not _MEAN.fullmatch(name := str(metric)):
                refuse_unknown("metric", [name], known)
            names.append(name)
        return cls(tuple(dict.fromkeys(names)), own, loss)

    @property
    def averaged(self) -> list[str]:
        """The quantities whose posterior means are wanted."""
        return [match[1] for name in self.names if (match := _MEAN.fullmatch(name))]

    def score(
        self, traces: Sequence[Trace], truths: Sequence[dict[str, Any]], backend: Backend
    ) -> list[Scores]:
        known = [Truth(*map(t.get, ("labels", "group_labels", "density", "grid"))) for t in truths]
        standard = [name for name in self.names if name in METRICS]
        found = score_traces(traces, known, standard, loss=self.loss, backend=backend)
        for scores, trace, truth in zip(found, traces, truths, strict=True):
            for name in self.averaged:
                scores.update(_posterior_means(trace, name))
            if wanted := [name for name in self.names if name in OF_OBSERVED]:
                scores.update(_of_observed(trace, wanted))
            fit = Fit(trace)
            for name, function in self.own.items():
                value = function(fit, truth)
                parts = value.items() if isinstance(value, Mapping) else [(None, value)]
                scores.update({name if key is None else f"{name}[{key}]": float(v) for key, v in parts})
        return found


def _posterior_means(trace: Trace, name: str) -> Scores:
    draws = quantities(trace, array_sizes(trace).get(name, 0))
    return {
        f"mean({name}){key.removeprefix(name)}": float(values.mean(dtype=float))
        for key, values in draws
        if key.partition("[")[0] == name
    }


def _of_observed(trace: Trace, names: list[str]) -> Scores:
    plan, data = trace.plan, trace.plan.data
    if plan.model.likelihood.support != "labels":
        return {}
    values = np.unique(data.y)
    weights = np.exp(trace.states("log_weights")[:, :, : len(values)].astype(float)).mean(axis=(0, 1))
    seen = weights.sum(axis=0)
    means = values @ weights / seen if data.categories is None else np.full_like(seen, np.nan)
    found = dict(zip(OF_OBSERVED, (1 - seen, means), strict=True))
    return {
        f"{name.removesuffix('_by_group')}[{group}]": float(value)
        for name in names
        for group, value in zip(data.groups, found[name], strict=True)
    }


def metric_of(column: str) -> tuple[str, ...]:
    """The names under which a column such as `ari[2]` may have been asked for."""
    stem, bracket, _ = column.partition("[")
    return (f"{stem}_by_group", stem) if bracket else (stem,)


def meaning(column: str) -> str:
    known = METRICS | OF_OBSERVED
    return next((known[name] for name in metric_of(column) if name in known), "")
