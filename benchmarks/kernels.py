"""Single stages, timed from a warmed-up state."""

import time
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.common import Table, case, figure
from gpubnp.engine.backends.backend import Launch
from gpubnp.engine.backends.cpu import CpuBackend, usable_instruction_sets
from gpubnp.engine.runner import Runner
from gpubnp.samplers.plan import ChainSet, FitPlan
from gpubnp.samplers.settings import Settings

WARMUP, SWEEPS = 1000, 60


def least_seconds(run: Callable[[], object], before: Callable[[], object] = lambda: None) -> float:
    """The least of many short runs is the one that other work on the machine disturbed least."""
    times = []
    for _ in range(30):
        before()
        began = time.perf_counter()
        run()
        times.append(time.perf_counter() - began)
    return min(times)


class WarmChain:
    def __init__(self, name: str, instructions: str | None = None) -> None:
        self.plan = FitPlan(*case(name), Settings(seed=1, chains=1, warmup=WARMUP, thin=10))
        self.backend = CpuBackend(instructions=instructions)
        runner = Runner(self.backend, [ChainSet(self.plan, range(1))])
        runner.advance(WARMUP)
        self.n_atoms = int(runner.checkpoints()[0].state["Chain.n_atoms"][0, 0])
        self.batch = runner.batch
        self.launches = [launch for launch in self.batch.launches if launch.step.last > WARMUP]

    def seconds(self, launches: Sequence[Launch]) -> float:
        """For each sweep."""
        batch = self.batch
        run = self.backend.compile(batch._tables["Chain"], 1, launches)
        least = least_seconds(
            lambda: run(WARMUP, WARMUP + SWEEPS), lambda: self.backend.copy(batch._state, batch._saved)
        )
        return least / SWEEPS


def stage_shares() -> Table:
    yield ["case", "the slowest stages"]
    for name in ("two-groups", "fifteen-groups", "many-groups"):
        chain, seconds = WarmChain(name), Counter[str]()
        jumps = [launch for launch in chain.launches if "_jump" in launch.step.stage]
        seconds["jumps"] = chain.seconds(jumps)  # type: ignore[assignment]
        for launch in chain.launches:
            if launch not in jumps:
                seconds[launch.step.stage] += chain.seconds([launch])  # type: ignore[assignment]
        yield [name, ", ".join(f"`{stage}` {x / seconds.total():.0%}" for stage, x in seconds.most_common(5))]


def instruction_sets() -> Table:
    yield ["", "two-groups: µs a sweep", "many-groups: µs a sweep", "allocation: ns a row and atom"]
    for instructions in reversed(usable_instruction_sets()):
        small, large = (WarmChain(name, instructions) for name in ("two-groups", "many-groups"))
        allocation = large.seconds(
            [launch for launch in large.launches if launch.step.stage == "normal_allocate"]
        )
        each = allocation / (large.plan.layout.n_rows * large.n_atoms)
        yield [
            instructions,
            *(figure(1e6 * chain.seconds(chain.launches)) for chain in (small, large)),
            figure(1e9 * each),
        ]
    x = np.linspace(-20, 0, 50_000, dtype=np.float32)
    out = np.empty_like(x)
    yield [
        "NumPy's float32 `exp` alone",
        "",
        "",
        figure(1e9 * least_seconds(lambda: np.exp(x, out=out)) / len(x)),
    ]
