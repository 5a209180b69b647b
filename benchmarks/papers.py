"""Runs the study files in examples/studies, and prints the figures of docs/reproductions.md.

A study that is already in the folder is gone on with, so its CPU time is then only that of the rest.
"""

import argparse
import sys
import time
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gpubnp as bnp
from gpubnp.analysis.clustering.agreement import compare_partitions

EXAMPLES = Path(__file__).parents[1] / "examples" / "studies"
BASE_MEAN = 8  # of the hCRV paper's base measure


def cut(fit: bnp.Fit, truth: dict[str, Any]) -> dict[str, float]:
    """Scores each group's part of the estimated partition of all rows; `ari_by_group` searches afresh."""
    labels, found = np.asarray(fit.partition().labels), {}
    for j, group in enumerate(fit.data.groups):
        rows = fit.data.group_index == j
        found[f"ari {group}"] = compare_partitions(truth["labels"][rows], labels[rows])["ari"]
        found[f"one cluster {group}"] = len(set(labels[rows])) == 1
    return found


def shorten(name: str, tables: dict[str, Any]) -> None:
    """One chain of a fixed length, in place of the file's `ess`."""
    warmup, draws = (200, 500) if name.startswith("hcrv") else (1000, 2000)
    tables.update(chains=1, warmup=warmup, draws=draws, ess=None, max_sweeps=None)
    for model in tables["models"].keys() & {"hmfm", "mfm"}:
        tables["models"][model].update(warmup=5000, thin=5)


def study_of(name: str, converge: bool) -> bnp.Study:
    tables = tomllib.loads((EXAMPLES / f"{name}.toml").read_text(encoding="utf-8"))
    if not converge:
        shorten(name, tables)
    if name == "hmfm-table-s1":
        tables["metrics"].append(cut)
    return bnp.Study(**tables)


def derived(name: str, table: pd.DataFrame) -> dict[str, pd.Series]:
    """What the papers report of each fit, beyond its metrics."""
    if name == "hmfm-table-s1":
        clusters = table["estimated_clusters[2]"].dropna()
        return {"one_cluster[2]": (clusters == 1).astype(float)}
    if name.startswith("ncorm"):
        return {"groups_right": (table["group_vi"] < 1e-9).astype(float)}
    if name == "hcrv-section-6":
        means = {}
        for j in (1, 2, 3):
            new = table[f"new_value[{j}]"]
            means[f"predictive[{j}]"] = new * BASE_MEAN + (1 - new) * table[f"seen_mean[{j}]"]
        return means | {"gap": means["predictive[3]"] - means["predictive[1]"]}
    return {}


def figures(name: str, results: bnp.StudyResults) -> pd.DataFrame:
    table = results.table()
    more = derived(name, table)
    metrics = [*results.summary()["metric"].unique(), *more]
    values = table.assign(**more).melt(["scenario", "model"], metrics, "metric").dropna()
    cells = values.groupby(["metric", "scenario", "model"], sort=False)["value"]
    return cells.agg(n="size", mean="mean", mcse="sem", sd="std", median="median")


def main() -> None:
    known = sorted(file.stem for file in EXAMPLES.glob("*.toml"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, metavar="DIR", help="gets a folder for each study")
    parser.add_argument("names", nargs="*", metavar="STUDY", help=f"of {', '.join(known)}; by default all")
    parser.add_argument("--converge", action="store_true", help="run each fit until it has converged")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in known]:
        parser.error(f"unknown study {unknown[0]!r}; choose from {', '.join(known)}")
    for name in arguments.names or known:
        began = time.process_time()
        results = study_of(name, arguments.converge).run(arguments.out / name, workers=1)
        print(f"\n{name}: {time.process_time() - began:.0f} CPU seconds", *results.warnings(), sep="\n")
        print(figures(name, results).to_string(float_format="{:.4f}".format), flush=True)


if __name__ == "__main__":
    try:
        main()
    except bnp.InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
