"""In: a `Dataset` and a base measure's hyperparameters; each module holds one likelihood.
Out: the data as its kernels read them, the steps that draw the atoms, and densities."""

from gpubnp.model.discovery import discover
from gpubnp.model.likelihood import Likelihood

BY_NAME = discover(__name__, Likelihood)
globals().update({kind.__name__: kind for kind in BY_NAME.values()})
