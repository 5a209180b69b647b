"""Data sets of the points at which a fit is evaluated."""

import numpy as np
from numpy.typing import ArrayLike

from gpubnp.data.dataset import Dataset, from_arrays, to_arrays
from gpubnp.data.labels import as_list, as_text
from gpubnp.errors import InputError, refuse_unknown
from gpubnp.samplers.plan import FitPlan

MARGIN = 0.2  # of the values' range, on either side


def positions(kind: str, wanted: ArrayLike, labels: np.ndarray) -> np.ndarray:
    """Of one label or several, compared as text."""
    numbers = {str(label): number for number, label in enumerate(labels)}
    cells = as_list(np.ravel(wanted))  # a frame's 1.0 is the label "1", as when the frame was read
    names = [str(cell) if str(cell) in numbers else as_text(cell) or str(cell) for cell in cells]
    if not names:
        raise InputError(f"no {kind} is named")
    refuse_unknown(kind, [name for name in names if name not in numbers], numbers)
    return np.array([numbers[name] for name in names], int)


def group_labels(data: Dataset) -> np.ndarray:
    """Text is held by reference, so that a long label costs nothing to repeat."""
    return data.groups.astype(object) if data.groups.dtype.kind == "U" else data.groups


def value_names(data: Dataset) -> list[str]:
    return [data.value_name or "y"] if data.columns is None else data.columns.tolist()


def input_rows(data: Dataset) -> np.ndarray:
    """Each observation's position in the input."""
    return np.arange(len(data)) if data.row_index is None else data.row_index


def checked_points(name: str, given: ArrayLike) -> np.ndarray:
    try:
        points = np.ravel(np.asarray(given, float))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {given!r}") from None
    if not points.size or not np.isfinite(points).all():
        raise InputError(f"{name} must be one or more finite numbers")
    return points


def in_support(support: str, points: np.ndarray) -> np.ndarray:
    if support == "counts":
        return (points >= 0) & (points % 1 == 0)
    return points > 0 if support == "positive" else np.ones(len(points), bool)


def column_index(data: Dataset, column: str | None) -> int | None:
    """None where there is one value column. With several, the first unless another is named."""
    if data.y.ndim == 1 or data.columns is None:
        if column is not None:
            raise InputError(f"column is {column!r}, but the fit has only one value column")
        return None
    return 0 if column is None else int(positions("column", column, data.columns)[0])


def values_of(data: Dataset, column: int | None) -> np.ndarray:
    return data.y if column is None else data.y[:, column]


def is_discrete(plan: FitPlan) -> bool:
    return plan.model.likelihood.support in ("counts", "labels")


def default_grid(plan: FitPlan, column: int | None, size: int) -> np.ndarray:
    """Even over the values and a margin. Values far from the bulk get coarser points of their own."""
    y, support = values_of(plan.data, column), plan.model.likelihood.support
    y = y[~np.isnan(y)]
    if support == "labels":
        return np.unique(y)
    if support == "positive":
        return np.exp(_spread_over(np.log(y), size))
    if support == "counts":
        top = y.max() + 4 * np.sqrt(y.max()) + 4
        if top < 10 * size:
            return np.arange(np.ceil(top))
        return np.unique(np.maximum(_spread_over(y, size), 0).round())
    return _spread_over(y, size)


def bulk_of(y: np.ndarray) -> tuple[float, float]:
    """The range of the values, less those so far out that they would squeeze the rest to a point."""
    low, high = np.quantile(y, 0.1, method="higher"), np.quantile(y, 0.9, method="lower")
    near = y[np.abs(y - (low + high) / 2) <= 10 * (high - low)] if high > low else y
    return float(near.min()), float(near.max())


def _spread_over(y: np.ndarray, size: int) -> np.ndarray:
    low, high = bulk_of(y)
    margin = MARGIN * (high - low) or 3 * (abs(low) or 1.0)
    low, high = low - margin, high + margin
    steps = np.linspace(0, 1, size // 8 + 1)[1:]
    step = (high - low) / size
    below = low - step * (2 * (low - y.min()) / step + 2) ** steps[::-1] if y.min() < low else []
    above = high + step * (2 * (y.max() - high) / step + 2) ** steps if y.max() > high else []
    return np.concatenate([below, np.linspace(low, high, size), above])


def quadrature_weights(plan: FitPlan, grid: np.ndarray) -> np.ndarray:
    if plan.model.likelihood.support == "labels" or len(grid) < 2:
        return np.ones(len(grid))
    widths = np.gradient(grid)
    if not is_discrete(plan):
        widths[[0, -1]] /= 2
    return widths


def grid_data(data: Dataset, groups: np.ndarray, grid: np.ndarray, column: int | None) -> Dataset:
    """The grid in each of `groups` in turn. Other columns are missing, and covariates are at their means."""
    arrays, n = to_arrays(data), len(groups) * len(grid)
    y = np.tile(grid, len(groups)).astype(float)
    if column is not None:
        y = np.where(np.arange(data.y.shape[1]) == column, y[:, None], np.nan)
    arrays = {
        name: arrays[name]
        for name in ("groups", "columns", "categories", "covariate_names")
        if name in arrays
    }
    arrays |= {"y": y, "group_index": np.repeat(groups, len(grid)).astype(np.int32)}
    if data.unit_index is not None:
        arrays |= {"unit_index": np.arange(n, dtype=np.int32), "units": np.arange(n)}
    if data.covariates is not None:
        arrays["covariates"] = np.tile(data.covariates.mean(axis=0), (n, 1))
    return from_arrays(arrays)
