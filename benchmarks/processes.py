"""Whole commands, in processes of their own."""

import subprocess
import sys
import tempfile
from pathlib import Path

# A child's peak memory starts at its parent's, so a small process stands between.
_WATCH = """
import os, subprocess, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[2:], stdout=open(sys.argv[1], "w")).pid, 0)
mebibytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, mebibytes)
sys.exit(bool(status))
"""


def run_command(*words: object, output: Path | str = "/dev/null") -> list[float]:
    """The seconds of `gpubnp WORDS` by the clock, its CPU seconds, and its peak MiB."""
    command = [sys.executable, "-c", _WATCH, output, sys.executable, "-m", "gpubnp", *words]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr[-2000:])
    return [float(word) for word in done.stdout.split()]


def run_fit(table: Path, *flags: object, store: Path | None = None) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        fixed = ("--value", "y", "--group", "group", "--seed", 1, "--backend", "cpu")
        return run_command("fit", table, *fixed, "--out", store or f"{folder}/fit.zarr", *flags)
