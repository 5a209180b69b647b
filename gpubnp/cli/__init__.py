"""In: the words of a `gpubnp` command, each a module with `add_arguments(parser)` and `run(arguments)`.
Out: text and an exit status. Heavy imports are inside `run`, so that `--help` answers at once."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from gpubnp.errors import InputError
from gpubnp.version import __version__

COMMANDS = ("demo", "fit", "study", "table", "summary", "export", "report", "compare", "prior", "doctor")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="gpubnp", description=sys.modules["gpubnp"].__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"gpubnp {__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", required=True)
    for name in COMMANDS:
        module = import_module(f"{__name__}.{name}")
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(words: Sequence[str] | None = None) -> int:
    """Return 0 on success, 2 for bad input and 1 otherwise."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # the terminal may lack a label's letters
    try:
        arguments = build_parser().parse_args(words)
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return arguments.run(arguments) or 0
    except InputError as error:
        print(f"gpubnp: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # the reader has had enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        print("gpubnp: stopped", file=sys.stderr)
        return 1
    except (OSError, MemoryError, RuntimeError) as error:
        print(f"gpubnp: {error or type(error).__name__}", file=sys.stderr)
        return 1
