"""One writer at a time. A writer that was killed leaves a lease which the next one sees to be dead."""

import fcntl
import os
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import psutil

from gpubnp.errors import InputError, located
from gpubnp.store.folder import Folder

LEASE_FILE = "writer.json"
HEARTBEAT_SECONDS = 10
STALE_SECONDS = 60  # of silence, after which a writer on another machine is taken for dead
SETTLE_SECONDS = 0.3  # where there are no file locks, for two writers that start together to see each other


@dataclass(frozen=True)
class Lease:
    """The right to write to a folder. Workers check it, so that those of a dead run stop."""

    folder: Folder
    token: str

    def is_held(self) -> bool:
        return (_holder(self.folder) or {}).get("token") == self.token

    def check(self) -> None:
        if not self.is_held():
            raise RuntimeError(f"{self.folder.url} is out of reach, or was taken over by another run")


def is_vacant(folder: Folder) -> bool:
    """Whether it holds nothing but what a killed run has left."""
    names = folder.names()
    return not folder.is_file() and (not names or (names == [LEASE_FILE] and _holder(folder) is not None))


def _holder(folder: Folder) -> dict[str, Any] | None:
    holder = folder.read_json(LEASE_FILE)
    is_lease = isinstance(holder, dict) and holder.keys() >= {"host", "pid", "started", "time", "token"}
    return holder if is_lease else None


@contextmanager
def claim(folder: Folder, name: str) -> Iterator[Lease]:
    """Become the only writer of the folder, which messages call `name`, or raise an InputError."""
    lease = Lease(folder, secrets.token_hex(16))
    try:
        with ExitStack() as stack:
            with located(name):
                _acquire(lease, stack)
            yield lease
    except OSError as error:
        cause = error.strerror or error
        raise OSError(f"{name}: {cause}; once that is mended, the same command goes on") from error


def _acquire(lease: Lease, stack: ExitStack) -> None:
    try:
        locked = lease.folder.is_local and stack.enter_context(_file_lock(lease.folder.url))
        _refuse_live_writer(lease.folder)
        _renew(lease)
    except (PermissionError, NotADirectoryError, FileExistsError, FileNotFoundError) as error:
        raise InputError(f"it cannot be written: {error.strerror or error}") from None
    stack.enter_context(_heartbeat(lease))
    if not locked:
        time.sleep(SETTLE_SECONDS)
        if not lease.is_held():
            raise InputError("another run is writing to it")


@contextmanager
def _file_lock(path: str) -> Iterator[bool]:
    is_new = not os.path.exists(path)
    os.makedirs(path, exist_ok=True)
    descriptor, locked = os.open(path, os.O_RDONLY), True
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError("another run is writing to it") from None
        except OSError:  # some network file systems have no locks
            locked = False
        try:
            yield locked
        finally:
            if is_new:
                with suppress(OSError):
                    os.rmdir(path)  # only if nothing was written
    finally:
        os.close(descriptor)


def _started(pid: int) -> float | None:
    """Tells a process from a later one with the same number. None if it has ended."""
    try:
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else process.create_time()
    except psutil.Error:
        return None


def _refuse_live_writer(folder: Folder) -> None:
    if (holder := _holder(folder)) is None:
        return
    if holder["host"] == socket.gethostname():
        started = _started(holder["pid"])
        if started is not None and abs(started - holder["started"]) < 2:
            raise InputError(f"another run is writing to it (process {holder['pid']})")
    elif (left := holder["time"] + STALE_SECONDS - time.time()) > 0:
        raise InputError(
            f"another run is writing to it from {holder['host']}; if that has died, try again in {left:.0f} s"
        )


def _renew(lease: Lease) -> None:
    writer = {"host": socket.gethostname(), "pid": os.getpid(), "started": _started(os.getpid())}
    lease.folder.write_json(LEASE_FILE, {**writer, "token": lease.token, "time": time.time()})


@contextmanager
def _heartbeat(lease: Lease) -> Iterator[None]:
    ended = threading.Event()

    def beat() -> None:
        while not ended.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):  # the run itself reports a store that fails
                if lease.is_held():
                    _renew(lease)

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
        with suppress(OSError):
            if lease.is_held():
                lease.folder.remove(LEASE_FILE)
