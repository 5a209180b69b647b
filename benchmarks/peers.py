"""The benchmark cases, beside the R packages that are installed."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import gpubnp as bnp
from benchmarks.common import Table, case, figure
from benchmarks.sweeps import Pace, pace_of

SAME_MODEL = "ConditionalSampler"
# The peer's function for each case, and its sweeps.
PEERS = {
    "two-groups": (SAME_MODEL, 60_000),
    "fifteen-groups": (SAME_MODEL, 60_000),
    "many-groups": (SAME_MODEL, 600),
    "nested": ("DDPdensity", 3000),
}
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


def against_peers() -> Table:
    yield ["case", "sampler", "µs a sweep", "effective draws a second", "mean K", "gpubnp's lead in each"]
    for name, (function, sweeps) in PEERS.items():
        ours, peer = pace_of(*case(name), 6), peer_pace(function, *case(name), sweeps)
        yield [name, "gpubnp", *ours.cells(), f"{ours.k.mean():.1f}", ""]
        if not peer:
            yield ["", f"`{function}`", "not installed", "", "", ""]
            continue
        leads = [peer.seconds / ours.seconds]
        if function == SAME_MODEL:  # another model has another K
            leads += [ours.effective_per_second / peer.effective_per_second]
        lead = ", ".join(f"{figure(x)}×" for x in leads if np.isfinite(x))
        yield ["", f"`{function}`", *peer.cells(), f"{peer.k.mean():.1f}", lead]
