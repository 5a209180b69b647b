"""Prints the figures of docs/gpu.md: memory per chain, and an ESTIMATE of an A100's speed. Needs no GPU."""

import re
import subprocess
import tempfile
from collections import Counter
from importlib.metadata import files

from dask.utils import format_bytes

import gpubnp as bnp
from gpubnp.doctor.compiling import compile_for
from gpubnp.doctor.trials import simulated
from gpubnp.engine.backends.cuda_source import cuda_source
from gpubnp.engine.memory import BatchMemory
from gpubnp.engine.runner import first_capacity
from gpubnp.model.declarations import stages
from gpubnp.samplers.plan import ChainSet, FitPlan
from gpubnp.samplers.settings import Settings

PEAK = 108 * 4 * 32 * 1.41e9  # multiprocessors, schedulers, lanes, hertz
SHARES_OF_PEAK = (0.3, 0.05)  # assumed
ATOMS = 10
SHAPES = ((2, 25), (25, 1000), (10_000, 100))


def memory():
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


def loops(stage):
    """The stage's operations for sm_80, and the range of each loop."""
    tool = next(file.locate() for file in files("nvidia-cuda-nvdisasm") if file.stem == "nvdisasm")
    with tempfile.NamedTemporaryFile() as cubin:
        cubin.write(compile_for("sm_80", cuda_source(stages()[stage].source)).cubin)
        cubin.flush()
        text = subprocess.run([tool, "-c", cubin.name], capture_output=True, text=True, check=True).stdout
    operations, labels, found = [], {}, []
    for line in text.split(f"\n.text.{stage}_stage:")[1].split("//-----")[0].splitlines():
        if label := re.match(r"(\.L_\w+):", line):
            labels[label[1]] = len(operations)
        elif operation := re.match(r"\s+/\*\w+\*/\s+(?:@\S+ )?(\w+)", line):
            operations.append(operation[1])
            if (target := re.search(r"BRA.*\((\.L_\w+)\)", line)) and target[1] in labels:
                found.append(range(labels[target[1]], len(operations)))
    return operations, found


def per_pass(operations, found, marker, without=()):
    """The length of the first loop with `marker`, over the times that it was unrolled."""
    for loop in found:
        counts = Counter(operations[i] for i in loop)
        if counts[marker] and not any(counts[name] for name in without):
            return len(loop) / counts[marker]
    raise SystemExit(f"no loop has {marker}: the kernel has changed, and this script must follow it")


def estimate():
    operations, found = loops("normal_allocate")
    # The usual path: the shortest loop that reads an atom for each exponential, and the loop round that.
    counts = {loop: Counter(operations[i] for i in loop) for loop in found}
    atoms = min((loop for loop in found if counts[loop]["LDG"] > counts[loop]["MUFU"] > 0), key=len)
    rows = min((loop for loop in found if loop.start < atoms.start and atoms.stop < loop.stop), key=len)
    inner = [loop for loop in found if rows.start < loop.start and loop.stop < rows.stop]
    bits = per_pass(operations, found, "STG", without=["MUFU", "FADD"])
    density = per_pass(operations, [atoms], "MUFU")
    choice = per_pass(operations, inner, "FSETP", without=["STG"])
    tally = per_pass(*loops("tally_tile"), "DSETP")
    rest = len(set(rows).difference(*inner))  # as if every branch were taken
    each_row = bits + rest + ATOMS * (density + choice + tally)
    print(f"\ninstructions for each row: random bits {bits:.0f}, the rest of the allocation {rest}")
    print(f"and for each row and atom: density {density:.1f}, choice {choice:.1f}, tally {tally:.1f}")
    print(f"with {ATOMS} atoms: {each_row:.0f} for each row")
    for share in (1, *SHARES_OF_PEAK):
        print(f"ESTIMATE at {share:.0%} of an A100's peak: {share * PEAK / each_row:.1e} rows a second")


if __name__ == "__main__":
    memory()
    estimate()
