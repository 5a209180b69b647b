"""Prints the figures of docs/gpu.md: memory, the instructions of a sweep, and a MODEL of an A100's time.

It needs no GPU, but the tests' packages: run `scripts/setup test` first.
"""

import argparse
import re
from collections import defaultdict
from contextlib import nullcontext

import numpy as np
from dask.utils import format_bytes

import gpubnp as bnp
from benchmarks.a100 import sweep_seconds
from benchmarks.common import figure, without_jumps
from benchmarks.counted import CountedStep, Counts, counted_steps
from gpubnp.doctor.trials import simulated
from gpubnp.engine.memory import BatchMemory
from gpubnp.engine.runner import first_capacity
from gpubnp.samplers.plan import ChainSet, FitPlan
from gpubnp.samplers.settings import Settings

SHAPES = ((2, 25), (25, 1000), (10_000, 100))
CASES = ("memory", "hmfm:2x300", "hmfm:10000x100")
MEANS = np.array([-6, -2, 2, 6.0])
SMALL_ROWS, FULL_CARD = 20_000, 8192  # the chains of a study's batch
USUAL = Settings(seed=1)


def memory() -> None:
    print("groups x rows   prior  atoms   each chain   shared data")
    for groups, rows in SHAPES:
        data = simulated(bnp.Model(), [rows] * groups, 0)
        for prior in (bnp.priors.HMFM(), bnp.priors.HCRV()):
            blocks = [ChainSet(FitPlan(bnp.Model(prior), data, Settings(seed=0)), range(1))]
            memory = BatchMemory(blocks, first_capacity(blocks))
            sizes = map(format_bytes, (2 * memory.state.n_bytes + memory.scratch.n_bytes, memory.input_bytes))
            print(
                f"{groups:>6} x {rows:<6} {prior.name:<6} {memory.capacity:>5}", *(f"{x:>12}" for x in sizes)
            )


def four_clusters(groups: int, rows: int) -> bnp.Dataset:
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(groups), rows)
    below = rng.dirichlet(np.ones(len(MEANS)), groups).cumsum(axis=1)[group, :-1]
    return bnp.Dataset(rng.normal(MEANS[(below < rng.random((len(group), 1))).sum(axis=1)]), group)


def print_stages(steps: list[CountedStep]) -> None:
    rows: dict[str, Counts] = defaultdict(Counts)
    for step in steps:
        rows[step.stage.name] += step.counts
    rows["all"] = sum((step.counts for step in steps), Counts())
    print(f"{'':<28} launches  instructions  float64  lanes  serial path  its cycles (modelled)")
    for name, x in rows.items():
        print(
            f"{name:<28} {x.launches:>8.2f} {x.instructions:>13,.0f} {x.float64 / x.instructions:>8.1%}",
            f"{x.lane_instructions / x.instructions:>6.1f} {x.serial_instructions:>12,.0f}",
            f"{x.serial_cycles:>12,.0f} {x.serial_cycles / rows['all'].serial_cycles:>6.1%}",
        )


def print_times(steps: list[CountedStep], is_small: bool) -> None:
    counts = [step.counts for step in steps]
    print(f"MODELLED on an A100: {figure(1e6 * sweep_seconds(counts, 1))} µs a sweep of one chain alone")
    if is_small:
        fit = sweep_seconds(counts, FULL_CARD) / FULL_CARD * USUAL.chains * USUAL.sweeps
        print(
            f"MODELLED on an A100: {figure(1e3 * fit)} ms a fit of {USUAL.chains} x {USUAL.sweeps:,} such "
            f"sweeps, among {FULL_CARD:,} chains"
        )


def print_lines(steps: list[CountedStep], stage: str, most: int) -> None:
    lines: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(4))
    for step in (step for step in steps if step.stage.name == stage):
        for line, counts in step.lines().items():
            lines[line] += counts
    if not lines:
        print(f"\nThese sweeps have no stage {stage!r}.")
        return
    print(f"\n{stage:<32} with all inlined  float64  lanes     its own")
    for line, (count, float64, lanes, own) in sorted(lines.items(), key=lambda x: -x[1][0])[:most]:
        if count:
            print(f"{line:<32} {count:>16,.0f} {float64 / count:>8.1%} {lanes / count:>6.1f} {own:>11,.0f}")


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark gpu", description=__doc__)
    parser.add_argument(
        "cases", nargs="*", default=CASES, metavar="CASE", help=f"by default {' '.join(CASES)}"
    )
    parser.add_argument("--sweeps", type=int, help="to count; by default 400, or 20 on large data")
    parser.add_argument("--warmup", type=int, help="on the CPU; by default 1,000, or 200 on large data")
    parser.add_argument("--no-jumps", action="store_true", help="count the Gibbs sweep of hmfm alone")
    parser.add_argument("--lines", action="append", default=[], metavar="STAGE", help="its costliest lines")
    parser.add_argument("--most", type=int, default=30, help="lines to print")
    options = parser.parse_args()
    for case in options.cases:
        if case == "memory":
            memory()
            continue
        parts = re.fullmatch(r"(\w+):(\d+)x(\d+)", case)
        if not parts or parts[1] not in bnp.priors.BY_NAME:
            parser.error(f"a case is memory or PRIOR:GROUPSxROWS, such as hdp:1000x50, not {case!r}")
        model, groups, rows = bnp.Model(bnp.priors.BY_NAME[parts[1]]()), int(parts[2]), int(parts[3])
        is_small = groups * rows <= SMALL_ROWS
        warmup, sweeps = (USUAL.warmup, 400) if is_small else (200, 20)
        # A long run, in which a full state is kept as seldom as in a study.
        settings = Settings(seed=1, warmup=options.warmup or warmup, draws=100_000 if is_small else 1000)
        sweeps = options.sweeps or sweeps
        with without_jumps() if options.no_jumps else nullcontext():
            steps = counted_steps(FitPlan(model, four_clusters(groups, rows), settings), sweeps)
        print(f"\n{case}: warp instructions in a sweep of one chain, over {sweeps} sweeps")
        print_stages(steps)
        print_times(steps, is_small)
        for stage in options.lines:
            print_lines(steps, stage, options.most)


if __name__ == "__main__":
    main()
