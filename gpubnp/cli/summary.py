"""Print the estimates and diagnostics of a stored fit."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="the output of gpubnp fit")
    parser.add_argument("--all", action="store_true", help="list every element of long arrays")


def run(arguments: argparse.Namespace) -> None:
    import gpubnp
    from gpubnp.analysis.summary import print_in_full

    print_in_full(gpubnp.open(arguments.store), arguments.all)
