"""Loads the libraries at less cost, where the process is the command's own."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# Zarr loads one if it can, for buffers on a GPU, and Dask the other, for its views in a notebook.
UNUSED = {"cupy", "jinja2"}


@contextmanager
def quick_imports() -> Iterator[None]:
    """For a command that runs none of the user's code, and does no large linear algebra."""
    if "numpy" in sys.modules:  # a program has called `main`, and the process is that program's
        yield
        return
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or a thread spins on each core as NumPy loads
    hidden: dict[str, Any] = dict.fromkeys(UNUSED - sys.modules.keys())
    sys.modules.update(hidden)
    gc.disable()
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]
        gc.freeze()  # modules are never garbage, so no later collection need walk them, nor those at exit
        gc.enable()
