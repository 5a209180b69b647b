"""What a study measures on each fit."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from gpubnp.analysis.clustering.search import LOSSES
from gpubnp.analysis.diagnostics.quantities import array_sizes, quantities, scalars
from gpubnp.analysis.diagnostics.rhats import rhats
from gpubnp.analysis.diagnostics.stopping import worst_of
from gpubnp.analysis.fit import Fit
from gpubnp.analysis.scores import METRICS, Scores, Truth, score_traces
from gpubnp.checks import real_number
from gpubnp.data.dataset import Dataset
from gpubnp.engine.backends.backend import Backend
from gpubnp.errors import InputError, refuse_unknown
from gpubnp.store.trace import Trace
from gpubnp.studies.functions import BadReturn, Finder, call_own
from gpubnp.studies.scoring.bands import OF_BANDS, band_scores, curves_of, posterior_curves
from gpubnp.studies.scoring.estimands import MEASURES, as_interval, measures, posterior_interval
from gpubnp.studies.scoring.outside_fit import NotGiven, OutsideFit, checked_labels

ALWAYS = ("ari", "n_clusters")
DEFAULT = ("estimated_clusters", "rhat", "ess")
OF_OBSERVED = {
    "new_value_by_group": "predictive probability of a value that no group has shown, for each group",
    "seen_mean_by_group": "predictive mean, given a value that some group has shown, for each group",
}
OF_TIME = {
    "seconds": "time of the sampling, or of an outside method's call",
    "ess_per_second": "effective draws a second of the number of clusters",
}
DIAGNOSTICS = ("max_rhat", "min_ess", "warmup", "thin")  # they come unasked; the last three with `ess`
KNOWN = METRICS | OF_OBSERVED | OF_TIME | OF_BANDS
KNOWN |= {f"{name}_by_group": f"{text}, within each group" for name, text in OF_BANDS.items()}
RESERVED = ("scenario", "model", "replicate", "file", "error")  # the other columns of results.csv
LEVEL = 0.95
_OF_QUANTITY = re.compile(rf"(mean|{'|'.join(MEASURES)})\((\w+)\)")


@dataclass(frozen=True)
class Metrics:
    names: tuple[str, ...]
    own: Mapping[str, Callable[[Any, dict[str, Any]], Any]]
    estimates: Mapping[str, Callable[[Fit], Any]]  # of quantities that are not traced
    loss: str
    level: float  # of intervals and bands

    @classmethod
    def of(cls, tables: Mapping[str, Any], finder: Finder) -> "Metrics":
        given, estimates = tables.get("metrics", DEFAULT), tables.get("estimates", {})
        refuse_unknown("loss", [loss := tables.get("loss", "vi")], LOSSES)
        if not 0 < (level := real_number("level", tables.get("level", LEVEL))) < 1:
            raise InputError(f"level must be between 0 and 1, such as 0.95, not {level!r}")
        if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
            raise InputError(f'metrics must be a list such as ["ari", "l1"], not {given!r}')
        if not isinstance(estimates, Mapping):
            raise InputError(f"estimates must be a table of functions by name, not {estimates!r}")
        names, own = list(ALWAYS), {}
        for metric in given:
            if callable(metric) or ":" in str(metric):
                function = finder.function(metric)
                name = getattr(metric, "__name__", "") if callable(metric) else metric.partition(":")[2]
                if not name.isidentifier() or name in (*METRICS, *OF_OBSERVED, *RESERVED, *names):
                    raise InputError(f"a metric's function needs a name of its own, not {name!r}")
                own[name] = function
            elif not _OF_QUANTITY.fullmatch(name := str(metric)):
                refuse_unknown("metric", [name], KNOWN)
            names.append(name)
        estimates = {name: finder.function(function) for name, function in estimates.items()}
        return cls(tuple(dict.fromkeys(names)), own, estimates, loss, level)

    @property
    def description(self) -> dict[str, Any]:
        """For the manifest."""
        level = {} if self.level == LEVEL else {"level": self.level}
        return {"metrics": self.names, "loss": self.loss, **level}

    def quantities(self, *kinds: str) -> list[str]:
        """Those whose `mean`, `bias` and so on are wanted."""
        return list(dict.fromkeys(name for kind, name in self._of_quantities if kind in kinds))

    @cached_property
    def _of_quantities(self) -> list[tuple[str, ...]]:
        return [match.groups() for match in map(_OF_QUANTITY.fullmatch, self.names) if match]

    @cached_property
    def _stems(self) -> set[str]:
        return {name.removesuffix("_by_group") for name in self.names if name not in self.own}

    def wants(self, *names: str) -> bool:
        return not self._stems.isdisjoint(names)

    def score(
        self, traces: Sequence[Trace], truths: Sequence[dict[str, Any]], backend: Backend
    ) -> list[Scores]:
        """The times are left for `timed` to fill in."""
        pairs = list(zip(traces, truths, strict=True))
        known = [self._checked(truth, trace.plan.data) for trace, truth in pairs]
        standard = [name for name in self.names if name in METRICS] + ["ess"] * self.wants("ess_per_second")
        found = score_traces(traces, known, standard, loss=self.loss, backend=backend)
        each = zip(found, _diagnostics(traces, backend), traces, truths, strict=True)
        return [self._of_fit(*one) for one in each]

    def _of_fit(self, scores: Scores, diagnostics: Scores, trace: Trace, truth: dict[str, Any]) -> Scores:
        fit = Fit(trace)
        if self.wants("ess_per_second"):
            scores["ess_per_second"] = scores["ess"] if "ess" in self.names else scores.pop("ess")
        for name in self.quantities("mean"):
            scores |= _posterior_means(trace, name)
        if wanted := [name for name in self.names if name in OF_OBSERVED]:
            scores |= _of_observed(trace, wanted)
        more: Scores = {}
        if self.wants(*OF_BANDS):
            more |= band_scores(fit.data, posterior_curves(trace, self.level), truth.get("density"))
        for name in self.quantities(*MEASURES):
            if name in self.estimates:
                given = call_own(self.estimates[name], fit)
                more |= measures(name, as_interval(f"the estimate of {name}", given), truth)
            else:
                more |= measures(name, posterior_interval(trace, name, self.level), truth)
        scores |= self._wanted(more) | diagnostics
        for name in self.own:
            scores |= self._own_scores(name, fit, truth)
        return scores

    def score_outside(self, fit: OutsideFit, truth: dict[str, Any]) -> Scores:
        self._checked(truth, fit.data)
        found = fit.scores(truth, self.wants("l1", "j_divergence"))
        if self.wants(*OF_BANDS):
            found |= band_scores(fit.data, fit.curves, truth.get("density"))
        for name in self.quantities("mean", *MEASURES):
            if interval := fit.estimate(name):
                found |= measures(name, interval, truth) | {f"mean({name})": float(interval.estimate.mean())}
        scores = dict.fromkeys(ALWAYS, math.nan) | self._wanted(found)
        for name in self.own:
            with suppress(NotGiven):
                scores |= self._own_scores(name, fit, truth)
        return scores

    def timed(self, scores: Scores, seconds: float) -> Scores:
        if self.wants("ess_per_second") and "ess_per_second" in scores:
            scores = scores | {"ess_per_second": scores["ess_per_second"] / seconds}
        return scores | {"seconds": seconds} if self.wants("seconds") else scores

    def _wanted(self, scores: Scores) -> Scores:
        built_in = set(self.names) - self.own.keys()
        return {column: value for column, value in scores.items() if metric_of(column)[0] in built_in}

    def _checked(self, truth: Mapping[str, Any], data: Dataset) -> Truth:
        """A scenario's function may have got it wrong. Only what the metrics read matters."""
        if "labels" in truth:
            checked_labels("the true labels", truth["labels"], len(data), "observations")
        if "group_labels" in truth:
            checked_labels("the true group_labels", truth["group_labels"], len(data.groups), "groups")
        if "density" in truth and self.wants("l1", "j_divergence", *OF_BANDS):
            if not callable(truth["density"]):
                raise BadReturn(
                    "the true density must be a function from points to [group, point], "
                    f"not {type(truth['density']).__name__}"
                )
            if data.y.ndim == 1:
                points = np.resize(data.y, 3 + (len(data.groups) == 3))  # so that a transpose shows
                curves_of("the true density", truth["density"], len(data.groups))(np.arange(1), points)
        return Truth(*map(truth.get, ("labels", "group_labels", "density", "grid")))

    def _own_scores(self, name: str, fit: Fit | OutsideFit, truth: dict[str, Any]) -> Scores:
        value, scores = call_own(self.own[name], fit, truth), {}
        for key, part in value.items() if isinstance(value, Mapping) else [(None, value)]:
            try:
                scores[name if key is None else f"{name}[{key}]"] = float(part)
            except (TypeError, ValueError):
                kind = type(part).__name__
                raise BadReturn(
                    f"the metric {name} must return a number or a dict of them, not {kind}"
                ) from None
        return scores


