"""From a table to a report, and how good the partition is."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import Table, figure
from benchmarks.processes import run_command, run_fit
from gpubnp.analysis.clustering.agreement import compare_partitions

MEANS, SDS = np.array([-9, -4.5, 0, 3, 8]), np.array([1, 1.2, 0.7, 1, 1.5])


def simulate(path: Path, n_groups: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The true clusters, and the likeliest ones under the true parameters."""
    rng = np.random.default_rng(1)
    group = np.repeat(np.arange(n_groups), size)
    weights = rng.dirichlet(np.full(len(MEANS), 0.7), n_groups)[group]
    truth = (weights.cumsum(axis=1)[:, :-1] < rng.random((len(group), 1))).sum(axis=1)
    y = rng.normal(MEANS[truth], SDS[truth])
    pd.DataFrame({"y": y, "group": np.char.add("site ", group.astype(str))}).to_csv(path, index=False)
    return truth, (weights * stats.norm.pdf(y[:, None], MEANS, SDS)).argmax(axis=1)


def answers() -> Table:
    yield [
        "groups × rows",
        "`fit`",
        "`export partition`",
        "`export density`",
        "`report`",
        "ARI",
        "with the truth",
    ]
    for groups, rows, flags in (
        (25, 1000, ()),
        (10_000, 100, ("--chains", 2, "--warmup", 400, "--draws", 100)),
    ):
        with tempfile.TemporaryDirectory() as folder:
            table, store, exported = (
                Path(folder, name) for name in ("data.csv", "fit.zarr", "partition.csv")
            )
            truth, likeliest = simulate(table, groups, rows)
            usages = [
                run_fit(table, *flags, store=store),
                run_command("export", store, "partition", output=exported),
                run_command("export", store, "density"),
                run_command("report", store, "--out", Path(folder, "report.html")),
            ]
            found = pd.read_csv(exported)["cluster"].to_numpy()
        cells = [f"{figure(seconds)} s, {figure(mebibytes)} MiB" for seconds, _, mebibytes in usages]
        scores = [f"{compare_partitions(labels, truth)['ari']:.3f}" for labels in (found, likeliest)]
        yield [f"{groups:,} × {rows:,}", *cells, *scores]
