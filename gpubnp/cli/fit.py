"""Fit a model to a table."""

import argparse

from gpubnp.cli.inputs import add_model_arguments, add_table_arguments, read_data, read_model
from gpubnp.cli.loading import quick_imports
from gpubnp.cli.running import add_worker_arguments, running

_SETTINGS = ("chains", "warmup", "draws", "thin", "ess", "max_sweeps", "seed", "keep", "sampler")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_table_arguments(parser)
    add_model_arguments(parser)
    parser.add_argument(
        "--out", metavar="STORE", required=True, help="the Zarr store to write, go on with or extend"
    )
    parser.add_argument("--chains", type=int, metavar="N", help="(default: 4)")
    parser.add_argument(
        "--warmup", type=int, metavar="N", help="sweeps before the first draw (default: 1000)"
    )
    parser.add_argument("--draws", type=int, metavar="N", help="draws kept for each chain (default: 1000)")
    parser.add_argument("--thin", type=int, metavar="N", help="sweeps for each draw (default: 1)")
    parser.add_argument(
        "--ess",
        type=int,
        metavar="N",
        help="go on until the chains agree and hold this many effective draws "
        "(default: 400, unless --warmup, --draws or --thin names a length)",
    )
    parser.add_argument(
        "--max-sweeps",
        type=int,
        metavar="N",
        help="the limit on such a run, for each chain (default: about five minutes' work on two cores)",
    )
    parser.add_argument("--seed", type=int, metavar="N", help="(default: a new one, which is stored)")
    parser.add_argument("--keep", choices=["labels"], help="store every draw's labels")
    parser.add_argument("--sampler", metavar="NAME", help="(default: blocked)")
    add_worker_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    with quick_imports():
        import gpubnp.store.fits  # noqa: F401 - `sample` loads it only once it has a store
        from gpubnp import sample
        from gpubnp.analysis.diagnostics.summary import print_closing

    model = read_model(arguments)
    data = read_data(arguments, model)
    given = {name: value for name in _SETTINGS if (value := getattr(arguments, name)) is not None}
    with running(arguments) as options:
        fit = sample(model, data, store=arguments.out, **given, **options)
    print_closing(fit._trace)
