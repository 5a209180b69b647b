"""Dask runs this in each worker of a local cluster."""

import signal


def dask_setup(worker: object) -> None:
    """Ctrl-C reaches the workers too. It is the driver that stops them, once they have checkpointed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
