"""A device with its memory, streams, events and graphs, each as CuPy presents it, but stricter.

Work on a stream is done as late as CUDA allows: when something waits for it. So a missing wait shows.
"""

import ctypes
import threading
import weakref
from collections import Counter, deque
from functools import partial

import numpy as np

from tests.cuda.emulator.kernels import DeviceFault

GUARD = 256  # poisoned bytes on either side of an allocation
_current = threading.local()


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


class Device:
    """`poison` fills fresh memory: 0xFF reads as NaN or -1, and 0x7F as a huge number."""

    def __init__(self, reverse, poison, memory, claims_free, count, edit, engine):
        self.reverse, self.poison, self.memory, self.edit = reverse, poison, memory, edit
        self.claims_free, self.count, self.engine = claims_free, count, engine
        self.arrays, self.pinned = weakref.WeakValueDictionary(), weakref.WeakValueDictionary()
        self.log = []  # what the host asked for, and what the device did, in order
        self.launched = Counter()
        self.peak = 0
        self.fatal_kernel = None  # once it has run, the context is dead

    def used(self):
        return sum(array.nbytes for array in list(self.arrays.values()))

    def holds(self, address, n_bytes):
        spans = [(start, start + array.nbytes) for start, array in list(self.arrays.items())]
        return any(start <= address and address + n_bytes <= end for start, end in spans)


def current_stream():
    if not getattr(_current, "streams", None):
        raise DeviceFault("work on the default stream is not ordered with that of non-blocking streams")
    return _current.streams[-1]


def _refuse_in_capture(what):
    if any(stream._captured is not None for stream in getattr(_current, "streams", ())):
        raise DeviceFault(f"{what} during a capture")


class Stream:
    def __init__(self, device, *, non_blocking=False):
        self._device, self._queue, self._captured = device, deque(), None
        self._queued = self._done = 0

    def __enter__(self):
        vars(_current).setdefault("streams", []).append(self)
        return self

    def __exit__(self, *error):
        _current.streams.pop()

    def _add(self, work):
        if self._captured is not None:
            self._captured.append(work)
        else:
            self._queue.append(work)
            self._queued += 1

    def _run_to(self, count):
        while self._done < count:
            self._done += 1
            self._queue.popleft()()
        if self._device.launched[self._device.fatal_kernel]:
            raise CUDARuntimeError(700)

    def synchronize(self):
        _refuse_in_capture("a wait")
        self._device.log.append("wait for a stream")
        self._run_to(self._queued)

    def record(self):
        return Event(self, self._queued)

    def wait_event(self, event):
        self._add(event._reach)

    def begin_capture(self):
        _refuse_in_capture("a capture")
        self._captured = []

    def end_capture(self):
        graph, self._captured = Graph(self._captured), None
        return graph


class Event:
    def __init__(self, stream, count):
        self._stream, self._reach = stream, partial(stream._run_to, count)

    def synchronize(self):
        self._stream._device.log.append("wait for an event")
        self._reach()


class Graph:
    def __init__(self, work):
        self._work = work

    def launch(self, stream):
        stream._device.log.append("queue a graph")
        for work in self._work:
            stream._add(work)


class MemoryPointer:
    def __init__(self, memory):
        self._memory, self.ptr = memory, memory.ctypes.data

    def copy_from_device_async(self, src, size, stream):
        if size > min(len(self._memory), len(src._memory)):
            raise DeviceFault("a copy runs past the end of an array")
        stream._add(partial(np.copyto, self._memory[:size], src._memory[:size]))


