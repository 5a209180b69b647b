import argparse
import runpy
import sys

from benchmarks import answers, convergence, kernels, peers, scale, sweeps
from gpubnp.engine.backends.cpu import instruction_set

SECTIONS = {
    "convergence": convergence.seconds_to_converge,
    "peers": peers.against_peers,
    "priors": sweeps.every_prior,
    "stages": kernels.stage_shares,
    "instructions": kernels.instruction_sets,
    "clusters": scale.finding_clusters,
    "growth": scale.growth,
    "additive": scale.owned_atoms,
    "answers": answers.answers,
    "commands": scale.commands,
}

# These serve other pages, and take arguments of their own.
PROGRAMS = ("gpu", "observed", "papers", "studies")

if sys.argv[1:] and sys.argv[1] in PROGRAMS:
    runpy.run_module(f"benchmarks.{sys.argv.pop(1)}", run_name="__main__", alter_sys=True)
    sys.exit()
parser = argparse.ArgumentParser(
    "scripts/benchmark",
    description="Prints the tables of docs/performance.md.",
    epilog=f"The figures of other pages come from one of these, named alone: {', '.join(PROGRAMS)}.",
)
parser.add_argument(
    "sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)}; by default all"
)
names = parser.parse_args().sections or list(SECTIONS)
if unknown := [name for name in names if name not in SECTIONS]:
    parser.error(f"unknown section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")
print(f"Instruction set: {instruction_set()}")
for name in names:
    print(f"\n## {name}\n")
    for number, cells in enumerate(SECTIONS[name]()):
        print("|", " | ".join(cells), "|", flush=True)
        if number == 0:
            print("|---" * len(cells) + "|")
