"""Data drawn from a model, on which that model's intervals must have their nominal coverage."""

from functools import partial
from typing import Any

import numpy as np

from gpubnp.analysis.points import grid_data, in_support
from gpubnp.checks import whole_number
from gpubnp.data.dataset import Dataset
from gpubnp.errors import InputError
from gpubnp.limits import MAX_GROUPS, MAX_ROWS, refuse_past
from gpubnp.priors.hmfm import HMFM
from gpubnp.specification import Model
from gpubnp.studies.grids import plain
from gpubnp.studies.scenarios.mixtures import Simulated, counts, group_numbers


class PriorDraws:
    """Hyperparameters, clusters and data, all drawn from a model.

    Most priors are simulated with their weights summed out. So for a true density, `population` rows of each
    group are drawn, of which the first are the data; the clusters' shares of them all stand for the weights.
    """

    def __init__(
        self,
        prior: Any,
        sizes: Any,
        likelihood: Any = "normal",
        groups: int | None = None,
        population: int | None = None,
    ) -> None:
        self.model = Model.from_dict(plain({"prior": prior, "likelihood": likelihood}))
        groups = None if groups is None else whole_number("groups", groups, 1, MAX_GROUPS)
        self.sizes, self.population = counts("sizes", sizes, groups, "group"), population
        kernel = self.model.likelihood
        is_plain = not (kernel.takes_columns or kernel.takes_units)
        self.has_density = is_plain and kernel.support not in ("labels", "mixed")
        if population is not None:
            whole_number("population", population, int(self.sizes.max()))
            refuse_past("rows in the populations", population * len(self.sizes), MAX_ROWS)
            if not self.has_density:
                raise InputError(
                    f"population serves a true density, and the likelihood {kernel.name} has none"
                )

    def __call__(self, rng: np.random.Generator) -> Simulated:
        sizes = self.sizes if self.population is None else np.full(len(self.sizes), self.population)
        group = group_numbers(sizes)
        labels, of_prior = self.model.prior.simulate(sizes, rng)
        data, state = self.model.likelihood.simulate(labels, group, rng)
        truth: dict[str, Any] = {**of_prior, **state}
        truth["labels"] = labels if data.unit_index is None else labels[data.unit_index]
        is_dirichlet = isinstance(self.model.prior, HMFM) and self.model.prior.is_dirichlet
        if not self.has_density or (self.population is None and not is_dirichlet):
            return data, truth
        n_atoms = labels.max() + 1 if self.population else int(of_prior["n_components"])
        weights: Any = np.bincount((group - 1) * n_atoms + labels, minlength=len(sizes) * n_atoms)
        weights = weights.reshape(len(sizes), n_atoms)
        if self.population:
            rows = np.arange(len(group)) % self.population < self.sizes[group - 1]
            data, truth["labels"] = Dataset(data.y[rows], group[rows]), labels[rows]
            truth.pop("n_tables", None)  # they are the population's
        else:  # given the labels, the weights are Dirichlet, and the empty components' atoms are fresh
            weights = rng.gamma(weights + np.reshape(of_prior["gamma"], (-1, 1)))
            fresh = self.model.likelihood.draw_atoms(state, n_atoms - labels.max() - 1, len(sizes), rng)
            state = state | {name: np.concatenate([state[name], atoms]) for name, atoms in fresh.items()}
        weights = weights / weights.sum(axis=1, keepdims=True)
        return data, truth | {"density": partial(self._density, data, state, weights)}

    def _density(self, data: Dataset, state: Any, weights: np.ndarray, y: np.ndarray) -> np.ndarray:
        likelihood = self.model.likelihood
        inside = in_support(likelihood.support, y)
        points = (grid_data(data, group, np.where(inside, y, 1), None) for group in np.c_[: len(weights)])
        pairs = zip(weights, points, strict=True)
        return inside * np.stack([own @ np.exp(likelihood.log_density(state, at)) for own, at in pairs])
