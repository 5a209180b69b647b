"""The priors: each module of this package holds one."""

from gpubnp.model.discovery import discover
from gpubnp.model.prior import Prior

BY_NAME = discover(__name__, Prior)
globals().update({kind.__name__: kind for kind in BY_NAME.values()})
