"""The prior distribution of the number of tables, under the priors that are restaurant franchises."""

import numpy as np

from gpubnp.checks import whole_number
from gpubnp.elicitation.closed_forms import exact_tables
from gpubnp.elicitation.clusters import ClusterCounts, CountLaw
from gpubnp.elicitation.simulation import MOST_DRAWS, Sizes, as_model, checked_sizes, generator
from gpubnp.errors import InputError
from gpubnp.model.prior import Prior
from gpubnp.specification import Model


class TableCounts(ClusterCounts):
    def __repr__(self) -> str:
        return super().__repr__().replace("clusters", "tables", 1)


def table_counts(
    prior: Model | Prior, sizes: Sizes, *, draws: int | None = None, seed: int | None = None
) -> TableCounts:
    """As `cluster_counts`, for the tables: a group's draws from the base, which may share a cluster."""
    prior, counts, rng = as_model(prior).prior, checked_sizes(sizes), generator(seed)
    if draws is not None or (pmfs := exact_tables(prior, counts)) is None:
        draws = int(np.clip(20_000_000 // counts.sum(), 100, 2000)) if draws is None else draws
        found = np.array(
            [_draw(prior, counts, rng) for _ in range(whole_number("draws", draws, 2, MOST_DRAWS))]
        )
        pmfs = (
            _frequencies(found.sum(axis=1)),
            {n: _frequencies(found[:, counts == n]) for n in set(counts.tolist())},
        )
    within = {n: CountLaw(pmf, draws) for n, pmf in pmfs[1].items()}
    return TableCounts(CountLaw(pmfs[0], draws), [within[n] for n in counts.tolist()], counts)


def _draw(prior: Prior, sizes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each group's tables."""
    drawn = prior.simulate(sizes, rng)[1]
    if "n_tables" in drawn:
        return drawn["n_tables"]
    if "concentration" not in drawn:
        raise InputError(
            f"the prior {prior.name} has no tables; the hierarchical ones do, such as hdp and hngg"
        )
    first, concentration = sizes.cumsum() - sizes, drawn["concentration"]
    earlier = np.arange(sizes.sum()) - np.repeat(first, sizes)
    return np.add.reduceat(
        rng.random(len(earlier)) * (concentration + earlier) <= concentration, first, dtype=int
    )


def _frequencies(counts: np.ndarray) -> np.ndarray:
    return np.bincount(counts.ravel()) / counts.size
