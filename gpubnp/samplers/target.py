"""The posterior to be sampled: a model and a data set, as the kernels will see them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from gpubnp.data.dataset import Dataset
from gpubnp.data.layout import Layout
from gpubnp.errors import InputError
from gpubnp.likelihoods.choice import check_data
from gpubnp.limits import MAX_ATOMS
from gpubnp.model.component import Component
from gpubnp.model.hyperparameters import Hyper
from gpubnp.samplers.starts import seeds_of, seeds_of_each
from gpubnp.specification import Model

STACK_VALUES = 1 << 14  # of the data sets that are worked on together, so that they stay in the cache


class Target:
    def __init__(self, model: Model, data: Dataset) -> None:
        self.model, self.data = model, data
        prior, likelihood = model.prior, model.likelihood
        check_data(likelihood, data)
        if (known := likelihood.known_clusters(data)) > prior.most_clusters:
            room = f"this {prior.name} has only {prior.most_clusters:,} components"
            raise InputError(f"the data have {known:,} distinct values, and {room}")
        self.encoding = likelihood.encode(data)
        self.layout = Layout.of(self.encoding.row_group)
        self.components: dict[str, Component] = {prior.struct: prior, likelihood.struct: likelihood}
        self.hypers: dict[str, Mapping[str, Hyper]] = {
            prior.struct: prior.hypers(self.encoding.scaling),
            likelihood.struct: likelihood.hypers_for(self.encoding),
        }

    @cached_property
    def seeds(self) -> np.ndarray:
        """Where the data lie in many clumps, a row of each, by its place in the layout."""
        return seeds_of(self._axes()) if self.encoding.n_axes else np.empty(0, int)

    def _axes(self) -> np.ndarray:
        return self.encoding.features[: self.encoding.n_axes].take(self.layout.order, axis=1)

    @property
    def most_clusters(self) -> int:
        """That a start or the search may make."""
        return int(min(self.model.prior.most_clusters, MAX_ATOMS))

    @property
    def atom_seconds(self) -> float:
        """A rough cost of a Gibbs sweep of one chain on a core, for each atom."""
        rows = self.layout.n_rows if self.model.likelihood.allocation_steps() else 0
        of_rows = (1.3e-9 + 2e-10 * max(1, self.encoding.n_axes)) * rows
        return of_rows + 1.5e-8 * self.layout.n_groups + 3e-7 + self.encoding.atom_seconds

    @property
    def sweep_seconds(self) -> float:
        """The same with a usual number of atoms, which sizes tasks and segments."""
        return self.atom_seconds * (30 if self.model.prior.has_dust else 8)


def find_seeds(targets: Iterable[Target]) -> None:
    """For many at once, which is far quicker than each by itself."""
    alike = defaultdict(list)
    for target in (target for target in targets if target.encoding.n_axes):
        alike[target.encoding.n_axes, target.layout.n_rows].append(target)
    for (n_axes, n_rows), same in alike.items():
        step = max(1, STACK_VALUES // (n_axes * n_rows))
        for some in (same[first : first + step] for first in range(0, len(same), step)):
            for target, seeds in zip(
                some, seeds_of_each(np.stack([one._axes() for one in some])), strict=True
            ):
                target.seeds = seeds
