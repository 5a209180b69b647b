"""The error and the interval of an estimate, against the true value of its quantity."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpubnp.analysis.diagnostics.quantities import array_sizes, scalars
from gpubnp.store.trace import Trace
from gpubnp.studies.functions import BadReturn

MEASURES = {
    "bias": "mean of the estimate less the truth",
    "rmse": "root mean squared error",
    "coverage": "share of the intervals that hold the truth",
    "width": "mean width of the intervals",
}
_COUNTED = {"n_clusters": "labels", "n_group_clusters": "group_labels"}


class Interval(NamedTuple):
    """The ends are NaN for an estimate that came alone."""

    estimate: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def holds(self, true: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(self.high - self.low), np.nan, (self.low <= true) & (true <= self.high))


def as_numbers(name: str, given: Any, form: str) -> np.ndarray:
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.empty(0)
    if values.dtype.kind not in "biuf" or not values.size:
        raise BadReturn(f"{name} must be {form}, not {type(given).__name__}")
    return values.astype(float)


def as_interval(name: str, given: Any) -> Interval:
    """From numbers, a tuple of three, or a table such as `Fit.exceedance` gives."""
    if hasattr(given, "keys") and {"mean", "low", "high"} <= set(given.keys()):
        given = given["mean"], given["low"], given["high"]
    form = "a number, an array, or a tuple (estimate, low, high) of one shape"
    if not isinstance(given, tuple):
        values = as_numbers(name, given, form)
        return Interval(values, *[np.full_like(values, np.nan)] * 2)
    parts = [as_numbers(name, part, form) for part in given]
    if len(parts) != 3 or len({part.shape for part in parts}) > 1:
        raise BadReturn(f"{name} must be {form}")
    if (parts[1] > parts[2]).any():
        raise BadReturn(f"{name} has a low end above its high end; the order is (estimate, low, high)")
    return Interval(*parts)


def posterior_interval(trace: Trace, name: str, level: float) -> Interval | None:
    """That of `Fit.summary`. None unless the quantity is traced."""
    draws = trace.posterior(name) if name in array_sizes(trace) else scalars(trace).get(name)
    if draws is None:
        return None
    low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=(0, 1), method="inverted_cdf")
    return Interval(draws.mean(axis=(0, 1), dtype=float), low.astype(float), high.astype(float))


def true_values(truth: Mapping[str, Any]) -> dict[str, Any]:
    counts = {name: len(np.unique(truth[labels])) for name, labels in _COUNTED.items() if labels in truth}
    return counts | dict(truth)


def measures(name: str, found: Interval | None, truth: Mapping[str, Any]) -> dict[str, float]:
    """Each is a mean over the elements of an array."""
    if found is None:
        return {}
    scores = {"width": np.mean(found.high - found.low)}
    if (given := true_values(truth).get(name)) is not None:
        true = as_numbers(f"the true {name}", given, "a number or an array")
        if true.size not in (1, found.estimate.size):
            raise BadReturn(f"{name} has the shape {found.estimate.shape}, and its truth {true.shape}")
        true = true.reshape(found.estimate.shape if true.size > 1 else ())
        errors = found.estimate - true
        scores |= {"bias": errors.mean(), "rmse": np.mean(errors**2) ** 0.5}
        scores["coverage"] = found.holds(true).mean()
    return {f"{measure}({name})": float(value) for measure, value in scores.items()}
