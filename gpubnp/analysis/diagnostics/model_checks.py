"""Warnings about the model: answers that would mislead however well the chains have mixed."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np
from scipy import special

from gpubnp.analysis.diagnostics.convergence import Convergence
from gpubnp.analysis.diagnostics.warnings import warnings_of
from gpubnp.analysis.points import column_index, value_names, values_of
from gpubnp.analysis.prediction import curves
from gpubnp.analysis.safe_text import format_number
from gpubnp.analysis.states import States
from gpubnp.errors import InputError
from gpubnp.likelihoods.observed import Observed
from gpubnp.store.trace import Trace

# These keep the checks quick after any run.
MOST_STATES, MOST_COLUMNS, MOST_GROUPS, N_EVENTS = 200, 4, 200, 19
LEAST_GAP, LEAST_ERRORS = 0.05, 3  # a gap between two shares counts if it passes both
LEAST_OFFSET = 0.25  # of a covariate's mean from 0, in its standard deviations
FALSE_ALARM = 0.01


def all_warnings(trace: Trace, diagnosed: Mapping[str, Convergence] | None = None) -> list[str]:
    """About the chains, the truncation and the model."""
    return [*warnings_of(trace, diagnosed), *about_new_group(trace), *about_covariates(trace)]


def about_new_group(trace: Trace) -> list[str]:
    """Says so if a new group's chance of some event is further from the data's than the groups explain."""
    data, prior, states = trace.plan.data, trace.plan.model.prior, States(trace, MOST_STATES)
    if len(data.groups) < 2:
        return []
    found: list[tuple[float, str]] = []
    with suppress(InputError):  # the model may have no new group, or no distribution function
        found += _value_gaps(states) if states.labels_are_known else _tail_gaps(states)
    if not found:
        return []
    cause = "Rely on the fitted groups, or fit"
    if prior.has_symmetric_weights:
        cause = f"Under {prior.name} a new group weighs all clusters alike; to predict one, fit"
    other = "corm" if prior.name in ("hdp", "hngg", "hcrv") else "hdp"
    return [
        f"The prediction for a new group is far from the pooled data: it gives {max(found)[1]}. "
        f"{cause} a prior that learns the weights, such as {other}. The fitted groups are not affected."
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


def about_covariates(trace: Trace) -> list[str]:
    """Says so if the slopes on a covariate that is not centred differ from those within the groups."""
    data, posterior = trace.plan.data, trace.draws["posterior"]
    if (x := data.covariates) is None or "beta" not in posterior:
        return []
    offset = np.flatnonzero(np.abs(x.mean(axis=0)) > LEAST_OFFSET * x.std(axis=0))
    if not offset.size:
        return []
    groups = np.argsort(-np.bincount(data.group_index), kind="stable")[:MOST_GROUPS]
    slopes = np.asarray(posterior["beta"].values[:, :: trace.plan.state_every]).mean(axis=(0, 1))[groups]
    within, errors = _within_slopes(trace, groups)
    found = []
    for p in offset:
        z = np.nan_to_num((slopes[:, p] - within[:, p]) / errors[:, p])
        if (z**2).sum() > special.chdtri(max(1, np.count_nonzero(z)), FALSE_ALARM / len(offset)):
            j, name = np.abs(z).argmax(), np.asarray(data.covariate_names)[p]
            ours, theirs = (format_number(one[j, p], errors[j, p]) for one in (slopes, within))
            found.append(
                f"The covariate {name} is not centred (its mean is {format_number(x[:, p].mean())}), so its "
                f"slopes also absorb the groups' means: in group {data.groups[groups[j]]} the slope is "
                f"{ours}, but least squares within the group gives {theirs} ± "
                f"{format_number(errors[j, p])}. Fit again with --centre, or centre=True."
            )
    return found


def _within_slopes(trace: Trace, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Least squares with an intercept for each group, and standard errors, as [group, covariate].

    An error is the larger of the usual one and that which allows for units. NaN is where a group cannot tell.
    """
    data = trace.plan.data
    assert data.covariates is not None
    scales = trace.plan.encoding.scaling.covariate_scale
    slopes, usual, robust = np.full((3, len(groups), len(scales)), np.nan)
    squares = freedom = 0.0
    for j, group in enumerate(groups):
        own = np.flatnonzero(data.group_index == group)
        x, y = data.covariates[own] / scales, data.y[own] - data.y[own].mean()
        x = np.where(np.ptp(x, axis=0) > 0, x - x.mean(axis=0), 0)
        influence = np.linalg.pinv(x, 1e-9)
        told, fitted = (influence * x.T).sum(axis=1), influence @ y
        residuals = y - x @ fitted
        units = np.arange(len(own)) if data.unit_index is None else data.unit_index[own]
        slopes[j], usual[j] = np.where(told > 1 - 1e-6, fitted, np.nan), (influence**2).sum(axis=1)
        robust[j] = [(np.bincount(units, one * residuals) ** 2).sum() for one in influence]
        squares, freedom = squares + residuals @ residuals, freedom + len(own) - 1 - told.sum()
    variances = np.maximum(robust, usual * squares / max(freedom, 1))
    return slopes / scales, np.where((variances > 0) & (freedom > 10), np.sqrt(variances), np.nan) / scales
