"""The flags that name a table and a model."""

import argparse
from typing import TYPE_CHECKING

from gpubnp.errors import InputError

if TYPE_CHECKING:
    from gpubnp import Dataset, Model

# The flags that go to `read_table` under their own names.
_TABLE_OPTIONS = (
    *("value", "group", "unit", "covariates", "centre", "wide", "group_by_missing"),
    *("missing", "separator", "decimal", "encoding", "sheet"),
)


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    flags = parser.add_argument_group("the model")
    choice = flags.add_mutually_exclusive_group()
    choice.add_argument("--model", metavar="FILE", help="a model file")
    choice.add_argument("--prior", metavar="NAME", help="a prior, with its defaults (default: hmfm)")
    flags.add_argument(
        "--likelihood", metavar="NAME", help="a likelihood, with its defaults (default: normal)"
    )


def read_model(arguments: argparse.Namespace) -> "Model":
    from gpubnp import Model

    named = {kind: name for kind in ("prior", "likelihood") if (name := getattr(arguments, kind)) is not None}
    if arguments.model is None:
        return Model.from_dict(named)
    if named:
        raise InputError(f"--likelihood cannot go with --model; name the likelihood in {arguments.model}")
    return Model.from_file(arguments.model)


def add_table_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", metavar="DATA", help="a table: CSV, xlsx, Parquet, Feather, SPSS, Stata, SAS or R"
    )
    columns = parser.add_argument_group("columns", "For several, repeat a flag or write a,b,c.")
    for flag, meaning in (
        ("--value", "the values"),
        ("--group", "the group labels (default: one group)"),
        ("--unit", "the subject that a row repeats, for repeated_normal"),
        ("--covariates", "the regressors, for repeated_normal; text is a factor"),
    ):
        columns.add_argument(flag, metavar="COL", action="append", required=flag == "--value", help=meaning)
    columns.add_argument("--wide", action="store_true", help="each value column is a group")
    columns.add_argument("--centre", action="store_true", help="take each covariate's mean from it")
    columns.add_argument(
        "--group-by-missing", action="store_true", help="group rows by the values that they lack"
    )
    file = parser.add_argument_group("for a file that is ambiguous")
    file.add_argument("--missing", metavar="TEXT", action="append", help="a further mark of a missing cell")
    file.add_argument("--separator", metavar="CHAR", help="between cells: a character, or tab")
    file.add_argument("--decimal", metavar="MARK", help="point or comma")
    file.add_argument("--encoding", metavar="NAME", help="such as cp1251 or shift_jis")
    file.add_argument("--sheet", metavar="NAME", help="of an xlsx workbook, or a data frame of an RData file")


def read_data(arguments: argparse.Namespace, model: "Model") -> "Dataset":
    from gpubnp import read_table
    from gpubnp.likelihoods.choice import check_data

    options = {name: getattr(arguments, name) for name in _TABLE_OPTIONS}
    data = read_table(arguments.data, text=model.likelihood.takes_text, **options)
    try:
        check_data(model.likelihood, data)
    except InputError as error:
        may_be_wide = data.y.ndim > 1 and not model.likelihood.takes_columns
        wide = "; or if each column is a group, give --wide" if may_be_wide else ""
        raise InputError(f"{arguments.data}: {error}{wide}") from None
    return data
