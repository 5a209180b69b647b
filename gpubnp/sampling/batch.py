"""Many chains, of one or many data sets, as arrays on a backend."""

import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np

from gpubnp.backends.backend import Backend, Launch
from gpubnp.backends.declarations import COPY, Field, stages, structs
from gpubnp.model.component import Step
from gpubnp.sampling.memory import MemoryPlan
from gpubnp.sampling.outputs import Output
from gpubnp.sampling.problem import Values

# The state of one block's chains: [chain, element] arrays by "Struct.field".
Snapshot = dict[str, np.ndarray]
Recorded = list[dict[Output, np.ndarray]]  # [chain, draw, ...] arrays for each block


class Batch:
    """Has room for a fixed number of atoms. The chains go on from `snapshots`, or else from their start."""

    def __init__(
        self, backend: Backend, plan: MemoryPlan, snapshots: Sequence[Snapshot] | None = None
    ) -> None:
        self.backend, self.plan = backend, plan
        starts = [block.problem.start(chain) for block in plan.blocks for chain in block.chains]
        self._state = backend.upload(self._host_state(starts, snapshots))
        self._saved = backend.empty(plan.state.n_bytes)
        # These lie together, outside the state, so that one small download tells how a stride went.
        self._wanted_atoms = backend.upload(np.zeros(plan.n_chains, np.int32))
        self._inputs = backend.upload(self._host_inputs())
        self._scratch = backend.empty(plan.scratch.n_bytes)
        self._records = backend.empty(plan.records.n_bytes)
        tables: dict[str, np.ndarray] = {}
        self._tables: dict[str, Any] = {}
        for struct in plan.blocks[0].problem.values:  # in turn, since one may link to those before it
            tables[struct] = self._table(struct, starts)
            self._tables[struct] = backend.upload(tables[struct])
        self._copies = backend.upload(self._copy_table())
        self._tables["Record"] = backend.upload(self._record_table())
        self.launches = self._launches(tables["Chain"])
        self.run = backend.compile(self._tables["Chain"], plan.n_chains, self.launches)
        self.save()

    # ---- Reading

    def wanted_atoms(self) -> int:
        """Waits for the sweeps. Zero, or the capacity for want of which a chain has halted."""
        return int(self.backend.download(self._wanted_atoms).view(np.int32).max())

    def save(self) -> None:
        self.backend.copy(self._saved, self._state)

    def snapshots(self) -> list[Snapshot]:
        """The state as it was last saved."""
        plan, state = self.plan, self.backend.download(self._saved)
        views = {key: plan.state.view(state, key, key[1].dtype) for key in plan.arrays if key[1].is_state}
        return [
            {_name(*key): view[rows, : plan.sizes[key][rows.start]] for key, view in views.items()}
            for rows in plan.rows
        ]

    def recorded(self, draws: range) -> Callable[[], Recorded]:
        """Starts to fetch `draws`, at most the latest `most_draws`. More sweeps may run meanwhile."""
        return self.backend.read_later(self._records, partial(read_records, self.plan, draws))

    # ---- Setting up

    def _host_state(self, starts: list[Values], snapshots: Sequence[Snapshot] | None) -> np.ndarray:
        plan = self.plan
        host = np.zeros(plan.state.n_bytes, np.uint8)
        for struct, field in (key for key in plan.arrays if key[1].is_state):
            view = plan.state.view(host, (struct, field), field.dtype)
            if snapshots is not None:
                for rows, snapshot in zip(plan.rows, snapshots, strict=True):
                    saved = snapshot[_name(struct, field)]
                    view[rows, : saved.shape[1]] = saved
            elif field.name in starts[0].get(struct, ()):
                for row, start in zip(view, starts, strict=True):
                    values = np.ravel(start[struct][field.name])
                    row[: len(values)] = values
        return host

    def _host_inputs(self) -> np.ndarray:
        host = np.zeros(self.plan.input_bytes, np.uint8)
        for block, offsets in zip(self.plan.blocks, self.plan.input_offsets, strict=True):
            for key, offset in offsets.items():
                values = block.problem.input(*key).reshape(-1).view(np.uint8)
                host[offset : offset + len(values)] = values
        return host

    def _addresses(self, struct: str, field: Field) -> np.ndarray:
        plan, address = self.plan, self.backend.address
        if field.kind == "INPUT":
            offsets = [offsets[struct, field] + address(self._inputs) for offsets in plan.input_offsets]
            return np.repeat(np.array(offsets, np.uint64), [len(block.chains) for block in plan.blocks])
        if field.name == "wanted_atoms":
            return address(self._wanted_atoms) + 4 * np.arange(plan.n_chains, dtype=np.uint64)
        arena, buffer = (plan.state, self._state) if field.is_state else (plan.scratch, self._scratch)
        return arena.addresses(address(buffer), (struct, field))

    def _table(self, struct: str, starts: list[Values]) -> np.ndarray:
        """The kernel struct, once for each chain."""
        plan = self.plan
        table = np.zeros(plan.n_chains, structs()[struct].dtype)
        for field in structs()[struct].fields:
            name = field.name
            if field.kind != "CONSTANT":
                table[name]["data"] = self._addresses(struct, field)
                table[name]["size"] = plan.sizes[struct, field]
            elif (struct, name) == ("Chain", "capacity"):
                table[name] = plan.capacity
            elif name in starts[0].get(struct, ()):
                table[name] = [start[struct][name] for start in starts]
            elif isinstance(linked := plan.blocks[0].problem.values[struct][name], str):
                offsets = np.arange(plan.n_chains, dtype=np.uint64) * structs()[linked].dtype.itemsize
                table[name] = self.backend.address(self._tables[linked]) + offsets
            else:
                for block, rows in zip(plan.blocks, plan.rows, strict=True):
                    table[name][rows] = block.problem.values[struct][name]
            if field.kind == "HYPER":
                for block, rows in zip(plan.blocks, plan.rows, strict=True):
                    table[f"{name}_prior"][rows] = block.problem.hypers[struct][name].record
        return table

    def _copy_table(self) -> np.ndarray:
        plan = self.plan
        copies = np.zeros((plan.n_chains, len(plan.every)), COPY)
        for copy, (output, every) in zip(copies.T, plan.every.items(), strict=True):
            struct, field = output.struct, output.field
            copy["source"]["data"] = self._addresses(struct, field)
            copy["source"]["size"] = plan.sizes[struct, field] * field.dtype.itemsize // 4
            copy["target"]["data"] = plan.records.addresses(self.backend.address(self._records), output)
            copy["target"]["size"] = plan.records.widths[output] // 4
            copy["every"], copy["slots"] = every, plan.slots(output)
        return copies

    def _record_table(self) -> np.ndarray:
        plan, n_copies = self.plan, len(self.plan.every)
        settings = plan.blocks[0].problem.settings
        table = np.zeros(plan.n_chains, structs()["Record"].dtype)
        table["first_sweep"], table["thin"] = settings.warmup + settings.thin - 1, settings.thin
        table["n_copies"] = table["copies"]["size"] = n_copies
        offsets = np.arange(plan.n_chains, dtype=np.uint64) * n_copies * COPY.itemsize
        table["copies"]["data"] = self.backend.address(self._copies) + offsets
        return table

    def _launches(self, chains: np.ndarray) -> list[Launch]:
        problem = self.plan.blocks[0].problem
        warmup, thin = problem.settings.warmup, problem.settings.thin
        tasks = {"chain": 1, "tile": int(chains["n_tiles"].max()), "block": int(chains["n_blocks"].max())}
        launches, seen = [], Counter[str]()
        for step in (*problem.program.steps, Step("record_draw", first=warmup + thin - 1, every=thin)):
            stage = stages()[step.stage]
            seen[stage.name] += 1
            salt = zlib.crc32(f"{stage.name} {seen[stage.name]}".encode())
            launches.append(Launch(step, salt, self._tables[stage.struct], tasks[stage.domain]))
        return launches


def read_records(plan: MemoryPlan, draws: range, host: np.ndarray) -> Recorded:
    results: Recorded = [{} for _ in plan.blocks]
    for output, every in plan.every.items():
        numbers = np.arange(-(-draws.start // every), -(-draws.stop // every))
        slots = plan.records.view(host, output, output.field.dtype)
        values = slots.reshape(plan.n_chains, plan.slots(output), -1)[:, numbers % plan.slots(output)]
        for result, block, rows in zip(results, plan.blocks, plan.rows, strict=True):
            shape = block.problem.shape(output.struct, output.field, plan.capacity)
            result[output] = values[rows, :, : prod(shape)].reshape(len(block.chains), len(numbers), *shape)
    return results


def _name(struct: str, field: Field) -> str:
    return f"{struct}.{field.name}"
