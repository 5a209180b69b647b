"""Runs a kernel's PTX on the host's memory, and counts the instructions that its warps execute."""

import ctypes
import re
from functools import cache
from typing import NamedTuple

import numpy as np

from tests.cuda.emulator.ptx import HERE, Compiled, interpreter, ptx_of
from tests.cuda.emulator.ptx.assembler import LANES, Program
from tests.cuda.emulator.ptx.costs import FAR_LOAD, NEAR_LOAD, Cost, cost_of, cycles

BLOCK = np.dtype(
    [(name, "f8") for name in ("instructions", "near_cycles", "far_cycles", "warp_visits", "lane_visits")]
)
WARP = np.dtype([("instructions", "f8"), ("cycles", "f8")])
_REGISTER = re.compile(r"%\w+")


class Instruction(NamedTuple):
    cost: Cost
    writes: list[str]
    reads: list[str]
    lines: tuple[str, ...]  # its own line of the source, then those that it was inlined at


class CountedProgram(Program):
    def __init__(self, ptx):
        self.basic_blocks, self._has_ended, self._lines, self._callers = [], True, (), {}
        super().__init__(ptx)
        self.table = np.zeros(len(self.basic_blocks), BLOCK)
        self.table["instructions"] = [sum(x.cost.instructions for x in block) for block in self.basic_blocks]
        self.table["near_cycles"] = [cycles(block, NEAR_LOAD) for block in self.basic_blocks]
        self.table["far_cycles"] = [cycles(block, FAR_LOAD) for block in self.basic_blocks]
        self.float64 = np.array([sum(x.cost.float64 for x in block) for block in self.basic_blocks])

    def _locate(self, place, inlined_at=None):
        super()._locate(place)
        self._callers[place] = (*filter(None, [self._line(place)]), *self._callers.get(inlined_at, ()))
        self._lines = self._callers[place] or self._lines

    def _label(self, name):
        super()._label(name)
        self._has_ended = True

    def _instruction(self, opcode, rest, is_kernel):
        if self._has_ended:
            guard, self._guard = self._guard, (self._slot("1"), 1)
            self._emit("visit", len(self.basic_blocks))
            self._guard = guard
            self.basic_blocks.append([])
        self._has_ended = opcode.startswith(("bra", "call", "ret"))
        result = "" if opcode.startswith(("st.", "bra", "bar", "call")) else re.match(r"{.*?}|[^,]*", rest)[0]
        writes, reads = (
            [self._slot(name) for name in _REGISTER.findall(text)] for text in (result, rest[len(result) :])
        )
        self.basic_blocks[-1].append(
            Instruction(cost_of(opcode), writes, [*reads, self._guard[0]], self._lines)
        )
        super()._instruction(opcode, rest, is_kernel)


@cache
def _build(source, options):
    program = CountedProgram(ptx_of(source, options))
    return program, interpreter(program, (HERE / "counts.cpp").read_text())


class CountedKernel:
    """Its counts add up over its launches."""

    def __init__(self, source, options, name):
        self._program, self._library = _build(source, options)
        self._compiled = Compiled((self._program, self._library.interpret), name)
        self._blocks = self._program.table.copy()
        self.launches = 0
        self.cycles = 0.0  # of all warps, each as if it ran alone
        self.serial_instructions = self.serial_cycles = 0.0  # of each launch's longest warp

    def launch(self, n_warps, arguments):
        """The arguments are addresses and integers."""
        warps = np.zeros(n_warps, WARP)
        blocks_at, warps_at = (ctypes.c_void_p(x.ctypes.data) for x in (self._blocks, warps))
        self._library.start_counting(blocks_at, len(self._blocks), warps_at)
        self._compiled.launch(n_warps, LANES, np.array(arguments, np.uint64).tobytes(), False)
        self._library.end_counting()
        self.launches += 1
        self.cycles += warps["cycles"].sum()
        self.serial_instructions += warps["instructions"].max()
        self.serial_cycles += warps["cycles"].max()

    @property
    def instructions(self):
        return self._blocks["warp_visits"] @ self._blocks["instructions"]

    @property
    def lane_instructions(self):
        return self._blocks["lane_visits"] @ self._blocks["instructions"]

    @property
    def float64(self):
        return self._blocks["warp_visits"] @ self._program.float64

    def executed(self):
        """Each instruction that ran, with its visits by warps and by lanes."""
        for index in np.flatnonzero(self._blocks["warp_visits"]):
            for instruction in self._program.basic_blocks[index]:
                yield instruction, self._blocks["warp_visits"][index], self._blocks["lane_visits"][index]
