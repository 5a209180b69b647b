"""Write a stored fit's partition, clustering of groups, densities or imputed values as CSV."""

import argparse
import io
import sys
from typing import TYPE_CHECKING, Any

from gpubnp.cli.stored import LOSSES, add_store_argument, open_fit
from gpubnp.errors import InputError, warn

if TYPE_CHECKING:
    import numpy as np

    from gpubnp import Fit

_CLUSTERING = ("loss", "search", "certainty")
_FLAGS = {
    "partition": _CLUSTERING,
    "groups": _CLUSTERING,
    "density": ("column", "level"),
    "imputed": ("level",),
}
_FORMATS = {"mean": "%.6g", "low": "%.6g", "high": "%.6g", "probability": "%.4f", "certainty": "%.4f"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store_argument(parser)
    parser.add_argument(
        "what",
        choices=list(_FLAGS),
        help="row,group,cluster; group,cluster; group,y,mean,low,high; row,group,column,mean,low,high",
    )
    parser.add_argument("--loss", choices=LOSSES, help="that the clustering minimises (default: vi)")
    parser.add_argument(
        "--search", choices=["greedy", "draws"], help="draws gives the best kept state (default: greedy)"
    )
    parser.add_argument("--certainty", action="store_true", default=None, help="add a column of certainties")
    parser.add_argument("--column", metavar="COL", help="of the density, among several (default: the first)")
    parser.add_argument("--level", type=float, metavar="P", help="of the band or interval (default: 0.95)")


def run(arguments: argparse.Namespace) -> None:
    given = {
        flag: v for flags in _FLAGS.values() for flag in flags if (v := getattr(arguments, flag)) is not None
    }
    for flag in given:
        if flag not in _FLAGS[arguments.what]:
            raise InputError(f"--{flag} does not apply to export {arguments.what}")

    from gpubnp.analysis.safe_text import write_columns

    columns = _columns(open_fit(arguments.store), arguments.what, given)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # whatever the locale, since labels may be in any script
    write_columns(sys.stdout, columns, _FORMATS)


def _columns(fit: "Fit", what: str, options: dict[str, Any]) -> dict[str, "np.ndarray"]:
    from gpubnp.analysis.clustering.partition import note_on_merging

    if what == "imputed":
        return {str(name): column.to_numpy() for name, column in fit.impute(**options).items()}
    if what == "density":
        frame = fit.density(**options)
        columns = {name: frame[name].to_numpy() for name in ("y", "mean", "low", "high")}
        if columns["y"].dtype == object:  # a value not yet seen gets an empty cell
            columns["y"] = frame["y"].to_numpy(na_value=None, dtype=object)
        return {"group": fit.data.groups.astype(object).repeat(len(frame) // len(fit.data.groups)), **columns}
    search = fit.partition if what == "partition" else fit.group_partition
    partition = search(options.get("loss", "vi"), search=options.get("search", "greedy"))
    if "search" not in options and (note := note_on_merging(partition)):
        warn(note)
    return partition.columns | ({"certainty": partition.certainty} if "certainty" in options else {})
