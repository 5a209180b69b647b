"""In: a prior's hyperparameters; each module holds one prior.
Out: the steps that read the clusters' counts and draw the weights."""

from gpubnp.model.discovery import Catalogue
from gpubnp.model.prior import Prior

BY_NAME = Catalogue(__name__, Prior)
__getattr__, __dir__ = BY_NAME.attribute, BY_NAME.public_names
