"""Measures what a study costs beside its sweeps, for docs/performance.md.

Run it in the project's environment, on an idle machine with two cores or more and 1 GB of free disk. Each
part takes a few minutes, but for `million`, which runs only if it is named: it takes half an hour and 25 GB.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from types import SimpleNamespace
from typing import Any

MIXTURE = {"means": [-3, 0, 1.75], "variances": [0.1, 0.5, 1.5], "weights": [[1, 1, 0], [0, 1, 4]]}
# Each has the rows, and the keys of the study that differ from the defaults.
USUAL = {"rows": 600}
SHORT = {"rows": 100, "chains": 2, "warmup": 20, "draws": 20}
ONE_CHAIN = {"rows": 600, "chains": 1, "warmup": 2000, "draws": 2000, "metrics": []}
MOST_HOST_MS, MOST_SHORT_MS, MOST_OVERHEAD, LEAST_SPEEDUP, MOST_MIB = 2, 1.5, 0.15, 1.7, 500
CARD_LEAD = 80  # over a core, as modelled in docs/gpu.md
Verdicts = dict[str, bool]


def run(out: Path, fits: int, case: dict[str, Any], **where: Any) -> None:
    import gpubnp as bnp

    settings = dict(case)
    scenario = MIXTURE | {"sizes": settings.pop("rows") // 2}
    study = bnp.Study({"data": scenario}, {"hmfm": {}}, replicates=fits, **settings)
    digest = study.run(out, backend="cpu", **where)._rows.digest
    assert digest.n_fits == fits and not digest.n_failed


def timed(function: Any, spent: Counter[str], name: str, clock: Any) -> Any:
    def call(*arguments: Any) -> Any:
        began = clock()
        result = function(*arguments)
        seconds = clock() - began  # before the sum is read, since another thread may add to it
        spent[name] += seconds
        return result

    return call


def stand_in_for_a_card(spent: Counter[str]) -> None:
    """The CPU's kernels get a GPU's packs, batches and threads, and seem to take a card's time."""
    from gpubnp.engine import run, runner
    from gpubnp.engine.backends.cpu import CpuBackend

    def make(backend: CpuBackend, *arguments: Any, make: Any = CpuBackend.__init__) -> None:
        make(backend, *arguments)
        backend.name = backend.description = "cuda"

    def clock() -> float:
        return time.process_time() - (1 - 1 / CARD_LEAD) * (spent["sweeps"] + spent["summaries"])

    CpuBackend.__init__ = make
    run.time = runner.time = SimpleNamespace(perf_counter=clock, monotonic=clock)


def in_this_process(fits: int, case: dict[str, Any], as_card: bool) -> dict[str, float]:
    """Milliseconds of CPU for each fit: of the whole study, of its tasks, and of their kernels."""
    from gpubnp.engine.backends.cpu import CpuBackend
    from gpubnp.studies.running.task import PackTask

    spent = Counter[str]()

    def compile(*arguments: Any, compile: Any = CpuBackend.compile) -> Any:
        kernels, launches = compile(*arguments), arguments[3]
        kind = "sweeps" if launches[-1].step.stage == "record_draw" else "summaries"
        return timed(kernels, spent, kind, time.thread_time)

    if as_card:
        stand_in_for_a_card(spent)
    with tempfile.TemporaryDirectory() as scratch:
        run(Path(scratch, "first"), 2, case, workers=1)  # loads the libraries
        CpuBackend.compile = compile
        PackTask.__call__ = timed(PackTask.__call__, spent, "tasks", time.process_time)
        timed(lambda: run(Path(scratch, "study"), fits, case, workers=1), spent, "all", time.process_time)()
    return {name: 1000 * seconds / fits for name, seconds in spent.items()}


def time_the_work() -> None:
    """On a worker: count the time spent simulating, sampling and scoring. All the rest is overhead."""
    from gpubnp.studies.running import task

    task.spent = Counter[str]()
    for owner, name in ((task, "prepare"), (task.Fitter, "sample"), (task.Fitter, "score")):
        setattr(owner, name, timed(getattr(owner, name), task.spent, name, time.perf_counter))


def busy_seconds() -> float:
    from gpubnp.studies.running import task

    return task.spent.total()


