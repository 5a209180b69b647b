"""Runs the study files in examples/studies, and prints the figures of docs/reproductions.md.

A study that is already in the folder is gone on with, so its CPU time is then only that of the rest.
"""

import argparse
import sys
import time
import tomllib
from contextlib import chdir
from pathlib import Path

import pandas as pd

import gpubnp as bnp

EXAMPLES = Path(__file__).parents[1] / "examples" / "studies"
BASE_MEAN = 8  # of the hCRV paper's base measure
# In place of a file's `ess`: one chain of so many warm-up sweeps and draws, and their thinning.
LENGTHS = {
    "hcrv": (200, 500, 1),
    "hmfm": (2000, 1000, 4),
    "furbi-table-3": (2000, 1000, 4),
    "": (1000, 1000, 2),
}


def study_of(name: str, converge: bool, replicates: int | None) -> bnp.Study:
    tables = tomllib.loads((EXAMPLES / f"{name}.toml").read_text(encoding="utf-8"))
    if "ess" in tables and not converge:
        warmup, draws, thin = next(length for start, length in LENGTHS.items() if name.startswith(start))
        tables.update(chains=1, warmup=warmup, draws=draws, thin=thin, ess=None, max_sweeps=None)
    with chdir(EXAMPLES):  # where the files' own functions are
        return bnp.Study(**tables | {"replicates": replicates or tables["replicates"]})


def derived(name: str, table: pd.DataFrame) -> dict[str, pd.Series]:
    """What the papers report of each fit, beyond its metrics."""
    if name == "hmfm-table-s1":
        clusters = table["tree_by_group[clusters 2]"].dropna()
        return {"one_cluster[2]": (clusters == 1).astype(float)}
    if name.startswith("ncorm"):
        return {"groups_right": (table["draw_group_nvi"] < 1e-9).astype(float)}
    if name == "hcrv-section-6":
        means = {}
        for j in (1, 2, 3):
            new = table[f"new_value[{j}]"]
            means[f"predictive[{j}]"] = new * BASE_MEAN + (1 - new) * table[f"seen_mean[{j}]"]
        return means | {"gap": means["predictive[3]"] - means["predictive[1]"]}
    return {}


def figures(name: str, results: bnp.StudyResults) -> pd.DataFrame:
    table = results.table()
    more = derived(name, table) | {"rhat_over_1.05": (table["max_rhat"].dropna() > 1.05).astype(float)}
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
    parser.add_argument("--replicates", type=int, metavar="N", help="in place of each file's")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in known]:
        parser.error(f"unknown study {unknown[0]!r}; choose from {', '.join(known)}")
    for name in arguments.names or known:
        began, study = time.process_time(), study_of(name, arguments.converge, arguments.replicates)
        results = study.run(arguments.out / name, workers=1)
        print(f"\n{name}: {time.process_time() - began:.0f} CPU seconds", *results.warnings(), sep="\n")
        print(figures(name, results).to_string(float_format="{:.4f}".format), flush=True)


if __name__ == "__main__":
    try:
        main()
    except bnp.InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
