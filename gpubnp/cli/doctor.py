"""Describe this machine, and hold its GPU against exact posteriors."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--compile",
        nargs="+",
        metavar="sm_NN",
        help="only compile every kernel for these architectures, which needs no GPU",
    )


def run(arguments: argparse.Namespace) -> int:
    from gpubnp.doctor.report import report_compilation, report_machine

    return report_compilation(arguments.compile) if arguments.compile else report_machine()
