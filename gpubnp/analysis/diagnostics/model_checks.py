"""Warnings about the model: answers that would mislead however well the chains have mixed."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from gpubnp.analysis.diagnostics.centring import about_covariates
from gpubnp.analysis.diagnostics.collinearity import about_collinearity
from gpubnp.analysis.diagnostics.convergence import Convergence
from gpubnp.analysis.diagnostics.warnings import warnings_of
from gpubnp.analysis.points import column_index, value_names, values_of
from gpubnp.analysis.prediction import curves
from gpubnp.analysis.safe_text import format_number
from gpubnp.analysis.states import States
from gpubnp.errors import InputError
from gpubnp.likelihoods.observed import Observed
from gpubnp.model.rounding import short_scale
from gpubnp.store.trace import Trace

# These keep the checks quick after any run.
MOST_STATES, MOST_COLUMNS, N_EVENTS = 200, 4, 19
LEAST_GAP, LEAST_ERRORS = 0.05, 3  # a gap between two shares counts if it passes both


def all_warnings(trace: Trace, diagnosed: Mapping[str, Convergence] | None = None) -> list[str]:
    """About the chains, the truncation and the model."""
    return [
        *about_scales(trace),
        *about_exact_values(trace),
        *about_collinearity(trace),
        *warnings_of(trace, diagnosed),
        *about_new_group(trace),
        *about_covariates(trace),
    ]


def about_new_group(trace: Trace) -> list[str]:
    """Says so if a new group's chance of some event is further from the data's than the groups explain."""
    data, prior, states = trace.plan.data, trace.plan.model.prior, States(trace, MOST_STATES)
    if len(data.groups) < 2:
        return []
    found: list[tuple[float, str]] = []
    with suppress(InputError):  # the model may have no new group, or no distribution function
        found += _value_gaps(states) if states.labels_are_known else _tail_gaps(states)
    # A prior that learns the weights shrinks them on purpose where there are few groups.
    if not found or max(found)[0] < LEAST_GAP * (1 if prior.has_symmetric_weights else 2):
        return []
    cause = (
        f"With these {len(data.groups):,} groups it leans on the prior; if all groups are alike, fit pooled"
    )
    if prior.has_symmetric_weights:
        cause = (
            f"Under {prior.name} a new group weighs all clusters alike; to predict one, fit a prior that "
            "learns the weights, such as hdp"
        )
    return [
        f"The prediction for a new group is far from the pooled data: it gives {max(found)[1]}. {cause}. "
        "The fitted groups are not affected."
    ]


def _tail_gaps(states: States) -> Iterator[tuple[float, str]]:
    data = states.trace.plan.data
    for name in value_names(data)[:MOST_COLUMNS]:
        column = column_index(data, None if data.columns is None else name)
        curves.require_shared_atoms(states, column)
        y = values_of(data, column)
        y, group = y[~np.isnan(y)], data.group_index[~np.isnan(y)]
        values = np.unique(np.quantile(y, (np.arange(N_EVENTS) + 1) / (N_EVENTS + 1), method="lower"))
        # Half way to the next value, or a rounded value's ties would all fall on one side.
        if not (values := values[values < y.max()]).size:
            continue
        cuts = (values + [y[y > value].min() for value in values]) / 2
        counts = _counts(group, np.searchsorted(cuts, y), len(cuts) + 1)
        above = counts[:, :0:-1].cumsum(axis=1)[:, ::-1]
        predicted = curves.exceedance(states, "new_group", cuts, column, 0.5)[0, 0]
        events = [f"{name} > {format_number(cut, float(y.std()))}" for cut in cuts]
        yield from _gaps(events, predicted, above, counts.sum(axis=1))


def _value_gaps(states: States) -> Iterator[tuple[float, str]]:
    data = states.trace.plan.data
    counts = _counts(data.group_index, Observed.labels(data), int(states["n_clusters"][0]))
    common = np.argsort(-counts.sum(axis=0), kind="stable")[:N_EVENTS]
    predicted = np.exp([states.log_weights(i, "new_group")[common, 0] for i in range(len(states))])
    events = [f"{value_names(data)[0]} = {value}" for value in Observed.values(data)[common]]
    return _gaps(events, predicted.mean(axis=0), counts[:, common], counts.sum(axis=1))


def _counts(group: np.ndarray, bins: np.ndarray, n_bins: int) -> np.ndarray:
    """As [group, bin], for the groups that have a value."""
    size = (int(group.max()) + 1) * n_bins
    counts = np.bincount(group.astype(np.int64) * n_bins + bins, minlength=size).reshape(-1, n_bins)
    return counts[counts.any(axis=1)]


def _gaps(
    events: list[str], predicted: np.ndarray, counts: np.ndarray, sizes: np.ndarray
) -> Iterator[tuple[float, str]]:
    """A prediction between the pooled share and the mean of the groups' shares is right by one of them."""
    shares, pooled = counts / sizes[:, None], counts.sum(axis=0) / sizes.sum()
    ends = np.sort([pooled, shares.mean(axis=0)], axis=0)
    gaps = np.abs(predicted - np.clip(predicted, *ends))
    between = shares.var(axis=0) / max(1, len(shares) - 1)
    errors = np.sqrt(np.maximum(between, np.maximum(pooled * (1 - pooled), 0.1) / sizes.sum()))
    for i in np.flatnonzero((gaps > LEAST_GAP) & (gaps > LEAST_ERRORS * errors)):
        yield gaps[i], f"{events[i]} a chance of {predicted[i]:.0%}, against {pooled[i]:.0%} seen"


def about_scales(trace: Trace) -> Iterator[str]:
    data = trace.plan.data
    if not trace.plan.model.likelihood.narrows_by:
        return
    names = [data.value_name or "y"] if data.columns is None else data.columns
    suited = "observed" if data.columns is None else "categorical"
    for name, y in zip(names, data.y.reshape(len(data), -1).T, strict=True):
        if (values := short_scale(y)) is not None:
            *others, last = (f"{value:.10g}" for value in values)
            yield (
                f"The column {name} has only the values {', '.join(others)} and {last}, too few for clusters "
                f"or a density to mean much; the likelihood {suited} gives each value's probability."
            )


def about_exact_values(trace: Trace) -> Iterator[str]:
    """Values on a grid form pairs that lie exactly on a line, to which rho = 1 or -1 gives all its mass."""
    data, likelihood = trace.plan.data, trace.plan.model.likelihood
    if likelihood.support != "mixed":
        return
    remedy = "If the values are rounded, fit correlated_normal; if they are labels, fit observed."
    if shared := len(np.intersect1d(*(data.y[data.group_index == j] for j in (0, 1)))):
        yield (
            f"The two groups have {shared:,} value{'s' * (shared > 1)} in common. Under {likelihood.name} "
            f"that happens only if rho is 1, so it draws rho towards 1. {remedy}"
        )
    elif likelihood.is_random("rho") and (np.abs(trace.posterior("rho")) > 0.9999).mean() > 0.05:
        yield f"Many draws of rho are at 1 or -1, as when the values lie on a grid. {remedy}"
