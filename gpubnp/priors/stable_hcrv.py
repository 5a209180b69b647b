"""The stable-stable hierarchical completely random vector: `hngg` as its masses vanish."""

from dataclasses import dataclass

from gpubnp.distributions import Beta
from gpubnp.model.hyperparameters import Domain, HyperValue, hyper
from gpubnp.priors.hngg import TwoLevels

INDEX = Domain("between 0 and 1", 0, 1, 1e-3, 0.999)


@dataclass(frozen=True, kw_only=True, repr=False)
class StableHCRV(TwoLevels):
    """Each group is a normalised stable process of index sigma, centred on one of index sigma0."""

    sigma: HyperValue = hyper(Beta(2, 4), INDEX)
    sigma0: HyperValue = hyper(Beta(2, 6), INDEX)

    name = "stable_hcrv"
