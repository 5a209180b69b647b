"""The argument that names a stored fit."""

import argparse
from typing import TYPE_CHECKING

from gpubnp.errors import InputError

if TYPE_CHECKING:
    from gpubnp import Fit

LOSSES = ("vi", "binder", "vi_bound")  # spelt out, so that --help needs no NumPy


def add_store_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "store", metavar="STORE", help="the output of gpubnp fit, or STUDY/SCENARIO/MODEL/REPLICATE"
    )


def open_fit(store: str) -> "Fit":
    import gpubnp

    found = gpubnp.open(store)
    if isinstance(found, list):
        raise InputError(f"{store} holds a list of fits; name one, such as {store.rstrip('/')}/0")
    if not isinstance(found, gpubnp.Fit):
        raise InputError(
            f"{store} holds a study, with its own results.csv and report.html; name one of its fits, "
            f"as {store.rstrip('/')}/SCENARIO/MODEL/REPLICATE"
        )
    return found
