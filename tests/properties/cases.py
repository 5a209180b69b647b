"""Every prior and every likelihood, with data in the form that each takes."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from hypothesis import Phase, settings
from hypothesis import strategies as st

import gpubnp as bnp

# The same examples in every run. A fit is too slow to shrink a failure.
SEEDED = settings(derandomize=True, database=None, deadline=None, phases=[Phase.generate], max_examples=3)


def _first_model(pairs):
    for prior, likelihood in pairs:
        with suppress(bnp.InputError):  # not every pair has a meaning
            return bnp.Model.from_dict({"prior": prior, "likelihood": likelihood})
    raise AssertionError(f"no model among {pairs}")


MODELS = [_first_model([(prior, "normal")]) for prior in bnp.priors.BY_NAME] + [
    _first_model([(prior, likelihood) for prior in ("hmfm", *bnp.priors.BY_NAME)])
    for likelihood in bnp.likelihoods.BY_NAME
    if likelihood not in ("normal", "correlated_observed")  # the second takes only two groups
]


def name_of(model):
    return f"{model.prior.name}-{model.likelihood.name}"


@dataclass(frozen=True)
class Sample:
    """Two clusters of values, in groups of these sizes."""

    sizes: tuple[int, ...]
    seed: int

    @property
    def group(self):
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def y(self):
        rng = np.random.default_rng(self.seed)
        return rng.normal(rng.choice([-2, 2], sum(self.sizes)))


samples = st.builds(
    Sample, st.lists(st.integers(4, 40), min_size=2, max_size=4).map(tuple), st.integers(0, 2**32)
)


def dataset_for(likelihood, y, group):
    """Adds a second column with holes in it, or units and a covariate, where the likelihood takes them."""
    row = np.arange(len(y))
    if likelihood.takes_columns:
        return bnp.Dataset(np.column_stack([y, np.where(row % 4 == 3, np.nan, y[::-1])]), group)
    if likelihood.takes_units:
        return bnp.Dataset(y, group, unit=row // 3, covariates={"x": row % 2} if len(y) > 6 else None)
    return bnp.Dataset(y, group)


def short_fits(model, data, seed):
    return bnp.sample(model, data, chains=1, warmup=100, draws=10, seed=seed, workers=1, backend="cpu")
