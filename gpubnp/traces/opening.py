"""`gpubnp.open`."""

from os import PathLike

import zarr

from gpubnp.analysis.fit import Fit
from gpubnp.errors import InputError, located
from gpubnp.traces.store import read


def open(store: str | PathLike[str]) -> Fit:
    """Open a stored fit."""
    with located(str(store)):
        try:
            group = zarr.open_group(str(store), mode="r")
        except (OSError, ValueError):
            raise InputError("there is no store here") from None
        return Fit(read(group))
