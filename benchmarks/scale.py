"""Many groups, growth with the data, and start-up."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import gpubnp as bnp
from benchmarks.common import CASES, Table, figure, separated
from benchmarks.processes import run_command, run_fit

SPECK = 0.005  # a cluster with a smaller share of the rows is not counted, but for hmfm


def finding_clusters() -> Table:
    priors = ("hmfm", "hcrv", "corm")
    yield ["groups × rows", "true K", *(f"`{name}`" for name in priors)]
    for groups, rows, clusters in ((200, 50, 7), (2000, 25, 5), (2000, 25, 10), (10_000, 10, 6)):
        data, cells = separated(groups, rows, clusters), []
        for prior in priors:
            began = time.perf_counter()
            fit = bnp.sample(
                bnp.Model.from_dict({"prior": prior}), data, draws=9, thin=20, seed=1, keep="labels"
            )
            seconds, least = time.perf_counter() - began, 0 if prior == "hmfm" else SPECK * len(data.y)
            labels = fit.to_datatree()["posterior"]["labels"].values
            found = [np.median([(np.bincount(draw) > least).sum() for draw in chain]) for chain in labels]
            cells.append(f"{', '.join(f'{k:.0f}' for k in found)} ({seconds:.0f} s)")
        yield [f"{groups:,} × {rows}", str(clusters), *cells]


def growth() -> Table:
    yield ["groups × rows", "chains", "seconds", "CPU seconds", "peak MiB"]
    for groups, rows, chains in (
        (1000, 100, 4),
        (10_000, 100, 4),
        (1000, 1000, 4),
        (1000, 100, 40),
        (10_000, 100, 1),
    ):
        with tempfile.TemporaryDirectory() as folder:
            table = _written(separated(groups, rows, 5), folder)
            usage = run_fit(table, "--chains", chains, "--warmup", 1000, "--draws", 1000)
        yield [f"{groups:,} × {rows:,}", str(chains), *map(figure, usage)]


def owned_atoms() -> Table:
    """`additive`, whose atoms grow with the groups. Each cell has CPU seconds, then peak MiB."""
    yield ["groups × rows", "`fit`", "`export partition`", "`export density`"]
    for groups in (250, 500, 1000, 2000, 4000):
        with tempfile.TemporaryDirectory() as folder:
            table, store = _written(separated(groups, 30, 5), folder), Path(folder, "fit.zarr")
            flags = ("--prior", "additive", "--chains", 1, "--warmup", 300, "--draws", 200)
            usages = [run_fit(table, *flags, store=store)]
            usages += [run_command("export", store, what) for what in ("partition", "density")]
        yield [f"{groups:,} × 30", *(f"{figure(cpu)} s, {figure(peak)} MiB" for _, cpu, peak in usages)]


def _written(data: bnp.Dataset, folder: str) -> Path:
    table = Path(folder, "data.csv")
    pd.DataFrame({"y": data.y, "group": data.group_index}).to_csv(table, index=False)
    return table


def commands() -> Table:
    table = CASES / "two-groups.csv"
    yield ["command", "seconds", "CPU seconds", "peak MiB"]
    for name, run in {
        "`gpubnp --help`": lambda: run_command("--help"),
        "`gpubnp fit`, start-up alone (one draw)": lambda: run_fit(table, "--warmup", 0, "--draws", 1),
        "`gpubnp fit` on two-groups, with defaults": lambda: run_fit(table),
    }.items():
        yield [name, *map(figure, min(run() for _ in range(3)))]
