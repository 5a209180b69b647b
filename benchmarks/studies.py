"""Measures a study's throughput, overhead and driver memory on local clusters, for docs/studies.md.

Run it in the project's environment, on an idle machine with two cores or more and 1 GB of free disk.
Each of its two parts takes a few minutes.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MIXTURE = {"means": [-3, 0, 1.75], "variances": [0.1, 0.5, 1.5], "weights": [[1, 1, 0], [0, 1, 4]]}
FIXED = {
    "prior": {"name": "hmfm", "lam": 2, "gamma": 0.5},
    "likelihood": {"name": "normal", "k0": 0.1, "b0": 0.5},
}
# Fits, sweeps, rows, whether there is a truth to score against, whether traces are kept, and workers.
PARTS = {
    "overhead": [(1000, 4000, 600, True, True, 1), (1000, 4000, 600, True, True, 2)],
    "memory": [(10_000, 500, 600, False, True, 2), (100_000, 20, 20, False, False, 2)],
}
MOST_OVERHEAD, LEAST_SPEEDUP, MOST_MIB = 0.15, 1.7, 1024


def time_the_work() -> None:
    """On a worker: count the time spent simulating, sampling and scoring. All the rest is overhead."""
    from gpubnp.studies.running import task

    def timed(function):
        def call(*arguments):
            began = time.perf_counter()
            result = function(*arguments)
            task.busy_seconds += time.perf_counter() - began
            return result

        return call

    task.busy_seconds, task.set_up = 0.0, timed(task.set_up)
    task.Fitter.sample, task.Fitter.score = timed(task.Fitter.sample), timed(task.Fitter.score)


def busy_seconds() -> float:
    from gpubnp.studies.running import task

    return task.busy_seconds


def drive(fits: int, sweeps: int, rows: int, scored: bool, traces: bool, workers: int) -> dict[str, float]:
    """One study from start to report, in a fresh process that also holds the scheduler."""
    import gpubnp as bnp
    from gpubnp.engine.workers.clients import local_client

    def noise(rng):
        return bnp.Dataset(rng.normal(size=rows), rng.integers(2, size=rows))

    def run(out: Path, replicates: int) -> None:
        scenario, model = (MIXTURE | {"sizes": rows // 2}, {}) if scored else ({"function": noise}, FIXED)
        settings = {"chains": 1, "warmup": sweeps // 2, "draws": sweeps // 2, "traces": traces, "metrics": []}
        study = bnp.Study({"data": scenario}, {"hmfm": model}, replicates=replicates, **settings)
        results = study.run(out, client=client)
        assert results._rows.digest.n_fits == replicates and not results._rows.digest.n_failed

    with tempfile.TemporaryDirectory() as scratch, local_client(workers) as client:
        client.run(lambda: __import__("gpubnp.store.packs"))
        run(Path(scratch, "first"), 2)  # loads the libraries
        client.run(time_the_work)
        out, began = Path(scratch, "study"), time.perf_counter()
        run(out, fits)
        seconds, busy = time.perf_counter() - began, sum(client.run(busy_seconds).values())
        sizes = [path.stat().st_size for path in out.rglob("*") if path.is_file()]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1 << (20 if sys.platform == "darwin" else 10)
    )
    overhead = 1 - busy / (workers * seconds)
    return {
        "seconds": seconds,
        "overhead": overhead,
        "mib": peak,
        "files": len(sizes),
        "mb": sum(sizes) / 1e6,
    }


def measure(fits: int, sweeps: int, rows: int, scored: bool, traces: bool, workers: int) -> dict[str, float]:
    case = json.dumps([fits, sweeps, rows, scored, traces, workers])
    one = json.loads(subprocess.check_output([sys.executable, "-m", "benchmarks.studies", "--case", case]))
    print(
        f"| {fits:,} | {sweeps:,} | {rows} | {workers} | {one['seconds']:.1f} | {one['overhead']:.0%} "
        f"| {one['mib']:.0f} | {one['files']} | {one['mb']:,.0f} |",
        flush=True,
    )
    return one


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=PARTS, help="(default: both)")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the numbers of fits")
    parser.add_argument("--case", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.case:
        print(json.dumps(drive(*json.loads(arguments.case))))
        return 0
    print("| fits | sweeps | rows | workers | seconds | overhead | driver, MiB | files | disk, MB |")
    print("|---" * 9 + "|")
    verdicts = {}
    for part in [arguments.part] if arguments.part else PARTS:
        first, second = (measure(max(2, round(n * arguments.scale)), *rest) for n, *rest in PARTS[part])
        if part == "overhead":
            share, gain = max(first["overhead"], second["overhead"]), first["seconds"] / second["seconds"]
            verdicts[f"scheduling and storing take {share:.1%} (under {MOST_OVERHEAD:.0%})"] = (
                share < MOST_OVERHEAD
            )
            verdicts[f"two workers give {gain:.2f} times one (at least {LEAST_SPEEDUP})"] = (
                gain >= LEAST_SPEEDUP
            )
        else:
            peak = max(first["mib"], second["mib"])
            verdicts[f"the driver takes {peak:.0f} MiB (under {MOST_MIB:,})"] = peak < MOST_MIB
    for claim, holds in verdicts.items():
        print(f"{'met' if holds else 'MISSED'}: {claim}")
    return 0 if all(verdicts.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
