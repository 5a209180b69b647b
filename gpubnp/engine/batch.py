"""Many chains, of one or many data sets, as arrays on a backend."""

import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gpubnp.engine.backends.backend import Backend, Launch
from gpubnp.engine.memory import BatchMemory
from gpubnp.engine.records import read_records
from gpubnp.model.declarations import COPY, HYPERPRIOR, Field, stages, structs
from gpubnp.samplers.shapes import Values
from gpubnp.store.checkpoints import Snapshot
from gpubnp.store.variables import Draws

ROWS_PER_THREAD = 10_000  # with fewer, threads that share a chain wait longer than they work


class Batch:
    """Has room for a fixed number of atoms. The chains go on from `snapshots`, or else from their start."""

    def __init__(
        self, backend: Backend, memory: BatchMemory, snapshots: Sequence[Snapshot] | None = None
    ) -> None:
        self.backend, self.memory = backend, memory
        starts = [start for chain_set in memory.chain_sets for start in chain_set.starts]
        self._state = backend.upload(self._host_state(starts, snapshots))
        self._saved = backend.empty(memory.state.n_bytes)
        # These lie together, outside the state, so that one small download tells how a stride went.
        self._wanted_atoms = backend.upload(np.zeros(memory.n_chains, np.int32))
        self._inputs = backend.upload(self._host_inputs())
        self._scratch = backend.empty(
            memory.scratch.stride if backend.takes_turns else memory.scratch.n_bytes
        )
        self._records = backend.empty(memory.records.n_bytes)
        tables: dict[str, np.ndarray] = {}
        self._tables: dict[str, Any] = {}
        for struct in memory.chain_sets[0].plan.values:  # in turn, since one may link to those before it
            tables[struct] = self._table(struct, starts)
            self._tables[struct] = backend.upload(tables[struct])
        self._copies = backend.upload(self._copy_table())
        self._tables["Record"] = backend.upload(self._record_table())
        self.launches = self._launches(tables["Chain"])
        threads = max(1, int(tables["Chain"]["n_rows"].min()) // ROWS_PER_THREAD)
        self.run = backend.compile(self._tables["Chain"], memory.n_chains, self.launches, threads)
        self.save()

    # ---- Reading

    def wanted_atoms(self) -> int:
        """Waits for the sweeps. Zero, or the capacity for want of which a chain has halted."""
        return int(self.backend.download(self._wanted_atoms).view(np.int32).max())

    def save(self) -> None:
        self.backend.copy(self._saved, self._state)

    def snapshots(self) -> list[Snapshot]:
        """The state as it was last saved."""
        memory, state = self.memory, self.backend.download(self._saved)
        views = {key: memory.state.view(state, key, key[1].dtype) for key in memory.arrays if key[1].is_state}
        # Each is cut to its own size, array by array, since a batch has many more sets than arrays.
        firsts = [rows.start for rows in memory.rows]
        cuts = [
            [
                view[rows, :size]
                for rows, size in zip(memory.rows, memory.sizes[key][firsts].tolist(), strict=True)
            ]
            for key, view in views.items()
        ]
        names = [_name(*key) for key in views]
        return [dict(zip(names, arrays, strict=True)) for arrays in zip(*cuts, strict=True)]

    def recorded(self, draws: range, narrow: bool = False) -> Callable[[], list[Draws]]:
        """Starts to fetch `draws`, at most the latest `most_draws`. More sweeps may run meanwhile."""
        read = partial(read_records, self.memory, draws, narrow)
        try:
            return self.backend.read_later(self._records, read)
        except MemoryError:  # this way needs no room on the device, so draws that are made are not lost
            return partial(read, self.backend.download(self._records))

    # ---- Setting up

    def _host_state(self, starts: list[Values], snapshots: Sequence[Snapshot] | None) -> np.ndarray:
        memory = self.memory
        host = np.zeros(memory.state.n_bytes, np.uint8)
        for struct, field in (key for key in memory.arrays if key[1].is_state):
            view = memory.state.view(host, (struct, field), field.dtype)
            if not memory.sizes[struct, field].any():  # an older checkpoint may lack it
                continue
            if snapshots is not None:
                for rows, snapshot in zip(memory.rows, snapshots, strict=True):
                    saved = snapshot[_name(struct, field)]
                    view[rows, : saved.shape[1]] = saved
            elif field.name in starts[0].get(struct, ()):
                values = [np.asarray(start[struct][field.name]).ravel() for start in starts]
                view[np.arange(view.shape[1]) < np.c_[list(map(len, values))]] = np.concatenate(values)
        return host

    def _host_inputs(self) -> np.ndarray:
        host = np.zeros(self.memory.input_bytes, np.uint8)
        for (struct, field), offsets in self.memory.input_offsets.items():
            if self.memory.sizes[struct, field].any():
                elements, firsts = host.view(field.dtype), (offsets // field.dtype.itemsize).tolist()
                for chain_set, first in zip(self.memory.chain_sets, firsts, strict=True):
                    values = chain_set.plan.input(struct, field).ravel()
                    elements[first : first + len(values)] = values
        return host

    def _addresses(self, struct: str, field: Field) -> np.ndarray:
        memory, address = self.memory, self.backend.address
        if field.kind == "INPUT":
            offsets = memory.input_offsets[struct, field].astype(np.uint64)
            return (address(self._inputs) + offsets).repeat(memory.lengths)
        if field.name == "wanted_atoms":
            return address(self._wanted_atoms) + 4 * np.arange(memory.n_chains, dtype=np.uint64)
        arena, buffer = (memory.state, self._state) if field.is_state else (memory.scratch, self._scratch)
        addresses = arena.addresses(address(buffer), (struct, field))
        return addresses[:1] if self.backend.takes_turns and not field.is_state else addresses

    def _table(self, struct: str, starts: list[Values]) -> np.ndarray:
        """The kernel struct, once for each chain."""
        memory = self.memory
        table, plans = (
            np.zeros(memory.n_chains, structs()[struct].dtype),
            [one.plan for one in memory.chain_sets],
        )
        for field in structs()[struct].fields:
            name = field.name
            if field.kind != "CONSTANT":
                table[name]["data"] = self._addresses(struct, field)
                table[name]["size"] = memory.sizes[struct, field]
            elif (struct, name) == ("Chain", "capacity"):
                table[name] = memory.capacity
            elif name in starts[0].get(struct, ()):
                table[name] = [start[struct][name] for start in starts]
            elif isinstance(linked := plans[0].values[struct][name], str):
                offsets = np.arange(memory.n_chains, dtype=np.uint64) * structs()[linked].dtype.itemsize
                table[name] = self.backend.address(self._tables[linked]) + offsets
            else:
                values = np.array([plan.values[struct][name] for plan in plans], field.dtype)
                table[name] = values.repeat(memory.lengths)
            if field.kind == "HYPER":
                records = np.array([plan.hypers[struct][name].record for plan in plans], HYPERPRIOR)
                table[f"{name}_prior"] = records.repeat(memory.lengths)
        return table

    def _copy_table(self) -> np.ndarray:
        memory = self.memory
        copies = np.zeros((memory.n_chains, len(memory.every)), COPY)
        for copy, (output, every) in zip(copies.T, memory.every.items(), strict=True):
            struct, field = output.struct, output.field
            copy["source"]["data"] = self._addresses(struct, field)
            copy["source"]["size"] = memory.sizes[struct, field] * field.dtype.itemsize // 4
            copy["target"]["data"] = memory.records.addresses(self.backend.address(self._records), output)
            copy["target"]["size"] = memory.records.widths[output] // 4
            copy["every"], copy["slots"] = every, memory.slots(output)
        return copies

    def _record_table(self) -> np.ndarray:
        memory, n_copies = self.memory, len(self.memory.every)
        settings = memory.chain_sets[0].plan.settings
        table = np.zeros(memory.n_chains, structs()["Record"].dtype)
        table["first_sweep"], table["thin"] = settings.warmup + settings.thin - 1, settings.thin
        table["n_copies"] = table["copies"]["size"] = n_copies
        offsets = np.arange(memory.n_chains, dtype=np.uint64) * n_copies * COPY.itemsize
        table["copies"]["data"] = self.backend.address(self._copies) + offsets
        return table

    def _launches(self, chains: np.ndarray) -> list[Launch]:
        plan = self.memory.chain_sets[0].plan
        tasks = {"chain": 1, "tile": int(chains["n_tiles"].max()), "block": int(chains["n_blocks"].max())}
        launches, seen = [], Counter[str]()
        for step in (*plan.program.steps, *plan.recording_steps):
            stage = stages()[step.stage]
            seen[stage.name] += 1
            salt = zlib.crc32(f"{stage.name} {seen[stage.name]}".encode())
            launches.append(Launch(step, salt, self._tables[stage.struct], tasks[stage.domain]))
        return launches


def _name(struct: str, field: Field) -> str:
    return f"{struct}.{field.name}"
