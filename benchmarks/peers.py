"""The benchmark cases, beside the R packages that are installed."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import gpubnp as bnp
from benchmarks.common import Table, case, figure, without_jumps
from benchmarks.sweeps import Pace, pace_of
from gpubnp.engine.backends.cpu import usable_instruction_sets

SAME_MODEL = "ConditionalSampler"
# The peer's function for each case, and its sweeps.
PEERS = {
    "two-groups": (SAME_MODEL, 200_000),
    "fifteen-groups": (SAME_MODEL, 200_000),
    "many-groups": (SAME_MODEL, 600),
    "nested": ("DDPdensity", 3000),
}
SECONDS = 6  # for each of our runs
NOT_INSTALLED = 3  # an exit status of peers.R


def peer_pace(function: str, model: bnp.Model, data: bnp.Dataset, sweeps: int) -> Pace | None:
    if not shutil.which("Rscript"):
        return None
    tables = model.to_dict()
    numbers = [tables["likelihood"][key] for key in ("m0", "k0", "a0", "b0") if function == SAME_MODEL]
    if numbers:
        numbers += [tables["prior"][key][part] for key in ("lam", "gamma") for part in ("shape", "rate")]
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "data.csv")
        pd.DataFrame({"y": data.y, "group": data.group_index}).to_csv(table, index=False)
        words = [Path(__file__).with_suffix(".R"), function, table, sweeps, *numbers]
        done = subprocess.run(["Rscript", *map(str, words)], capture_output=True, text=True)
    if done.returncode == NOT_INSTALLED:
        return None
    if done.returncode:
        raise RuntimeError(f"{function} failed:\n{done.stderr[-2000:]}")
    seconds, *k = map(float, done.stdout.rpartition("RESULT")[2].split())
    return Pace(seconds, np.array([k]), 1)


@contextmanager
def on_one_core() -> Iterator[None]:
    """For the threads and processes that start within it, where the system allows."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def our_samplers(model: bnp.Model) -> Iterator[str]:
    """Each is in force until the next is asked for."""
    for instructions in reversed(usable_instruction_sets()[1:] or usable_instruction_sets()):
        with patch.dict(os.environ, GPUBNP_INSTRUCTION_SET=instructions):
            yield f"gpubnp, {instructions}"
            if isinstance(model.prior, bnp.priors.HMFM):
                with without_jumps():
                    yield f"gpubnp, {instructions}, no jumps"


def against_peers() -> Table:
    yield ["case", "sampler", "µs a sweep", "effective draws a second", "mean K", "lead in each"]
    for name, (function, sweeps) in PEERS.items():
        model, data = case(name)
        peer = peer_pace(function, model, data, sweeps)
        cells = [*peer.cells(), f"{peer.k.mean():.1f}"] if peer else ["not installed", "", ""]
        yield [name, f"`{function}`", *cells, ""]
        for sampler in our_samplers(model):
            # A machine's speed drifts, so the peer is timed again, by turns with gpubnp on one core.
            with on_one_core(), ThreadPoolExecutor(1) as beside:
                again = peer and beside.submit(
                    peer_pace, function, model, data, int(1.5 * SECONDS / peer.seconds)
                )
                ours = pace_of(model, data, SECONDS)
            leads = []
            if peer and again and (timed := again.result()):
                now = replace(peer, seconds=timed.seconds)
                leads = [now.seconds / ours.seconds]
                if function == SAME_MODEL:  # another model has another K
                    leads += [ours.effective_per_second / now.effective_per_second]
            lead = ", ".join(f"{figure(x)}×" for x in leads if np.isfinite(x))
            yield ["", sampler, *ours.cells(), f"{ours.k.mean():.1f}", lead]
