"""Run a small simulation study, to see gpubnp at work."""

import argparse
import sys
import tempfile
from pathlib import Path

from gpubnp.cli.running import add_worker_arguments
from gpubnp.cli.study import run_whole

FILE = Path(__file__).parents[1] / "studies" / "demo.toml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", help="(default: a new temporary folder)")
    add_worker_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from gpubnp import Study

    arguments.out = arguments.out or tempfile.mkdtemp(prefix="gpubnp-demo-")
    print(f"The study file, which is a start for your own: {FILE}", file=sys.stderr)
    return run_whole(Study.from_file(FILE), arguments)
