"""From the text of PTX to an array of instructions, and the memory of each lane.

No function recurses, so each register, constant, parameter and stack frame has a fixed place in that memory.
"""

import re
from dataclasses import dataclass, field

import numpy as np

LANES, OPERANDS = 32, 5
FIXED = ("%tid.x", "%ctaid.x", "%ntid.x", "1")  # the first slots, as in interpreter.cpp
MOST_CALL_BYTES = 512  # of one argument or result
PLUMBING = ("cuda.cuh", "array.cuh")  # a fault is placed at the line that called these

_VARIABLE = re.compile(r"^\.(?:global|const) \.align \d+ \.\w(\d+) ([\w$]+)(?:\[(\d+)\])?(?: = (.*))?;", re.M)
_FUNCTION = re.compile(r"\.(entry|func)\s+(\([^)]*\))?\s*(\w+)\s*\(([^)]*)\)[^{;]*\{(.*?)^\}", re.S | re.M)
_BLOCK = re.compile(r"\.(?:param|local) (?:\.align \d+ )?\.\w(\d+)\s+(\w+)(?:\[(\d+)\])?")
_STATEMENT = re.compile(r"\.loc\s[^\n]*|\$\w+:|[^\s;{}][^;]*;")
_INSTRUCTION = re.compile(r"(?:@(!?)(\S+)\s+)?([\w.]+)\s*(.*);", re.S)
_OPERAND = re.compile(r"\{[^}]*\}|[^,\s]+")


def _bits(literal):
    return int(literal[2:], 16) if literal[:2] in ("0f", "0d") else int(literal.rstrip("U"), 0) % 2**64


@dataclass
class Function:
    parameters: list  # the place and size of each
    result: list  # the same, if there is one
    names: dict = field(default_factory=dict)  # the slot of each register, label and block's address
    start: int = 0


