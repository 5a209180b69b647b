"""In: a prior's hyperparameters; each module holds one prior.
Out: the steps that read the clusters' counts and draw the weights."""

from gpubnp.model.discovery import discover
from gpubnp.model.prior import Prior

BY_NAME = discover(__name__, Prior)
globals().update({kind.__name__: kind for kind in BY_NAME.values()})
