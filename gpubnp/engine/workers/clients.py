"""Clients of a given scheduler, or of a new cluster on this machine that listens on loopback alone."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec
from typing import Any

import dask
import distributed

from gpubnp.engine.backends.devices import install_command
from gpubnp.errors import InputError

CONNECT_SECONDS = 10
LOCAL_CONFIG = {
    "distributed.worker.profile.enabled": False,
    "distributed.deploy.lost-worker-timeout": "1h",  # or a worker that is slow to restart is closed for good
    "distributed.admin.tick.interval": "500ms",  # nobody watches a dashboard, and the cores are for sampling
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
    # Dask has malloc give back memory at once, which would make every fit fault its pages in anew.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 256 << 20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32 << 20,
}


@contextmanager
def connect(address: str) -> Iterator[distributed.Client]:
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"the scheduler at {address} cannot be reached: {error}") from None
    with client:
        yield client


@contextmanager
def _script_hidden() -> Iterator[None]:
    """Keeps new processes from running the user's script again, so that it needs no `__main__` guard."""
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


@contextmanager
def local_client(workers: int, on_gpus: bool = False) -> Iterator[distributed.Client]:
    options: dict[str, Any] = {
        "n_workers": workers,
        "threads_per_worker": 1,
        "memory_limit": 0,  # an equal share for each worker would kill one large fit
        "host": "127.0.0.1",
        "protocol": "tcp",
        # Dask's HTTP server listens on every interface unless it is given an address, dashboard or not.
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
        "preload": ["gpubnp.engine.workers.preload"],
        "silence_logs": logging.CRITICAL,
    }
    with dask.config.set(LOCAL_CONFIG), _script_hidden():
        if on_gpus:
            try:
                import dask_cuda
            except ImportError:
                raise InputError(
                    f"several GPUs need dask-cuda: run {install_command()}, or take one with --workers 1"
                ) from None
            cluster = dask_cuda.LocalCUDACluster(**options)
        else:
            cluster = distributed.LocalCluster(**options)
        try:
            with distributed.Client(cluster, set_as_default=False) as client:
                yield client
        finally:
            with suppress(
                TimeoutError
            ):  # a worker that is slow to end is killed, and the run is none the worse
                cluster.close()
