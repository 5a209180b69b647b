"""A batch sampler for Bayesian nonparametric models of grouped data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpubnp.version import __version__ as __version__

if TYPE_CHECKING:
    from gpubnp import distributions, elicitation, likelihoods, priors
    from gpubnp.analysis.comparison import compare
    from gpubnp.analysis.fit import Fit
    from gpubnp.data.dataset import Dataset
    from gpubnp.data.tables import read_table
    from gpubnp.errors import InputError
    from gpubnp.opening import open
    from gpubnp.sampling import sample
    from gpubnp.specification import Model
    from gpubnp.studies.reporting.results import StudyResults
    from gpubnp.studies.study import Study

__all__ = [
    "Dataset",
    "Fit",
    "InputError",
    "Model",
    "Study",
    "StudyResults",
    "compare",
    "distributions",
    "elicitation",
    "likelihoods",
    "open",
    "priors",
    "read_table",
    "sample",
]

# Names load on first use, so that the command line starts without NumPy.
_MODULES = ("distributions", "elicitation", "likelihoods", "priors")
_HOMES = {
    "Dataset": "data.dataset",
    "Fit": "analysis.fit",
    "InputError": "errors",
    "Model": "specification",
    "Study": "studies.study",
    "StudyResults": "studies.reporting.results",
    "compare": "analysis.comparison",
    "open": "opening",
    "read_table": "data.tables",
    "sample": "sampling",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"gpubnp.{name}")
    if name in _HOMES:
        return getattr(import_module(f"gpubnp.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'gpubnp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