def _diagnostics(traces: Sequence[Trace], backend: Backend) -> list[Scores]:
    own = [[] if trace.plan.settings.ess else list(scalars(trace).values()) for trace in traces]
    found = iter(rhats([draws for some in own for draws in some], backend).tolist())
    return [
        {"max_rhat": max((r for r in islice(found, len(some)) if not math.isnan(r)), default=math.nan)}
        if some
        else _of_rounds(trace)
        for trace, some in zip(traces, own, strict=True)
    ]


def _of_rounds(trace: Trace) -> Scores:
    settings, worst = trace.plan.settings, worst_of(trace)
    return dict(zip(DIAGNOSTICS, (worst.rhat, worst.ess, settings.warmup, settings.thin), strict=True))


def _posterior_means(trace: Trace, name: str) -> Scores:
    draws = quantities(trace, array_sizes(trace).get(name, 0))
    return {
        f"mean({name}){key.removeprefix(name)}": float(values.mean(dtype=float))
        for key, values in draws
        if key.partition("[")[0] == name
    }


def _of_observed(trace: Trace, names: list[str]) -> Scores:
    plan, data = trace.plan, trace.plan.data
    if plan.model.likelihood.allocation_steps():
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


def is_rmse(column: str) -> bool:
    return column.startswith("rmse(")


def is_coverage(column: str) -> bool:
    return column.startswith("coverage(") or column.partition("[")[0] == "density_coverage"


def meaning(column: str) -> str:
    if (match := _OF_QUANTITY.fullmatch(column)) and match[1] in MEASURES:
        return MEASURES[match[1]]
    return next((KNOWN[name] for name in metric_of(column) if name in KNOWN), "")
