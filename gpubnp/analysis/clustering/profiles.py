"""What the clusters of a partition are like."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from gpubnp.analysis.points import group_labels, value_names
from gpubnp.data.dataset import Dataset, label_names
from gpubnp.likelihoods.columns import table_of

if TYPE_CHECKING:
    import pandas as pd


def profiles(data: Dataset, observations: np.ndarray, labels: np.ndarray, as_shares: bool) -> "pd.DataFrame":
    """For each label among these observations: the centre and spread of their values, and their groups.

    With `as_shares`, each value's share of its column stands for the centre and spread.
    """
    import pandas as pd

    names = value_names(data)
    values = pd.DataFrame(data.y[observations].reshape(len(labels), -1)).groupby(labels)
    if as_shares:
        found = pd.DataFrame(dict(_shares(data, observations, labels)))
    elif data.categories is not None:
        found = pd.DataFrame({"value": data.categories[values.first()[0].astype(int)]})
    else:
        moments, found = {"mean": values.mean(), "sd": values.std()}, pd.DataFrame()
        for i, suffix in enumerate([""] if len(names) == 1 else [f"_{name}" for name in names]):
            found = found.assign(**{moment + suffix: table[i] for moment, table in moments.items()})
    n_groups = len(data.groups)
    pairs, counts = np.unique(
        labels * np.int64(n_groups) + data.group_index[observations], return_counts=True
    )
    clusters, groups = np.divmod(pairs[np.lexsort((-counts, pairs // n_groups))], n_groups)
    found["n_groups"] = sizes = np.bincount(clusters)
    found["groups"] = [part.tolist() for part in np.split(group_labels(data)[groups], sizes.cumsum()[:-1])]
    return found.rename_axis("cluster")


def _shares(data: Dataset, observations: np.ndarray, labels: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """NaN where a cluster has no entry in the column."""
    for name, column in zip(value_names(data), table_of(data).T, strict=True):
        values, own = np.unique(column[~np.isnan(column)]), column[observations]
        entries = np.bincount(labels, ~np.isnan(own))
        for value, label in zip(values, label_names(data, values), strict=True):
            yield f"{name}={label}", np.bincount(labels, own == value) / np.where(entries, entries, np.nan)
