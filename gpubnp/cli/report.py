"""Write a stored fit's densities, clusters and diagnostics as one HTML file."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="the output of gpubnp fit")
    parser.add_argument("--out", metavar="FILE.html", required=True, help="the page to write")


def run(arguments: argparse.Namespace) -> None:
    import gpubnp

    gpubnp.open(arguments.store).report(arguments.out)
