"""The warning about covariates that are not centred.

Groups share their atoms, which are levels where the covariates are 0. If that is far from the data, a group
can shift its level by tilting its slope.
"""

import numpy as np

from gpubnp.analysis.safe_text import format_number
from gpubnp.store.trace import Trace

MOST_GROUPS = 200  # the largest, to stay quick
LEAST_OFFSET = 0.25  # of a covariate's mean from 0, in its standard deviations
FALSE_ALARM = 0.005  # of each test


def about_covariates(trace: Trace) -> list[str]:
    """Says so if the groups' slopes are bent from those within them, or their levels at a far 0 differ."""
    data, posterior = trace.plan.data, trace.draws["posterior"]
    if (x := data.covariates) is None or "beta" not in posterior:
        return []
    means, sds = x.mean(axis=0), x.std(axis=0)
    if not (offset := np.flatnonzero(np.abs(means) > LEAST_OFFSET * sds)).size:
        return []
    groups = np.argsort(-np.bincount(data.group_index), kind="stable")[:MOST_GROUPS]
    slopes = np.asarray(posterior["beta"].values[:, :: trace.plan.state_every]).mean(axis=(0, 1))[groups]
    levels, within, errors = _within_groups(trace, groups)
    found = []
    for p in offset:
        bends, error, chance = slopes[:, p] - within[:, p], errors[:, p], FALSE_ALARM / len(offset)
        if x[:, p].min() <= 0 <= x[:, p].max():  # then a bend that all groups share has another cause
            matters = _differ(bends, error, chance, about=None)
        else:
            at_zero = levels - within[:, p] * means[p]
            matters = _differ(bends, error, chance, about=0) or _differ(
                at_zero, error * np.hypot(means[p], sds[p]), chance, about=None
            )
        if matters:
            j, name = np.nanargmax(np.abs(bends / error)), np.asarray(data.covariate_names)[p]
            ours, theirs = (format_number(one[j, p], error[j]) for one in (slopes, within))
            found.append(
                f"The covariate {name} is not centred (its mean is {format_number(means[p])}), so its slopes "
                f"can absorb the groups' means: in group {data.groups[groups[j]]} the slope is {ours}, and "
                f"least squares within the group gives {theirs} ± {format_number(error[j])}. "
                "Fit again with --centre, or centre=True."
            )
    return found


def _differ(values: np.ndarray, errors: np.ndarray, chance: float, about: float | None) -> bool:
    """A chi-squared test of whether they all equal `about`, or else each other."""
    from scipy import special

    known = np.isfinite(values / errors)
    values, weights = values[known], errors[known] ** -2.0
    if (freedom := len(values) - (about is None)) < 1:
        return False
    centre = np.average(values, weights=weights) if about is None else about
    return bool(weights @ (values - centre) ** 2 > special.chdtri(freedom, chance))


def _within_groups(trace: Trace, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each group's level at the mean covariates, and its least-squares slopes with their standard errors.

    An error is the larger of the usual one and that which allows for units. NaN is where a group cannot tell.
    """
    data = trace.plan.data
    assert data.covariates is not None
    scales = trace.plan.encoding.scaling.covariate_scale
    design, levels = (data.covariates - data.covariates.mean(axis=0)) / scales, np.empty(len(groups))
    slopes, usual, robust = np.empty((3, len(groups), len(scales)))
    squares = freedom = 0.0
    for j, group in enumerate(groups):
        own = np.flatnonzero(data.group_index == group)
        centre, y = design[own].mean(axis=0), data.y[own] - data.y[own].mean()
        x = np.where(np.ptp(design[own], axis=0) > 0, design[own] - centre, 0)
        influence = np.linalg.pinv(x, 1e-9)
        told, fitted = (influence * x.T).sum(axis=1), influence @ y
        residuals, levels[j] = y - x @ fitted, data.y[own].mean() - centre @ fitted
        units = np.arange(len(own)) if data.unit_index is None else data.unit_index[own]
        slopes[j], usual[j] = np.where(told > 1 - 1e-6, fitted, np.nan), (influence**2).sum(axis=1)
        robust[j] = [(np.bincount(units, one * residuals) ** 2).sum() for one in influence]
        squares, freedom = squares + residuals @ residuals, freedom + len(own) - 1 - told.sum()
    variances = np.maximum(robust, usual * squares / max(freedom, 1))
    errors = np.where((variances > 0) & (freedom > 10), np.sqrt(variances), np.nan)
    return levels, slopes / scales, errors / scales