class ndarray:
    """A flat array of bytes, so always contiguous. It has no indexing and no arithmetic."""

    def __init__(self, device, n_bytes):
        _refuse_in_capture("an allocation")
        self._device, self._stream, self.nbytes = device, current_stream(), int(n_bytes)
        self._block = np.full(self.nbytes + 3 * GUARD, device.poison, np.uint8)
        self._start = GUARD + -self._block.ctypes.data % GUARD
        self.data = MemoryPointer(self._block[self._start : self._start + self.nbytes])
        device.arrays[self.data.ptr] = self
        device.peak = max(device.peak, device.used())

    def __del__(self):
        # The pool may give the block to the next allocation on its stream, and to no other.
        self._stream._add(partial(self._block.fill, self._device.poison))

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def _check_host(self, host):
        if not isinstance(host, np.ndarray) or host.dtype != np.uint8:
            raise TypeError("the host's array must be a NumPy array of the same dtype")
        if host.shape != (self.nbytes,) or not host.flags.c_contiguous:
            raise ValueError("the host's array must be contiguous, and of the same shape")

    def set(self, arr, stream):
        self._check_host(arr)
        stream._add(partial(np.copyto, self.data._memory, arr))

    def get(self, stream, *, out=None, blocking=True):
        guards = np.delete(self._block, slice(self._start, self._start + self.nbytes))
        if (guards != self._device.poison).any():
            raise DeviceFault("a kernel wrote outside an allocation")
        host = np.empty(self.nbytes, np.uint8) if out is None else out
        self._check_host(host)
        stream._add(partial(np.copyto, host, self.data._memory))
        if blocking or host.ctypes.data not in self._device.pinned:
            stream.synchronize()
        return host


class RawModule:
    def __init__(self, device, *, code, options):
        if not isinstance(code, str) or not isinstance(options, tuple):
            raise TypeError("the code must be a str, and the options a tuple")
        self._device, self._code, self._options = device, code, options

    def get_function(self, name):
        _refuse_in_capture("loading a kernel")
        engine, code = self._device.engine, self._device.edit(self._code)
        return RawKernel(self._device, engine.Compiled(engine.build(code, self._options), name))


class RawKernel:
    def __init__(self, device, compiled):
        self._device, self._compiled = device, compiled

    def __call__(self, grid, block, args):
        if not all(type(x) is tuple for x in (grid, block, args)):
            raise TypeError("the grid, the block and the arguments must be tuples")
        (blocks,), (threads,), kernel = grid, block, self._compiled
        if not (0 < blocks < 2**31 and (threads == 1 or threads in range(32, 1025, 32))):
            raise DeviceFault(f"{kernel.name} is launched with {blocks} blocks of {threads} threads")
        if len(args) != len(kernel.parameters):
            raise DeviceFault(f"{kernel.name} takes {len(kernel.parameters)} arguments, not {len(args)}")
        packed = b"".join(self._packed(i, x).ljust(8, b"\0") for i, x in enumerate(args))
        # A launch does not keep its arrays alive, but their memory stays mapped, and poisoned.
        mapped = [x._block for x in args if isinstance(x, ndarray)]
        current_stream()._add(partial(self._run, int(blocks), threads, packed, mapped))

    def _run(self, blocks, threads, packed, mapped):
        self._device.launched[self._compiled.name] += 1
        self._compiled.launch(blocks, threads, packed, self._device.reverse)

    def _packed(self, position, argument):
        kind, size = self._compiled.parameters[position]
        place = f"argument {position} of {self._compiled.name}"
        if isinstance(argument, ndarray):
            if (kind, size) != (None, 8) and (kind != "p" or argument.nbytes % size):
                raise DeviceFault(f"{place} is {argument.nbytes} bytes on the device, for {kind}{size}")
            return bytes(ctypes.c_void_p(argument.data.ptr))
        if not isinstance(argument, np.generic | int | float):
            raise TypeError(f"Unsupported type {type(argument)}")
        number = np.asarray(argument)  # as in CuPy, Python's numbers take eight bytes
        if kind not in (None, number.dtype.kind) or number.itemsize != size:
            raise DeviceFault(f"{place} is {number.dtype}, for {kind}{size}")
        return number.tobytes()
