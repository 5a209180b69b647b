"""Print a study's table in Markdown or LaTeX, with the best in bold and the errors in brackets."""

import argparse
from contextlib import suppress

from gpubnp.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the output of gpubnp study")
    parser.add_argument(
        "--format", choices=["markdown", "latex"], default="markdown", help="(default: markdown)"
    )
    parser.add_argument("--metrics", nargs="+", metavar="NAME", help="the columns (default: all)")
    parser.add_argument("--reference", metavar="MODEL", help="give the paired differences from this model")
    parser.add_argument(
        "--best",
        nargs="+",
        default=[],
        metavar="NAME=RULE",
        help="high, low or a number, for your own metrics",
    )


def run(arguments: argparse.Namespace) -> None:
    import gpubnp
    from gpubnp.analysis.diagnostics.summary import print_with_warnings

    results = gpubnp.open(arguments.folder)
    if not isinstance(results, gpubnp.StudyResults):
        raise InputError(f"{arguments.folder} holds no study; gpubnp summary describes a fit")
    best: dict[str, str | float] = {}
    for name, _, rule in (word.partition("=") for word in arguments.best):
        best[name] = rule
        with suppress(ValueError):
            best[name] = float(rule)
    write = results.to_latex if arguments.format == "latex" else results.to_markdown
    print_with_warnings(
        write(arguments.metrics, reference=arguments.reference, best=best), results.warnings()
    )
