"""Scores of many fits at once, some against a known truth. A study calls this for each batch."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpubnp.analysis.clustering.agreement import compare_densities, compare_partitions
from gpubnp.analysis.clustering.partition import group_label_draws
from gpubnp.analysis.clustering.search import LOSSES, best_partitions, expected_losses
from gpubnp.analysis.diagnostics.convergence import bulk_ess_of_counts
from gpubnp.analysis.diagnostics.quantities import count_distinct
from gpubnp.analysis.diagnostics.rhats import rhats
from gpubnp.analysis.label_draws import LabelDraws
from gpubnp.analysis.points import default_grid, grid_data, quadrature_weights
from gpubnp.analysis.prediction.grid import ROUGH, refined
from gpubnp.analysis.prediction.ordinates import criteria, ordinates_of
from gpubnp.analysis.states import States
from gpubnp.engine.backends.backend import Backend
from gpubnp.errors import InputError, refuse_unknown
from gpubnp.store.trace import Trace

GRID_POINTS = 400
BATCH_VALUES = 1 << 26  # [state, row] values of the fits that are scored together
DENSITY_VALUES, FEWEST_STATES = 250_000, 100  # a mean density uses so many [state, point] values, or states
_OF_ESTIMATE = {
    "estimated_clusters": "clusters in the estimated partition",
    "ari": "adjusted Rand index of the estimated partition",
    "rand": "Rand index of the estimated partition",
    "vi": "variation of information of the estimated partition, in bits",
    "nvi": "variation of information over log n",
}
_OF_DRAWS = {"cce": "co-clustering error", "mean_rand": "posterior mean of the Rand index"}
_OF_DENSITY = {
    "l1": "L1 distance from the true density",
    "j_divergence": "J-divergence from the true density",
}
_OF_GROUPS = {
    "group_clusters": "clusters in the estimated partition of the groups",
    **{f"group_{name}": f"{_OF_ESTIMATE[name]}, for the groups" for name in ("ari", "vi", "nvi")},
}
_CRITERIA = {
    "lpml": "log pseudo-marginal likelihood",
    "alcpo": "average log conditional predictive ordinate",
    "mlcpo": "median log conditional predictive ordinate",
    "waic": "WAIC, on the deviance scale",
}
_PER_GROUP = {"n_clusters": "posterior mean number of clusters"} | _OF_ESTIMATE | _OF_DRAWS | _OF_DENSITY
METRICS = {
    **_PER_GROUP,
    **_OF_GROUPS,
    **_CRITERIA,
    "rhat": "R-hat of the number of clusters",
    "ess": "bulk effective sample size of the number of clusters",
    **{f"{name}_by_group": f"{text}, within each group" for name, text in _PER_GROUP.items()},
}


@dataclass(frozen=True)
class Truth:
    labels: np.ndarray | None = None  # of each observation
    group_labels: np.ndarray | None = None
    density: Callable[[np.ndarray], np.ndarray] | None = None  # from points to [group, point]
    grid: np.ndarray | None = None  # where densities are compared; by default around the data


Scores = dict[str, float]


@dataclass(frozen=True)
class _Clustering:
    """Something to cluster, and where its scores go."""

    draws: LabelDraws
    true: np.ndarray | None
    scores: Scores
    suffix: str = ""


def score_traces(
    traces: Sequence[Trace],
    truths: Sequence[Truth | None],
    names: Iterable[str],
    *,
    loss: str = "vi",
    backend: Backend | None = None,
) -> list[Scores]:
    """The metrics `names` of each fit. One that its truth or its model cannot give is NaN."""
    names = list(names)
    refuse_unknown("metric", names, METRICS)
    refuse_unknown("loss", [loss], LOSSES)
    scores: list[Scores] = []
    fits: list[_Scored] = []
    held, least = 0, 4 * DENSITY_VALUES * any(name.startswith(tuple(_OF_DENSITY)) for name in names)
    for trace, truth in zip(traces, truths, strict=True):
        fits.append(_Scored(States(trace), truth or Truth(), {}))
        held += max(len(fits[-1].states) * len(trace.plan.data), least)
        if held >= BATCH_VALUES:
            scores, fits, held = scores + _score_batch(fits, names, loss, backend), [], 0
    return scores + _score_batch(fits, names, loss, backend)


def _score_batch(fits: list["_Scored"], names: list[str], loss: str, backend: Backend | None) -> list[Scores]:
    wanted = set(names)
    by_group = {name.removesuffix("_by_group") for name in names if name.endswith("_by_group")}
    if wanted & {*_OF_ESTIMATE, *_OF_DRAWS}:
        _score_clusterings([fit.whole() for fit in fits], wanted, loss, backend)
    if by_group - {*_OF_DENSITY}:
        _score_clusterings([one for fit in fits for one in fit.each_group()], by_group, loss, backend)
    if wanted & {*_OF_GROUPS}:
        _score_groups(fits, loss, backend)
    smooth = [fit for fit in fits if not fit.states.has_point_masses]
    if (wanted | by_group) & {*_OF_DENSITY}:
        _score_densities([fit for fit in smooth if fit.truth.density and fit.data.y.ndim == 1], backend)
    if wanted & {*_CRITERIA}:
        pairs = [(fit.states, fit.data) for fit in smooth]
        for fit, found in zip(smooth, ordinates_of(pairs, backend), strict=True):
            fit.scores.update(criteria(found))
    for name, of_counts in (("rhat", partial(rhats, backend=backend)), ("ess", bulk_ess_of_counts)):
        if name in wanted:
            for fit, value in zip(fits, of_counts([fit.counts for fit in fits]).tolist(), strict=True):
                fit.scores[name] = value
    return [fit.finish(names) for fit in fits]


class _Scored:
    def __init__(self, states: States, truth: Truth, scores: Scores) -> None:
        self.states, self.truth, self.scores = states, truth, scores
        self.trace, self.plan, self.data = states.trace, states.trace.plan, states.trace.plan.data
        self.counts = self.trace.posterior("n_clusters")
        self.true = _checked("labels", truth.labels, len(self.data), "observations")
        self.true_groups = _checked("group_labels", truth.group_labels, len(self.data.groups), "groups")
        if self.true is not None and (rows := self.plan.encoding.row_of_observation) is not None:
            self.true = self.true[np.unique(rows, return_index=True)[1]]

    def whole(self) -> _Clustering:
        return _Clustering(self.states.labels_as_held, self.true, self.scores)

    def each_group(self) -> Iterator[_Clustering]:
        layout = self.plan.layout
        for label, rows in zip(
            self.data.groups, np.split(layout.order, layout.group_start[1:-1]), strict=True
        ):
            true = None if self.true is None else self.true[rows]
            yield _Clustering(
                LabelDraws(self.states.labels_as_held.labels[:, rows]), true, self.scores, f"[{label}]"
            )

    def finish(self, names: list[str]) -> Scores:
        self.scores["n_clusters"] = float(self.counts.sum() / self.counts.size)
        keys = []
        for name in names:
            stem = name.removesuffix("_by_group")
            keys += [name] if stem == name else [f"{stem}[{label}]" for label in self.data.groups]
        return {key: self.scores.get(key, np.nan) for key in keys}


def _checked(name: str, labels: np.ndarray | None, size: int, items: str) -> np.ndarray | None:
    if labels is not None and np.shape(labels) != (size,):
        raise InputError(
            f"{name} must have one for each of the {size:,} {items}, not shape {np.shape(labels)}"
        )
    return None if labels is None else np.asarray(labels)


def _score_clusterings(
    items: list[_Clustering], wanted: set[str], loss: str, backend: Backend | None
) -> None:
    def record(item: _Clustering, values: Scores) -> None:
        item.scores.update({name + item.suffix: value for name, value in values.items()})

    known = [item for item in items if item.true is not None]
    if "n_clusters" in wanted:
        for item in (item for item in items if item.suffix):
            record(item, {"n_clusters": float(count_distinct(item.draws.labels).mean())})
    if wanted & {*_OF_ESTIMATE}:
        searched = items if "estimated_clusters" in wanted else known
        estimates = best_partitions([item.draws for item in searched], loss, backend=backend)
        for item, estimate in zip(searched, estimates, strict=True):
            record(item, {"estimated_clusters": float(estimate.labels.max() + 1)})
            if item.true is not None:
                record(item, compare_partitions(item.true, estimate.labels))
    if wanted & {*_OF_DRAWS}:
        # The true co-clustering matrix holds only 0 and 1, so its distance from the posterior's is
        # twice the expected number of pairs on which a draw errs.
        truths = [np.asarray(item.true) for item in known]
        errors = expected_losses([item.draws for item in known], truths, "binder", backend)
        for item, pairs in zip(known, errors, strict=True):
            n = item.draws.n_items
            record(item, {"cce": 2 * pairs / n, "mean_rand": 1 - pairs / max(n * (n - 1) / 2, 1)})


def _score_groups(fits: list[_Scored], loss: str, backend: Backend | None) -> None:
    nested = [fit for fit in fits if "group_labels" in fit.states.dims]
    items = [_Clustering(group_label_draws(fit.trace), fit.true_groups, {}) for fit in nested]
    _score_clusterings(items, {"estimated_clusters"}, loss, backend)
    for fit, item in zip(nested, items, strict=True):
        fit.scores.update({f"group_{k.removeprefix('estimated_')}": v for k, v in item.scores.items()})


def _grid(fit: _Scored) -> np.ndarray:
    """Finer about the fit's peaks, if the plain one misses the truth's mass."""
    assert fit.truth.density
    grid = default_grid(fit.plan, None, GRID_POINTS)
    true = np.asarray(fit.truth.density(grid), float)
    if true.shape[-1:] != grid.shape or np.abs(true @ quadrature_weights(fit.plan, grid) - 1).max() < ROUGH:
        return grid
    return refined(fit.states, np.arange(len(fit.data.groups)), None, grid, widen=False)


def _score_densities(fits: list[_Scored], backend: Backend | None) -> None:
    grids, pairs = [], []
    for fit in fits:
        grid = _grid(fit) if fit.truth.grid is None else np.sort(np.ravel(fit.truth.grid))
        points = grid_data(fit.data, np.arange(len(fit.data.groups)), grid, None)
        grids.append(grid)
        pairs.append((States(fit.trace, max(FEWEST_STATES, DENSITY_VALUES // len(points))), points))
    for fit, grid, ordinates in zip(fits, grids, ordinates_of(pairs, backend), strict=True):
        assert fit.truth.density
        log_estimate = ordinates.log_predictive.reshape(-1, len(grid))
        true = np.asarray(fit.truth.density(grid), float)
        if true.shape not in (log_estimate.shape, grid.shape):
            raise InputError(
                f"density must give [group, point], of shape {log_estimate.shape}, not {true.shape}"
            )
        true = np.broadcast_to(true, log_estimate.shape)
        for name, values in compare_densities(true, log_estimate, quadrature_weights(fit.plan, grid)).items():
            fit.scores[name] = float(values.mean())
            fit.scores.update(
                {f"{name}[{g}]": float(v) for g, v in zip(fit.data.groups, values, strict=True)}
            )


def scorable(truth: Truth) -> list[str]:
    """The metrics that need this truth."""
    names = [*_OF_ESTIMATE, *_OF_DRAWS] if truth.labels is not None else []
    names += [*_OF_GROUPS] if truth.group_labels is not None else []
    names += [*_OF_DENSITY] if truth.density is not None else []
    if not names:
        raise InputError("a score needs a truth: give labels, density or group_labels")
    return names
