"""What PTX instructions cost on an A100, roughly: the assembler drops some, and expands others."""

import re
from typing import NamedTuple

NEAR_LOAD, FAR_LOAD = 33, 220  # cycles, from the first and the second cache
ISSUE_CYCLES = 1.5  # most units take half a warp at a time


class Cost(NamedTuple):
    instructions: float
    float64: float  # turns of the float64 unit
    latency: float | None  # cycles; that of a load depends on where it finds its data


# The first that matches the whole opcode.
COSTS = {
    r"(mov|cvta)\..*|.*\.param\..*|bra\.uni|ret|(neg|abs).*\.f\d+|cvt\.(u32\.u64|u64\.u32)": Cost(0, 0, 0),
    r"(ld|atom)\..*": Cost(1, 0, None),
    r"shfl\..*": Cost(1, 0, 24),
    r"bra|call.*": Cost(1, 0, 12),
    r"(div|sqrt|rcp\.rn).*\.f64": Cost(16, 8, 115),
    r"(div|sqrt|rcp\.rn).*\.f32": Cost(10, 0, 55),
    r"(div|rem)\..*": Cost(22, 0, 110),
    r"(ex2|lg2|rcp|rsqrt)\..*": Cost(1, 0, 20),
    r"cvt.*\.f64.*": Cost(1, 4, 20),
    r"cvt.*\.f32.*": Cost(1, 0, 14),
    r"cvt\..*": Cost(1, 0, 4),
    r"selp\.f64": Cost(2, 0, 4),
    r".*\.f64": Cost(1, 1, 8),
    r"mul\..*64": Cost(3, 0, 10),
    r"shl\.b64": Cost(1, 0, 2),
    r".*64": Cost(1.5, 0, 6),
    r".*": Cost(1, 0, 4),
}
_ANY = re.compile("|".join(f"(?P<rule{i}>{pattern})" for i, pattern in enumerate(COSTS)))
_OF_RULE = {f"rule{i}": cost for i, cost in enumerate(COSTS.values())}


def cost_of(opcode):
    return _OF_RULE[_ANY.fullmatch(opcode).lastgroup]


def cycles(block, load):
    """Of a basic block in a warp that runs alone: its longest chain of results, or its issue."""
    ready, longest = {}, 0
    for instruction in block:
        latency = instruction.cost.latency
        done = max((ready.get(name, 0) for name in instruction.reads), default=0)
        done += load if latency is None else latency
        ready |= dict.fromkeys(instruction.writes, done)
        longest = max(longest, done)
    return max(longest, ISSUE_CYCLES * sum(instruction.cost.instructions for instruction in block))
