"""Which likelihoods take a data set."""

from contextlib import suppress

from gpubnp import likelihoods
from gpubnp.data.dataset import Dataset
from gpubnp.errors import InputError
from gpubnp.model.likelihood import Likelihood


def check_data(likelihood: Likelihood, data: Dataset) -> None:
    """Where the likelihood does not take this form of data, the error names those that do."""
    try:
        Likelihood.check_data(likelihood, data)
    except InputError as error:
        takers = " or ".join(_takers(data))
        raise InputError(f"{error}; choose the likelihood {takers}" if takers else str(error)) from None
    likelihood.check_data(data)


def _takers(data: Dataset) -> list[str]:
    found = []
    for name, kind in likelihoods.BY_NAME.items():
        with suppress(InputError):
            kind().check_data(data)
            found.append(name)
    return found
