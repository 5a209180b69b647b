"""The prior distribution of the number of clusters."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from gpubnp.elicitation.closed_forms import exact_counts, has_exact_counts
from gpubnp.elicitation.simulation import Sizes, as_model, checked_sizes, generator, occupied_cells
from gpubnp.model.prior import Prior
from gpubnp.specification import Model


@dataclass(frozen=True, repr=False, eq=False)
class CountLaw:
    """`probabilities[k]` is that of k clusters. `draws` is None where they are exact."""

    probabilities: np.ndarray
    draws: int | None

    @property
    def mean(self) -> float:
        return float(self.probabilities @ np.arange(len(self.probabilities)))

    @property
    def sd(self) -> float:
        return float(np.sqrt(self.probabilities @ (np.arange(len(self.probabilities)) - self.mean) ** 2))

    @property
    def error(self) -> float:
        """The Monte Carlo standard error of the mean; for several groups of one size, a bound on it."""
        return self.sd / self.draws**0.5 if self.draws else 0.0

    def quantile(self, level: float) -> int:
        cumulative = np.cumsum(self.probabilities)
        return int(np.searchsorted(cumulative, level * cumulative[-1]))

    def __repr__(self) -> str:
        error = f" ± {self.error:.2f}" if self.draws else ""
        low, high = self.quantile(0.05), self.quantile(0.95)
        return f"mean {self.mean:.2f}{error}, sd {self.sd:.2f}, 90% from {low} to {high}"


@dataclass(frozen=True, repr=False, eq=False)
class ClusterCounts:
    """Over all groups, and within each."""

    total: CountLaw
    within: list[CountLaw]
    sizes: np.ndarray

    def __repr__(self) -> str:
        by_size = dict(sorted(zip(self.sizes.tolist(), self.within, strict=True), key=lambda pair: pair[0]))
        rows = {"all groups": self.total} | {f"a group of {n:,}": pmf for n, pmf in by_size.items()}
        method = f"from {self.total.draws:,} draws" if self.total.draws else "exact"
        return "\n".join([f"Number of clusters ({method})", *(f"  {k:<26}{v}" for k, v in rows.items())])


def cluster_counts(
    prior: Model | Prior, sizes: Sizes, *, draws: int | None = None, seed: int | None = None
) -> ClusterCounts:
    """For groups of these sizes. Exact where a closed form is known, unless `draws` asks for simulation."""
    prior, counts, rng = as_model(prior).prior, checked_sizes(sizes), generator(seed)
    if draws is None and has_exact_counts(prior, counts):
        pmfs = exact_counts(prior, counts)
    else:
        draws = int(np.clip(20_000_000 // counts.sum(), 100, 2000)) if draws is None else draws
        pmfs = _simulated_counts(prior, counts, draws, rng)
    within = {n: CountLaw(pmf, draws) for n, pmf in pmfs[1].items()}
    return ClusterCounts(CountLaw(pmfs[0], draws), [within[n] for n in counts.tolist()], counts)


def _simulated_counts(
    prior: Prior, sizes: np.ndarray, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    total: Counter[int] = Counter()
    within: dict[int, Counter[int]] = {n: Counter() for n in sizes.tolist()}
    members = {n: np.flatnonzero(sizes == n) for n in within}  # groups of one size are alike
    for group, cluster, _ in occupied_cells(prior, sizes, draws, rng):
        total[len(np.unique(cluster))] += 1
        found = np.bincount(group)
        for n, tally in within.items():
            tally.update(found[members[n]].tolist())
    return _frequencies(total), {n: _frequencies(tally) for n, tally in within.items()}


def _frequencies(tally: Counter[int]) -> np.ndarray:
    return np.bincount(list(tally), list(tally.values())) / tally.total()
