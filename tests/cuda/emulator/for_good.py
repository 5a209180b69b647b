"""Importing this gives a worker's process the emulator, on a machine of two cards, until it ends."""

from tests.cuda.emulator import emulated_gpu

_kept = emulated_gpu(count=2)
_kept.__enter__()
