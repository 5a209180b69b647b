"""Print the estimates and diagnostics of a stored fit."""

import argparse

from gpubnp.cli.stored import add_store_argument, open_fit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store_argument(parser)
    parser.add_argument("--all", action="store_true", help="list every element of long arrays")


def run(arguments: argparse.Namespace) -> None:
    from gpubnp.analysis.diagnostics.summary import print_in_full

    print_in_full(open_fit(arguments.store)._trace, arguments.all)
