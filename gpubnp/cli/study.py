"""Run a simulation study, go on with one that was cut off, or extend one."""

import argparse
import sys
from typing import TYPE_CHECKING

from gpubnp.cli.running import add_worker_arguments, running
from gpubnp.errors import InputError

if TYPE_CHECKING:
    from gpubnp import Study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a study file")
    parser.add_argument("--out", metavar="DIR", help="a folder or an fsspec URL for the results and traces")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--dry-run", action="store_true", help="give the fits, disk and time that it needs")
    choice.add_argument(
        "--only", metavar="SCENARIO/MODEL/REPLICATE", help="run one fit by itself, into the store --out"
    )
    add_worker_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from gpubnp import Study

    if arguments.out is None and not arguments.dry_run and arguments.only is None:
        raise InputError("--out must name a folder for the results, unless this is a --dry-run")
    study = Study.from_file(arguments.file)
    if arguments.dry_run:
        from gpubnp.engine.workers import Request

        cores = Request("cpu", arguments.workers).local_cores
        print(study.estimate().text(cores))
        return 0
    return run_whole(study, arguments) if arguments.only is None else _run_one(study, arguments)


def run_whole(study: "Study", arguments: argparse.Namespace) -> int:
    from gpubnp.analysis.diagnostics.summary import print_with_warnings
    from gpubnp.studies.reporting.overview import as_text

    with running(arguments) as options:
        results = study.run(arguments.out, **options)
    print_with_warnings(as_text(results._rows), results.warnings())
    out = arguments.out.rstrip("/")
    print(f"Wrote {out}/results.csv and {out}/report.html", file=sys.stderr)
    return 0 if results._rows.digest.statistics else 1


def _run_one(study: "Study", arguments: argparse.Namespace) -> int:
    from gpubnp.analysis.diagnostics.summary import print_closing

    *names, replicate = arguments.only.split("/")
    if len(names) != 2 or not replicate.isdecimal():
        raise InputError(
            f"--only must be SCENARIO/MODEL/REPLICATE, such as apart/hmfm/0, not {arguments.only!r}"
        )
    with running(arguments) as options:
        fit = study.sample(names[0], names[1], int(replicate), store=arguments.out, **options)
    if isinstance(fit, dict):
        print(f"{names[1]} returned {', '.join(map(str, fit))}")
    else:
        print_closing(fit._trace)
    return 0
