"""Fits of the same data, ranked by how well they predict a row that is left out."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gpubnp.analysis.diagnostics.warnings import warnings_of
from gpubnp.analysis.estimates import Estimates
from gpubnp.analysis.prediction.loo import loo_of, standard_error
from gpubnp.analysis.rows import row_groups
from gpubnp.data.dataset import Dataset
from gpubnp.errors import InputError, warn

if TYPE_CHECKING:
    import pandas as pd


def compare(fits: Mapping[Any, Estimates]) -> "pd.DataFrame":
    """A row for each of `{name: fit, ...}`, best first, by PSIS-LOO.

    `elpd_loo` is the sum over rows of the log density of a row given the others, and `se` its standard error.
    `elpd_diff` is how far a fit lies below the best, and `se_diff` its standard error. `p_loo` is the
    effective number of parameters. `high_k` counts the rows whose Pareto k is too high to rely on their term.
    """
    import pandas as pd

    _check(fits)
    found = sorted(
        ((name, loo_of(fit._states)) for name, fit in fits.items()), key=lambda x: -x[1].elpd.sum()
    )
    best, lines = found[0][1].elpd, []
    for name, loo in found:
        lines.append(
            {
                "elpd_loo": loo.elpd.sum(),
                "se": standard_error(loo.elpd),
                "elpd_diff": (best - loo.elpd).sum(),
                "se_diff": standard_error(best - loo.elpd),
                "p_loo": (loo.ordinates.log_predictive - loo.elpd).sum(),
                "high_k": loo.n_high,
            }
        )
        if loo.n_high:
            warn(
                f"{name}: Pareto k is over {loo.most_k:.2f} in {loo.n_high:,} of {len(best):,} rows, with "
                f"{len(fits[name]._states):,} kept states, so its elpd_loo may be too high"
            )
        for warning in warnings_of(fits[name]._trace):
            warn(f"{name}: {warning}")
    return pd.DataFrame(lines, pd.Index([name for name, _ in found], name="fit", tupleize_cols=False))


def _check(fits: Mapping[Any, Estimates]) -> None:
    if not isinstance(fits, Mapping) or not fits:
        raise InputError('compare takes a dict of fits by name, such as {"hmfm": fit, "hdp": other}')
    for name, fit in fits.items():
        if not isinstance(fit, Estimates):
            raise InputError(f"{name} must be a fit, not a {type(fit).__name__}")
        fit._states.check_criteria()
    (first, reference), *others = fits.items()
    for name, fit in others:
        pair, (ours, theirs) = f"{first} and {name}", (reference.data, fit.data)
        if not np.array_equal(_values(ours), _values(theirs), equal_nan=True):
            raise InputError(
                f"{pair} are fits of different data; only the same values in the same order compare"
            )
        if not np.array_equal(_rows(ours), _rows(theirs)):
            raise InputError(f"{pair} leave out different things, since their units differ")
        supports = {one.model.likelihood.support for one in (reference, fit)}
        if len(supports) > 1 and "labels" in supports:
            raise InputError(f"{pair} do not compare, since only one takes the values as labels")
        if len(supports) > 1 and "counts" in supports:
            warn(f"{pair} set probabilities against densities, which is fair only for clusters wider than 1")


def _values(data: Dataset) -> np.ndarray:
    """Whatever the order of the columns."""
    return data.y if data.columns is None else data.y[:, np.argsort(data.columns, kind="stable")]


def _rows(data: Dataset) -> np.ndarray:
    rows = row_groups(data)[1]
    return np.arange(len(data)) if rows is None else rows
