"""Which likelihoods take a data set."""

from contextlib import suppress

import numpy as np

from gpubnp import likelihoods
from gpubnp.data.dataset import Dataset
from gpubnp.errors import InputError
from gpubnp.likelihoods.columns import table_of
from gpubnp.model.likelihood import Likelihood
from gpubnp.model.rounding import SHORT_SCALE


def check_data(likelihood: Likelihood, data: Dataset) -> None:
    """Where the likelihood does not take this form of data, the error names those that do."""
    try:
        Likelihood.check_data(likelihood, data)
    except InputError as error:
        takers = " or ".join(_takers(data))
        raise InputError(f"{error}; choose the likelihood {takers}" if takers else str(error)) from None
    likelihood.check_data(data)


def _takers(data: Dataset) -> list[str]:
    """Numbers are not offered as labels unless each column has few."""
    sizes = (len(np.unique(column[~np.isnan(column)])) for column in table_of(data).T)
    found, are_labels = [], data.categories is not None or all(size <= SHORT_SCALE for size in sizes)
    for name, kind in likelihoods.BY_NAME.items():
        if kind.support == "labels" and not are_labels:
            continue
        with suppress(InputError):
            kind().check_data(data)
            found.append(name)
    return found
