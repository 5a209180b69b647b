"""Draws from a prior."""

from collections.abc import Iterable, Iterator

import numpy as np

from gpubnp.checks import whole_number
from gpubnp.data.dataset import Dataset
from gpubnp.errors import InputError
from gpubnp.limits import MAX_GROUPS, MAX_ROWS, refuse_past
from gpubnp.model.prior import Prior
from gpubnp.specification import Model

Sizes = int | Iterable[int]
MOST_DRAWS = 10_000_000


def simulate(
    model: Model | Prior, sizes: Sizes, *, seed: int | None = None
) -> tuple[Dataset, dict[str, np.ndarray]]:
    """A data set with groups of these sizes, and all that was drawn for it (its clusters are `labels`)."""
    model, counts, rng = as_model(model), checked_sizes(sizes), generator(seed)
    labels, of_prior = model.prior.simulate(counts, rng)
    data, of_likelihood = model.likelihood.simulate(labels, np.repeat(np.arange(len(counts)), counts), rng)
    if len(data) > len(labels):  # a cluster was drawn for each unit
        labels = labels[model.likelihood.encode(data).row_of_observation]
    return data, {**of_prior, **of_likelihood, "labels": labels}


def as_model(model: Model | Prior) -> Model:
    return model if isinstance(model, Model) else Model(model)


def generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else whole_number("seed", seed, 0, 2**63 - 1))


def checked_sizes(sizes: Sizes) -> np.ndarray:
    given = list(sizes) if isinstance(sizes, Iterable) else [sizes]
    if not given:
        raise InputError("sizes must have the size of at least one group")
    refuse_past("groups", len(given), MAX_GROUPS)
    counts = np.array([whole_number("a group's size", size, 1) for size in given])
    refuse_past("rows", int(counts.sum()), MAX_ROWS)
    return counts


def occupied_cells(
    prior: Prior, sizes: np.ndarray, draws: int, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each draw of the partition: the group, the cluster and the count of each cell with a row in it."""
    group = np.repeat(np.arange(len(sizes)), sizes)
    for _ in range(whole_number("draws", draws, 2, MOST_DRAWS)):
        labels = prior.simulate(sizes, rng)[0].astype(np.int64)
        cells, counts = np.unique(labels * len(sizes) + group, return_counts=True)
        yield cells % len(sizes), cells // len(sizes), counts
