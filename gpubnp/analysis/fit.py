"""A fitted model, as users hold it."""

from typing import TYPE_CHECKING

from gpubnp.data.dataset import Dataset
from gpubnp.model.model import Model
from gpubnp.traces.trace import Trace

if TYPE_CHECKING:
    import xarray as xr


class Fit:
    """The draws for one data set. `gpubnp.sample` and `gpubnp.open` make it."""

    def __init__(self, trace: Trace) -> None:
        self._trace = trace

    @property
    def model(self) -> Model:
        return self._trace.problem.model

    @property
    def data(self) -> Dataset:
        return self._trace.problem.data

    def to_datatree(self) -> "xr.DataTree":
        """All draws, in the layout of the store, which ArviZ reads."""
        return self._trace.to_datatree()
