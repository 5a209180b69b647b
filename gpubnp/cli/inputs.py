"""The flags that name a table and a model."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gpubnp import Dataset, Model


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--model", metavar="FILE", help="a model file")
    choice.add_argument("--prior", metavar="NAME", help="a prior, with its defaults (default: hmfm)")


def read_model(arguments: argparse.Namespace) -> "Model":
    from gpubnp import Model

    if arguments.model is not None:
        return Model.from_file(arguments.model)
    return Model.from_dict({"prior": "hmfm" if arguments.prior is None else arguments.prior})


def add_table_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", help="a table with a row for each observation")
    parser.add_argument("--value", metavar="COL", required=True, help="the column of values")
    parser.add_argument("--group", metavar="COL", help="the column of group labels")


def read_data(arguments: argparse.Namespace, model: "Model") -> "Dataset":
    from gpubnp import read_table

    return read_table(arguments.data, value=arguments.value, group=arguments.group)
