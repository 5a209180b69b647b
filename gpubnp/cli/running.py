"""The flags that say where a run takes place, and how a signal ends it."""

import argparse
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


def add_worker_arguments(parser: argparse.ArgumentParser) -> None:
    flags = parser.add_argument_group("where it runs")
    flags.add_argument("--backend", choices=["auto", "cpu", "cuda"], default="auto", help="(default: auto)")
    choice = flags.add_mutually_exclusive_group()
    choice.add_argument("--workers", type=int, metavar="N", help="(default: one for each core, or GPU)")
    choice.add_argument("--scheduler", metavar="ADDRESS", help="of a running Dask cluster")


def _interrupt_once(*_: Any) -> None:
    """A wrapper may pass on a signal that the whole group has had. The checkpoints go on."""
    signal.signal(signal.SIGTERM, lambda *_: None)
    raise KeyboardInterrupt


@contextmanager
def running(arguments: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Gives the flags as options. Meanwhile SIGTERM, which a job queue sends, acts as Ctrl-C does."""
    is_main = threading.current_thread() is threading.main_thread()
    earlier = signal.signal(signal.SIGTERM, _interrupt_once) if is_main else None
    try:
        yield {
            "backend": arguments.backend,
            "workers": arguments.workers,
            "client": arguments.scheduler,
            "progress": True,
        }
    except KeyboardInterrupt:
        raise RuntimeError("stopped; the same command goes on from here") from None
    finally:
        if is_main:
            signal.signal(signal.SIGTERM, earlier)
