"""`gpubnp.open`."""

from os import PathLike
from typing import Any

from gpubnp.analysis.fit import Fit
from gpubnp.errors import InputError, located
from gpubnp.traces.folder import Folder
from gpubnp.traces.store import read, stored_attributes


def open(store: str | PathLike[str]) -> Any:
    """Open what a path or URL holds: a `Fit`, or a list of them."""
    folder = Folder.at(store)
    with located(str(store)):
        attributes = stored_attributes(folder)
        if attributes is None:
            raise InputError("there is no store here")
        traces = read(folder, attributes)
    return [Fit(trace) for trace in traces] if isinstance(traces, list) else Fit(traces)