def on_a_cluster(fits: int, case: dict[str, Any], workers: int) -> dict[str, float]:
    """One study from start to report. This process also holds the scheduler."""
    from gpubnp.engine.workers.clients import local_client

    with tempfile.TemporaryDirectory() as scratch, local_client(workers) as client:
        client.run(lambda: __import__("numcodecs") and __import__("scipy.fft") and None)
        run(Path(scratch, "first"), 2, case, client=client)  # loads the libraries
        client.run(time_the_work)
        out, began = Path(scratch, "study"), time.perf_counter()
        run(out, fits, case, client=client)
        seconds, busy = time.perf_counter() - began, sum(client.run(busy_seconds).values())
        sizes = [path.stat().st_size for path in out.rglob("*") if path.is_file()]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "seconds": seconds,
        "work": busy,
        "overhead": 1 - busy / (workers * seconds),
        "mib": peak / (1 << (20 if sys.platform == "darwin" else 10)),
        "files": len(sizes),
        "mb": sum(sizes) / 1e6,
    }


def afresh(function: Any, *arguments: Any) -> dict[str, float]:
    call = json.dumps([function.__name__, *arguments])
    return json.loads(subprocess.check_output([sys.executable, "-m", "benchmarks.studies", "--call", call]))


def print_table(*lines: list[str]) -> None:
    for cells in (lines[0], ["---"] * len(lines[0]), *lines[1:]):
        print("|", " | ".join(cells), "|")


def cpu_of(fits: int, case: dict[str, Any], as_card: bool) -> dict[str, float]:
    ms = afresh(in_this_process, fits, case, as_card)
    ms |= {"host": ms["tasks"] - ms["sweeps"] - ms["summaries"], "driver": ms["all"] - ms["tasks"]}
    names = ("sweeps", "summaries", "host", "driver", "all")
    print_table(["fits", *(f"{name}, ms" for name in names)], [f"{fits:,}", *(f"{ms[n]:.2f}" for n in names)])
    return ms


def clusters_of(fits: int, case: dict[str, Any], *counts: int) -> list[dict[str, float]]:
    found = [afresh(on_a_cluster, fits, case, workers) for workers in counts]
    forms = {"seconds": ".1f", "work": ".1f", "overhead": ".0%", "mib": ".0f", "files": ",", "mb": ",.0f"}
    print_table(
        ["fits", "workers", "seconds", "work, s", "overhead", "driver, MiB", "files", "disk, MB"],
        *(
            [f"{fits:,}", str(workers), *(format(one[name], form) for name, form in forms.items())]
            for workers, one in zip(counts, found, strict=True)
        ),
    )
    return found


def host(fits: int, changes: dict[str, Any]) -> Verdicts:
    ms = cpu_of(fits, USUAL | changes, True)["host"]
    return {
        f"beside a card, a usual fit takes {ms:.2f} ms of the host (under {MOST_HOST_MS})": ms < MOST_HOST_MS
    }


def short(fits: int, changes: dict[str, Any]) -> Verdicts:
    ms = cpu_of(fits, SHORT | changes, False)["all"]
    return {f"a short fit takes {ms:.2f} ms in all (under {MOST_SHORT_MS})": ms < MOST_SHORT_MS}


def overhead(fits: int, changes: dict[str, Any]) -> Verdicts:
    one, two = clusters_of(fits, ONE_CHAIN | changes, 1, 2)
    share, gain = max(one["overhead"], two["overhead"]), one["seconds"] / two["seconds"]
    return {
        f"scheduling and storing take {share:.1%} (under {MOST_OVERHEAD:.0%})": share < MOST_OVERHEAD,
        f"two workers give {gain:.2f} times one (at least {LEAST_SPEEDUP})": gain >= LEAST_SPEEDUP,
    }


def memory(fits: int, changes: dict[str, Any]) -> Verdicts:
    peak = clusters_of(fits, SHORT | changes, 2)[0]["mib"]
    return {f"with {fits:,} fits the driver takes {peak:.0f} MiB (under {MOST_MIB})": peak < MOST_MIB}


PARTS = {
    "host": (host, 1024),
    "short": (short, 20_000),
    "overhead": (overhead, 1000),
    "memory": (memory, 20_000),
    "million": (memory, 1_000_000),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=PARTS, help="(default: all but million)")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the numbers of fits")
    parser.add_argument("--no-traces", action="store_true", help="store the scores alone")
    parser.add_argument("--call", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.call:
        name, *given = json.loads(arguments.call)
        print(json.dumps(globals()[name](*given)))
        return 0
    verdicts: Verdicts = {}
    for name in [arguments.part] if arguments.part else [name for name in PARTS if name != "million"]:
        print(f"## {name}\n", flush=True)
        part, fits = PARTS[name]
        verdicts |= part(max(2, round(fits * arguments.scale)), {"traces": not arguments.no_traces})
        print(flush=True)
    for claim, holds in verdicts.items():
        print(f"{'met' if holds else 'MISSED'}: {claim}")
    return 0 if all(verdicts.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
