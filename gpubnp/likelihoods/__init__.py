"""In: a `Dataset` and a base measure's hyperparameters; each module holds one likelihood.
Out: the data as its kernels read them, the steps that draw the atoms, and densities."""

from gpubnp.model.discovery import Catalogue
from gpubnp.model.likelihood import Likelihood

BY_NAME = Catalogue(__name__, Likelihood)
__getattr__, __dir__ = BY_NAME.attribute, BY_NAME.public_names
