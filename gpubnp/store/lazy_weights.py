"""Gives xarray the `log_weights` of a fit with menus, which are too many to make before they are used."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from gpubnp.store import menus


class _LogWeights(BackendArray):
    def __init__(self, states: Mapping[str, np.ndarray]) -> None:
        groups = np.arange(states["log_shared_factor"].shape[-1])
        self.shape, self.dtype = (*states["owner"].shape, len(groups)), states["log_jumps"].dtype
        self._part = partial(menus.log_weights, states, groups)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._part)


def with_log_weights(states: xr.Dataset) -> xr.Dataset:
    values = indexing.LazilyIndexedArray(_LogWeights({name: states[name].values for name in menus.NAMES}))
    return states.assign(log_weights=xr.Variable(("chain", "state", "atom", "group"), values))
