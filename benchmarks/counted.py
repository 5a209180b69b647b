"""A chain's sweeps after its warm-up, counted in the tests' interpreter of NVRTC's code."""

from collections import defaultdict
from dataclasses import astuple, dataclass

import numpy as np

from gpubnp.engine.backends.backend import Launch
from gpubnp.engine.backends.cpu import CpuBackend
from gpubnp.engine.backends.cuda_source import OPTIONS, cuda_source
from gpubnp.engine.runner import Runner
from gpubnp.model.declarations import stages
from gpubnp.samplers.plan import ChainSet, FitPlan
from tests.cuda.emulator.ptx.counts import CountedKernel

# Warp instructions, after which a step's mean is known and the CPU runs it. A prior's steps vary the more.
ENOUGH, ENOUGH_OF_A_PRIOR = 1e6, 5e7


@dataclass(frozen=True)
class Counts:
    """The means for one sweep of one chain."""

    launches: float = 0
    instructions: float = 0
    float64: float = 0
    lane_instructions: float = 0
    cycles: float = 0
    serial_instructions: float = 0
    serial_cycles: float = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*np.add(astuple(self), astuple(other)))


class CountedStep:
    """The interpreter works on the CPU backend's memory, so either can take any launch."""

    def __init__(self, runner: Runner, launch: Launch, sweeps: range) -> None:
        self.launch, self.stage, step = launch, stages()[launch.step.stage], launch.step
        self.due = {sweep for sweep in sweeps if sweep in range(step.first, step.last, step.every)}
        self.share = len(self.due) / len(sweeps)
        is_jump = self.stage.struct in ("SplitMerge", "SuddenSplits")
        is_priors = self.stage.struct == runner.chain_sets[0].plan.model.prior.struct
        # Most launches of a jump do nothing, so no few of them stand for the rest.
        self._enough = np.inf if is_jump else ENOUGH_OF_A_PRIOR if is_priors else ENOUGH
        self._chains, self._address = runner.batch._tables["Chain"], runner.backend.address
        self._on_cpu = runner.backend.compile(self._chains, 1, [launch])
        if self.due:
            self.kernel = CountedKernel(cuda_source(self.stage.source), OPTIONS, f"{self.stage.name}_stage")

    def run(self, sweep: int) -> None:
        if self.kernel.instructions > self._enough:
            self._on_cpu(sweep, sweep + 1)
            return
        launch, clock = self.launch, np.array([sweep], np.int32)
        tables = map(self._address, (self._chains, launch.parts))
        self.kernel.launch(launch.tasks, [*tables, clock.ctypes.data, 1, launch.tasks, launch.salt])

    @property
    def weight(self) -> float:
        return self.share / self.kernel.launches

    @property
    def counts(self) -> Counts:
        return Counts(*(self.weight * getattr(self.kernel, name) for name in vars(Counts())))

    def lines(self) -> dict[str, np.ndarray]:
        """A line's instructions with all that is inlined there: in all, in float64, by lanes, and its own."""
        found: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(4))
        for instruction, warps, lanes in self.kernel.executed():
            count, float64, _ = instruction.cost
            for line in set(instruction.lines):
                own = count * warps * (line == instruction.lines[0])
                found[line] += self.weight * np.array([count * warps, float64 * warps, count * lanes, own])
        return found


def counted_steps(plan: FitPlan, n_sweeps: int) -> list[CountedStep]:
    sweeps = range(plan.settings.warmup, plan.settings.warmup + n_sweeps)
    runner = Runner(CpuBackend(), [ChainSet(plan, range(1))])
    runner.advance(sweeps.start)
    while True:
        steps = [step for x in runner.batch.launches if (step := CountedStep(runner, x, sweeps)).due]
        for sweep in sweeps:
            for step in steps:
                if sweep in step.due:
                    step.run(sweep)
        if not (wanted := runner.batch.wanted_atoms()):
            return steps
        runner._grow(wanted)
