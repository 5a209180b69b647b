"""An estimated partition, and how sure the posterior is of it."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpubnp.analysis.clustering.profiles import profiles
from gpubnp.analysis.clustering.search import Estimate, best_partitions
from gpubnp.analysis.label_draws import LabelDraws, evenly
from gpubnp.analysis.points import group_labels, input_rows
from gpubnp.analysis.states import States
from gpubnp.checks import whole_number
from gpubnp.data.dataset import Dataset
from gpubnp.errors import InputError
from gpubnp.store.trace import Trace

if TYPE_CHECKING:
    import pandas as pd

MOST_GROUP_DRAWS = 1000
LARGE_ITEMS, LARGE_SHARE = 20, 0.02
MOST_RESTARTS = 10_000
MOST_SIMILARITY_ITEMS = 20_000  # 1.6 GB


def group_label_draws(trace: Trace) -> LabelDraws:
    if "group_labels" not in trace.draws["posterior"]:
        name = trace.plan.model.prior.name
        raise InputError(
            f"the prior {name} does not cluster the groups; fit ncorm, cam, fisan or fsan for that"
        )
    labels = trace.posterior("group_labels").reshape(-1, len(trace.plan.data.groups))
    return LabelDraws(labels[evenly(len(labels), MOST_GROUP_DRAWS)].astype(np.int32))


def similarity(labels: np.ndarray, items: np.ndarray) -> np.ndarray:
    """For each pair of `items`, the share of the [draw, item] labels in which they are together."""
    n = len(items)
    if n > MOST_SIMILARITY_ITEMS:
        raise InputError(f"a similarity matrix of {n:,} items is past the limit of {MOST_SIMILARITY_ITEMS:,}")
    together = np.zeros((n, n), np.float32)
    for draw in labels[:, items]:
        together += draw[:, None] == draw
    return np.divide(together, len(labels), out=together)


def cross_table(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The count of each pair of numbers."""
    shape = int(first.max()) + 1, int(second.max()) + 1
    return np.bincount(first.astype(np.int64) * shape[1] + second, minlength=shape[0] * shape[1]).reshape(
        shape
    )


