"""Write a stored fit's partition, clustering of groups or densities as CSV on standard output."""

import argparse
import io
import sys
from typing import TYPE_CHECKING, Any

from gpubnp.errors import InputError

if TYPE_CHECKING:
    from gpubnp import Fit

_FLAGS = {"partition": ("loss", "certainty"), "groups": ("loss", "certainty"), "density": ("column", "level")}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="the output of gpubnp fit")
    parser.add_argument(
        "what", choices=list(_FLAGS), help="row,group,cluster; group,cluster; group,y,mean,low,high"
    )
    parser.add_argument(
        "--loss", choices=["vi", "binder"], help="that the clustering minimises (default: vi)"
    )
    parser.add_argument("--certainty", action="store_true", default=None, help="add a column of certainties")
    parser.add_argument("--column", metavar="COL", help="of the density, among several (default: the first)")
    parser.add_argument("--level", type=float, metavar="P", help="of the credible band (default: 0.95)")


def run(arguments: argparse.Namespace) -> None:
    given = {
        flag: v for flags in _FLAGS.values() for flag in flags if (v := getattr(arguments, flag)) is not None
    }
    for flag in given:
        if flag not in _FLAGS[arguments.what]:
            raise InputError(f"--{flag} does not apply to export {arguments.what}")

    import gpubnp
    from gpubnp.analysis.safe_text import write_csv

    columns = _columns(gpubnp.open(arguments.store), arguments.what, given)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # whatever the locale, since labels may be in any script
    write_csv(sys.stdout, list(columns), zip(*columns.values(), strict=True))


def _columns(fit: "Fit", what: str, options: dict[str, Any]) -> dict[str, list[Any]]:
    if what == "density":
        columns = {name: values.tolist() for name, values in fit.density(**options).items()}
        columns["y"] = ["" if y is None or y != y else y for y in columns["y"]]  # a value not yet seen
        return columns | {name: [f"{x:.6g}" for x in columns[name]] for name in ("mean", "low", "high")}
    search = fit.partition if what == "partition" else fit.group_partition
    partition = search(options.get("loss", "vi"))
    arrays = partition.columns | (
        {"certainty": partition.certainty.round(4)} if "certainty" in options else {}
    )
    return {name: values.tolist() for name, values in arrays.items()}
