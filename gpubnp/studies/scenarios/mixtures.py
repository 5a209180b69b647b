"""Data from a finite mixture in each group, with the truth that the metrics need."""

from typing import Any

import numpy as np

from gpubnp.data.dataset import Dataset
from gpubnp.data.labels import Labels
from gpubnp.errors import InputError, refuse_unknown
from gpubnp.limits import MAX_GROUPS, MAX_ROWS, refuse_past
from gpubnp.studies.scenarios.families import FAMILIES

Simulated = tuple[Dataset, dict[str, Any]]  # the data, and what is known of how they came about


def numbers(name: str, given: Any, dimensions: tuple[int, ...], form: str) -> np.ndarray:
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.empty(0)
    if values.dtype.kind not in "iuf" or values.ndim not in dimensions or not values.size:
        raise InputError(f"{name} must be {form}")
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite")
    return values.astype(float)


def counts(name: str, given: Any, length: int | None, what: str) -> np.ndarray:
    """One whole number for each `what`, of which there may be a known `length`."""
    form = f"a whole number from 1, or a list with one for each {what}"
    values = numbers(name, given, (0, 1), form)
    if (values < 1).any() or (values % 1).any():
        raise InputError(f"{name} must be {form}")
    if values.ndim and length is not None and len(values) != length:
        raise InputError(f"{name} has {len(values):,} numbers, but needs {length:,}: one for each {what}")
    refuse_past("rows", int(values.max()), MAX_ROWS)
    return np.broadcast_to(values, values.size if length is None else length).astype(np.int64)


def group_numbers(sizes: np.ndarray) -> np.ndarray:
    """Of each row. Groups are named 1, 2, ..."""
    refuse_past("rows", int(sizes.sum()), MAX_ROWS)
    return np.repeat(np.arange(1, len(sizes) + 1), sizes)


class Mixture:
    """Each row of `weights` stands for `copies` groups. Groups with equal weights are truly alike."""

    def __init__(
        self,
        means: Any,
        weights: Any,
        sizes: Any,
        variances: Any = None,
        copies: Any = 1,
        family: Any = "normal",
        density_grid: Any = None,
        df: Any = None,
        skew: Any = None,
    ) -> None:
        self.means = numbers("means", means, (1, 2), "a list with a number, or a row, for each component")
        self.families = self._checked_families(family)
        self.scales = np.sqrt(self._checked_variances(variances))
        self.shapes = self._checked_shapes({"df": df, "skew": skew})
        rows = self._checked_weights(weights)
        copies = counts("copies", copies, len(rows), "row of weights")
        refuse_past("groups", int(copies.sum()), MAX_GROUPS)
        self.weights = np.repeat(rows, copies, axis=0)
        self.group_labels = np.repeat(np.unique(rows.round(12), axis=0, return_inverse=True)[1], copies)
        self.sizes = counts("sizes", sizes, len(self.weights), "group")
        refuse_past("rows", int(self.sizes.sum()), MAX_ROWS)
        self.grid = None if density_grid is None else _grid(density_grid)

    def _checked_families(self, given: Any) -> np.ndarray:
        names = list(given) if isinstance(given, list | tuple) else [given] * len(self.means)
        refuse_unknown("family", names, FAMILIES)
        if len(names) != len(self.means):
            raise InputError(f"family must be a name, or one for each of the {len(self.means):,} means")
        if "poisson" in names and len(set(names)) > 1:
            raise InputError("the family poisson gives counts, and cannot be mixed with another")
        return np.array(names)

    def _checked_shapes(self, given: dict[str, Any]) -> np.ndarray:
        shapes = np.zeros(self.means.shape)
        for name, key in ((name, one.shape) for name, one in FAMILIES.items() if one.shape):
            chosen = self.families == name
            if chosen.any() != (given[key] is not None):
                raise InputError(
                    f"the family {name} needs {key}" if chosen.any() else f"{key} is for the family {name}"
                )
            if chosen.any():
                form = f"a {'positive ' * (key == 'df')}number, or one for each of the {len(chosen):,} means"
                values = numbers(key, given[key], (0, 1), form)
                if values.shape not in ((), chosen.shape):
                    raise InputError(f"{key} must be {form}")
                shapes.T[..., chosen] = np.broadcast_to(values, chosen.shape)[chosen]
                if key == "df" and (shapes[chosen] <= 0).any():
                    raise InputError(f"{key} must be {form}")
        return shapes

    def _checked_variances(self, given: Any) -> np.ndarray:
        if given is None and (self.families == "exponential").all() and (self.means > 0).all():
            return self.means**2  # each then starts at zero
        if self.families[0] == "poisson":
            if given is not None or self.means.ndim > 1 or (self.means <= 0).any():
                raise InputError("the family poisson takes one positive mean a component, and no variances")
            return self.means
        form = f"a positive number, or one for each of the {len(self.means):,} means"
        variances = numbers("variances", given, (0, 1, self.means.ndim), form)
        if variances.shape != self.means.shape[: variances.ndim] or (variances <= 0).any():
            raise InputError(f"variances must be {form}")
        return np.broadcast_to(variances.T, self.means.T.shape).T

    def _checked_weights(self, given: Any) -> np.ndarray:
        form = f"a list with a row for each group, of one number for each of the {len(self.means):,} means"
        rows = numbers("weights", given, (2,), form)
        if rows.shape[1] != len(self.means):
            raise InputError(f"weights must be {form}")
        if (rows < 0).any() or not rows.any(axis=1).all():
            raise InputError("weights must be zero or more, and not all zero in a row")
        return rows / rows.sum(axis=1, keepdims=True)

    def __call__(self, rng: np.random.Generator) -> Simulated:
        group = group_numbers(self.sizes)
        shares, labels = rng.random(len(group)), np.zeros(len(group), np.int32)
        bounds = self.weights.cumsum(axis=1)
        for bound in (bounds / bounds[:, -1:]).T[:-1]:
            labels += shares >= bound[group - 1]
        y = np.empty(self.means[labels].shape)
        for name in dict.fromkeys(self.families):
            rows = (self.families == name)[labels]
            y[rows] = FAMILIES[name].draw(rng, *(one[labels[rows]] for one in self._parameters))
        truth = {"labels": labels, "group_labels": self.group_labels, "grid": self.grid}
        groups: Any = Labels(group - 1, np.arange(1, len(self.sizes) + 1))
        return Dataset(y, groups), truth | ({"density": self.density} if y.ndim == 1 else {})

    @property
    def _parameters(self) -> tuple[np.ndarray, ...]:
        return self.means, self.scales, self.shapes

    def density(self, y: np.ndarray) -> np.ndarray:
        """As [group, point]."""
        components = zip(self.families, *self._parameters, strict=True)
        return self.weights @ np.array([FAMILIES[name].density(y, *own) for name, *own in components])


def _grid(given: Any) -> np.ndarray:
    form = "[low, high, points], with low below high and 2 to 100,000 points"
    values = numbers("density_grid", given, (1,), form)
    if len(values) != 3 or values[0] >= values[1] or not 2 <= values[2] <= 100_000:
        raise InputError(f"density_grid must be {form}")
    return np.linspace(values[0], values[1], int(values[2]))
