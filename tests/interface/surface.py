"""Lists the public names, arguments, settings and flags.

After adding one on purpose, rewrite the pinned list with: python -m tests.interface.surface
"""

import argparse
import dis
import inspect
from pathlib import Path

import gpubnp as bnp
from gpubnp.analysis.clustering.partition import Partition
from gpubnp.cli import build_parser
from gpubnp.elicitation.clusters import ClusterCounts, CountLaw
from gpubnp.elicitation.estimate import Estimate
from gpubnp.elicitation.ties import Dependence

PINNED = Path(__file__).with_name("surface.txt")
RESULTS = (
    Partition,
    ClusterCounts,
    CountLaw,
    Dependence,
    Estimate,
)  # users are handed these, and never make them


def call(name, function):
    """Its arguments, with their order and defaults but without their types."""
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return f"{name}{inspect.Signature([p for p in parameters if p.name != 'self'])}"


def members(name, kind):
    assigned = [step.argval for step in dis.get_instructions(kind.__init__) if step.opname == "STORE_ATTR"]
    for member in sorted({*dir(kind), *inspect.get_annotations(kind), *assigned}):
        if not member.startswith("_"):
            found = getattr(kind, member, None)
            yield (
                call(f"{name}.{member}", found)
                if inspect.isroutine(found) and callable(found)
                else f"{name}.{member}"
            )


def names():
    for name in sorted(bnp.__all__):
        found = getattr(bnp, name)
        if hasattr(found, "BY_NAME"):
            yield from (f"{call(f'{name}.{k.__name__}', k)} as {key}" for key, k in found.BY_NAME.items())
        elif inspect.ismodule(found):
            yield from (call(f"{name}.{inner}", getattr(found, inner)) for inner in sorted(found.__all__))
        elif not inspect.isclass(found):
            yield call(name, found)
        elif issubclass(found, Exception):
            yield f"{name}, a {found.__base__.__name__}"
        else:
            yield call(name, found)
            yield from members(name, found)
    for kind in RESULTS:
        yield from members(kind.__name__, kind)


def flags(parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from flags(command)
        elif action.dest != "help":
            choices = f" {'|'.join(action.choices)}" if action.choices else ""
            word = " ".join(action.option_strings) or action.dest.upper()
            yield f"{parser.prog} {word}{choices}{' (required)' if action.required else ''}"


def surface():
    return [*names(), *flags(build_parser())]


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n", encoding="utf-8")
