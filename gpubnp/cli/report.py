"""Write a stored fit's densities, clusters and diagnostics as one HTML file."""

import argparse

from gpubnp.cli.stored import LOSSES, add_store_argument, open_fit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store_argument(parser)
    parser.add_argument("--out", metavar="FILE.html", required=True, help="the page to write")
    parser.add_argument(
        "--loss",
        choices=LOSSES,
        help="of the partition (default: vi, or vi_bound where that keeps more clusters)",
    )


def run(arguments: argparse.Namespace) -> None:
    open_fit(arguments.store).report(arguments.out, loss=arguments.loss)