def overlaps(draw: np.ndarray, estimate: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pairs of numbers that occur, and their counts: by the draw's number, then by falling count."""
    width = int(estimate.max()) + 1
    pairs, counts = np.unique(draw.astype(np.int64) * width + estimate, return_counts=True)
    order = np.lexsort((-counts, pairs // width))
    return *np.divmod(pairs[order], width), counts[order]


def counts_by_group(data: Dataset, partition: "Partition", most: int) -> np.ndarray:
    """As [group, cluster], with all clusters past the `most` largest in one more column."""
    return cross_table(data.group_index, np.minimum(partition.labels, most))


class Partition:
    """`labels` number the clusters from 0 by falling size. It also acts as that array."""

    def __init__(
        self,
        estimate: Estimate,
        loss: str,
        draws: LabelDraws,
        columns: dict[str, np.ndarray],
        data: Dataset,
        observations: np.ndarray | None = None,  # those that it clusters, unless it clusters the groups
        item_of_entry: np.ndarray | None = None,  # where several observations share a label
        as_shares: bool = False,  # whether its profiles treat the values as labels
    ) -> None:
        self.item_labels, self._draws, self._columns = estimate.labels, draws, columns
        self._data, self._observations, self._as_shares = data, observations, as_shares
        self._entries = slice(None) if item_of_entry is None else item_of_entry
        self.labels = estimate.labels[self._entries]
        self.loss, self.expected_loss = loss, estimate.expected_loss
        self.sizes = np.bincount(self.labels)
        self.n_clusters = len(self.sizes)

    @cached_property
    def certainty(self) -> np.ndarray:
        """How firmly each item is placed: the share of states that put it with its cluster.

        A state does so if no cluster has more of the item's companions there than its own has, much as
        `Fit.predict` would place a new item; or if the item is alone in both.
        """
        estimate = self.item_labels
        if self._draws.n_draws == 1:
            return np.ones(len(self))
        hits, alone = np.zeros(len(estimate)), np.bincount(estimate) == 1
        for draw in self._draws.labels:
            atoms, clusters, counts = overlaps(draw, estimate)
            second = np.append(counts[1:] * (np.diff(atoms) == 0), 0)
            placed = (counts > np.maximum(second, 1)) | (alone[clusters] & (second == 0))
            placed &= np.diff(atoms, prepend=-1) > 0
            cluster_of_atom = np.full(atoms[-1] + 1, -1)
            cluster_of_atom[atoms[placed]] = clusters[placed]
            hits += cluster_of_atom[draw] == estimate
        return (hits / self._draws.n_draws)[self._entries]

    @property
    def columns(self) -> dict[str, np.ndarray]:
        """Each item's row of the input, if it has one, its group and its cluster."""
        return self._columns | {"cluster": self.labels}

    def to_frame(self) -> "pd.DataFrame":
        """The `columns`, and the certainty."""
        import pandas as pd

        return pd.DataFrame(self.columns | {"certainty": self.certainty})

    def table(self) -> "pd.DataFrame":
        """The count of each cluster in each group."""
        import pandas as pd

        codes, groups = pd.factorize(self._columns["group"])
        clusters = pd.RangeIndex(self.n_clusters, name="cluster")
        return pd.DataFrame(cross_table(codes, self.labels), pd.Index(groups, name="group"), clusters)

    def profiles(self) -> "pd.DataFrame":
        """Each cluster's size and share, the `mean` and `sd` of its values, its groups and mean certainty.

        `groups` lists those that it draws on, from the most rows to the fewest. With several value columns,
        the centres and spreads are named as in `mean_height`. Under `categorical`, each label's share stands
        in their place, named as in `smokes=yes`.
        """
        data = self._data
        if self._observations is None:
            found = profiles(data, np.arange(len(data)), self.labels[data.group_index], self._as_shares)
        else:
            found = profiles(data, self._observations, self.labels, self._as_shares)
        found.insert(0, "size", self.sizes)
        found.insert(1, "share", self.sizes / len(self))
        return found.assign(certainty=np.bincount(self.labels, self.certainty) / self.sizes)

    def similarity(self, items: Any = slice(None)) -> np.ndarray:
        """The posterior probability that two items share a cluster, for all n x n pairs or among `items`."""
        chosen = np.arange(self._draws.n_items)[self._entries][items]
        return similarity(self._draws.labels, np.atleast_1d(chosen))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.labels, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.labels)

    def __iter__(self) -> Iterator[int]:
        return iter(self.labels.tolist())

    def __getitem__(self, index: Any) -> Any:
        return self.labels[index]

    def _repr_html_(self) -> str:
        found = self.profiles()
        found["groups"] = [", ".join(map(str, x[:5])) + ", …" * (len(x) > 5) for x in found["groups"]]
        table = found.to_html(max_rows=20, float_format=lambda x: f"{x:.4g}", na_rep="-")
        return f"<div><p><strong>{self._headline()}</strong></p>{table}</div>"

    def _headline(self) -> str:
        return f"Partition of {len(self):,} into {self.n_clusters:,} under {self.loss} loss"

    def __repr__(self) -> str:
        sizes = ", ".join(map(str, self.sizes[:12])) + (", …" if self.n_clusters > 12 else "")
        return f"<{self._headline()}; sizes {sizes}>"


def count_large(labels: np.ndarray) -> int:
    return int(np.count_nonzero(np.bincount(labels) >= max(LARGE_ITEMS, LARGE_SHARE * len(labels))))


def large_in_draws(partition: Partition, quantile: float) -> int:
    """That quantile of the number of large clusters in a draw."""
    counts = [count_large(draw) for draw in partition._draws.thinned(200).labels]
    return int(np.quantile(counts, quantile, method="lower"))


def note_on_merging(partition: Partition) -> str | None:
    """Says so if nearly every draw has more large clusters than the estimate under VI has in all."""
    if partition.loss != "vi" or large_in_draws(partition, 0.05) <= partition.n_clusters:
        return None
    return (
        "The vi loss has merged clusters that overlap, and that nearly every draw keeps apart; "
        "--loss vi_bound merges fewer, and --search draws gives the best of the draws."
    )


def _searched(draws: LabelDraws, loss: str, restarts: int | None, search: str) -> Estimate:
    if restarts is not None and search == "draws":
        raise InputError("restarts does not apply to the search over the draws, which tries them all")
    runs = None if restarts is None else whole_number("restarts", restarts, 1, MOST_RESTARTS)
    return best_partitions([draws], loss, runs, search=search)[0]


def observation_partition(
    states: States, loss: str, group: int | None, restarts: int | None, search: str
) -> Partition:
    plan = states.trace.plan
    data, rows = plan.data, plan.encoding.row_of_observation
    draws, chosen = states.labels, np.arange(len(data))
    if group is not None:
        own, chosen = (
            np.flatnonzero(plan.encoding.row_group == group),
            np.flatnonzero(data.group_index == group),
        )
        draws = LabelDraws(draws.labels[:, own])
        rows = None if rows is None else np.searchsorted(own, rows[chosen])
    columns = {"row": input_rows(data)[chosen], "group": group_labels(data)[data.group_index[chosen]]}
    estimate = _searched(draws, loss, restarts, search)
    return Partition(estimate, loss, draws, columns, data, chosen, rows, states.is_categorical)


def group_partition(trace: Trace, loss: str, restarts: int | None, search: str) -> Partition:
    draws, data = group_label_draws(trace), trace.plan.data
    estimate, as_shares = _searched(draws, loss, restarts, search), States(trace).is_categorical
    return Partition(estimate, loss, draws, {"group": data.groups}, data, as_shares=as_shares)