class Program:
    def __init__(self, ptx):
        self._files = dict(re.findall(r'\.file\s+(\d+)\s+"([^"]+)"', ptx))
        ptx = re.sub(r"//.*", "", ptx.partition(".section")[0])
        self._size, self._rows, self._values, self._addresses = 8 * len(FIXED), [], {3: 1}, {}
        self._shared = {name: slot for slot, name in enumerate(FIXED)}
        self.sites, self.functions = [], {}
        self._variables = [self._variable(*parts) for parts in _VARIABLE.findall(ptx)]
        found = _FUNCTION.findall(ptx)
        for _, result, name, parameters, _ in found:
            self._names = {}
            self.functions[name] = Function(self._blocks(parameters), self._blocks(result), self._names)
        for kind, _, name, _, body in found:
            self._assemble(self.functions[name], body, kind == "entry")

        self.opcodes = {opcode: i for i, opcode in enumerate(sorted({row[0] for row in self._rows}))}
        self.code = np.array([(self.opcodes[opcode], *rest) for opcode, *rest in self._rows], np.int32)
        self.lanes = np.full((LANES, self._size + -self._size % 16), 0xFF, np.uint8)
        slots, starts = self.lanes.view(np.uint64), [lane.ctypes.data for lane in self.lanes]
        slots[:, list(self._values)] = np.array(list(self._values.values()), np.uint64)
        slots[:, list(self._addresses)] = np.add.outer(starts, list(self._addresses.values()))

    # ---- Places

    def _take(self, n_bytes, alignment=8):
        place = self._size + -self._size % alignment
        self._size = place + n_bytes
        return place

    def _constant(self, value):
        self._values[slot := self._take(8) // 8] = value
        return slot

    def _variable(self, bits, name, count, values):
        array = np.zeros(int(count or 1), f"u{int(bits) // 8}")
        given = [_bits(word) % 2 ** int(bits) for word in re.findall(r"[-\w]+", values)]
        array[: len(given)] = given
        self._shared[name] = self._constant(array.ctypes.data)
        return array

    def _blocks(self, text, least=0):
        """Makes room for the parameters or frames that it declares."""
        blocks = []
        for bits, name, count in _BLOCK.findall(text):
            size = int(bits) // 8 * int(count or 1)
            if name not in self._names:
                self._names[name] = self._take(8) // 8
                self._addresses[self._names[name]] = self._take(max(size, least), 16)
            assert not least or size <= least, name
            blocks.append((self._addresses[self._names[name]], size))
        return blocks

    def _slot(self, word):
        if (slot := self._names.get(word, self._shared.get(word))) is not None:
            return slot
        if re.match(r"-?\d", word):
            slot = self._shared[word] = self._constant(_bits(word))
        else:
            assert re.fullmatch(r"%?\$?\w+", word), f"the operand {word} is not emulated"
            slot = self._names[word] = self._take(8) // 8
        return slot

    # ---- Instructions

    def _emit(self, opcode, *operands, offset=0):
        slots = [self._slot(word) for word in map(str, operands)]
        self._rows.append((opcode, *self._guard, offset, *slots, *[0] * (OPERANDS - len(slots))))
        self.sites.append(self._site)

    def _assemble(self, function, body, is_kernel):
        self._names, self._site, function.start = function.names, "?", len(self._rows)
        for statement in [*_STATEMENT.findall(body), "ret;"]:
            if statement.startswith((".param", ".local")):  # calls declare the same names again and again
                self._blocks(statement, MOST_CALL_BYTES * statement.startswith(".param"))
            elif statement.startswith(".loc"):
                self._locate(*re.findall(r"\s(\d+) (\d+) (\d+)", statement))
            elif statement.endswith(":"):
                self._label(statement[:-1])
            elif not statement.startswith((".reg", ".pragma")):
                negated, guard, opcode, rest = _INSTRUCTION.fullmatch(statement).groups()
                self._guard = self._slot(guard or "1"), int(not negated)
                self._instruction(opcode, rest, is_kernel)
        self._values[self._slot("$start")] = function.start

    def _line(self, place):
        file, line, _ = place
        if line != "0" and not self._files[file].endswith(PLUMBING):
            return f"{self._files[file].rpartition('/')[2]}:{line}"
        return None

    def _locate(self, place, inlined_at=None):
        self._site = self._line(place) or self._site

    def _label(self, name):
        self._values[self._slot(name)] = len(self._rows)

    def _instruction(self, opcode, rest, is_kernel):
        kind, words = opcode.partition(".")[0], _OPERAND.findall(rest)
        if kind == "call":
            self._call(*re.fullmatch(r"(?:\((\w+)\),)?\s*(\w+),\s*\((.*)\)", rest, re.S).groups())
        elif kind == "ret":
            self._emit("exit") if is_kernel else self._emit("bra", "$back")
        elif kind in ("ld", "st", "atom", "red"):
            self._access(opcode, words)
        elif kind == "mov" and words[0][0] == "{":
            low, high = re.findall(r"[%\w]+", words[0])
            self._emit(opcode.replace("mov", "low"), low, words[1])
            self._emit(opcode.replace("mov", "high"), high, words[1])
        elif kind == "mov" and words[1][0] == "{":
            self._emit(opcode.replace("mov", "pack"), words[0], *re.findall(r"[%\w]+", words[1]))
        elif kind == "shfl":
            result, _, is_valid = words[0].partition("|")
            self._emit(opcode, result, *words[1:])
            self._emit("mov.pred", is_valid or "%unused", 1)
        else:
            self._emit(opcode, *words)

    def _access(self, opcode, words):
        """Each becomes `value, address, width`. A vector is taken element by element."""
        (address,) = (word for word in words if word[0] == "[")
        base, _, offset = address[1:-1].partition("+")
        values = [word for word in words if word != address]
        if opcode.startswith(("atom", "red")):
            result = values[0] if len(values) == 2 else "%unused"
            self._emit(opcode, result, base, values[-1], offset=int(offset or 0))
            return
        elements, size = re.findall(r"[-%\w]+", values[0]), int(re.search(r"\d+$", opcode)[0]) // 8
        for i, element in enumerate(elements):
            alignment, at = size if i else size * len(elements), int(offset or 0) + i * size
            self._emit(re.sub(r"\.v\d", "", opcode), element, base, alignment, offset=at)

    def _call(self, result, name, arguments):
        callee = self.functions[name]

        def theirs(key, slot):
            self._names[f"${name}_{key}"] = slot
            return f"${name}_{key}"

        def block(place):
            return theirs(place, next(slot for slot, at in self._addresses.items() if at == place))

        for word, (place, size) in zip(re.findall(r"\w+", arguments), callee.parameters, strict=True):
            self._emit("copy", block(place), word, size)
        for key in ("$start", "$back"):
            callee.names.setdefault(key, self._take(8) // 8)
        self._emit("call", theirs("back", callee.names["$back"]), theirs("start", callee.names["$start"]))
        for place, size in callee.result if result else ():
            self._emit("copy", result, block(place), size)
