"""The likelihoods: each module of this package holds one."""

from gpubnp.model.discovery import discover
from gpubnp.model.likelihood import Likelihood

BY_NAME = discover(__name__, Likelihood)
globals().update({kind.__name__: kind for kind in BY_NAME.values()})
