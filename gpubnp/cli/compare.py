"""Rank stored fits of the same data by how well they predict a row that is left out (PSIS-LOO)."""

import argparse

from gpubnp.cli.stored import open_fit
from gpubnp.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stores", metavar="STORE", nargs="+", help="outputs of gpubnp fit")


def run(arguments: argparse.Namespace) -> None:
    from gpubnp.analysis.comparison import compare
    from gpubnp.analysis.diagnostics.summary import text_table

    for store in arguments.stores:
        if arguments.stores.count(store) > 1:
            raise InputError(f"{store} is named twice")
    table = compare({store: open_fit(store) for store in arguments.stores})
    rows = [[name, *(f"{x:.1f}" for x in numbers), str(high)] for name, *numbers, high in table.itertuples()]
    print(text_table(["fit", *table.columns], rows))
