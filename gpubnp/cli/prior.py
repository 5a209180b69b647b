"""See what a prior implies, draw from it, or set it from what you can state."""

import argparse
import json
import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from gpubnp.cli.inputs import add_model_arguments, read_model
from gpubnp.errors import InputError
from gpubnp.limits import MAX_GROUPS, refuse_past

# The ways to state a prior: the flags that each needs, then those that it allows.
_STATEMENTS = {
    "components": (("lambda0", "variance", "gamma0"), ("groups",)),
    "moments": (("variance", "correlation"), ()),
    "clusters": (("clusters", "sizes"), ("solve_for",)),
    "distance": (("distance",), ()),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", dest="action", required=True)
    describe, simulate, elicit = (
        actions.add_parser(name, help=act.__doc__, description=act.__doc__, allow_abbrev=False)
        for name, act in _ACTIONS.items()
    )
    for action in (describe, simulate, elicit):
        add_model_arguments(action)
        meaning = "of the groups: 30,50 for two, or 20x100 for twenty of a hundred"
        action.add_argument("--sizes", required=action is not elicit, metavar="N,N", help=meaning)
        action.add_argument("--seed", type=int, metavar="N", help="(default: a new one)")
    describe.add_argument(
        "--draws", type=int, metavar="N", help="simulate, even where a closed form is known"
    )
    describe.add_argument(
        "--law", action="store_true", help="write the distribution of the number of clusters as CSV"
    )
    for flag, kind, meaning in (
        ("--clusters", float, "any prior: the expected number over all groups, with --sizes"),
        ("--solve-for", str, "the hyperparameter that --clusters sets"),
        ("--lambda0", float, "hmfm: the mean of lam, with --variance and --gamma0"),
        ("--variance", float, "hmfm: that of lam; the hcrvs and hdp: Var P(A) / (P0(A) (1 - P0(A)))"),
        ("--gamma0", float, "hmfm: a guess at each group's gamma"),
        ("--groups", int, "hmfm: divide the shape of gamma's prior by this, as its paper does"),
        ("--correlation", float, "hcrv, stable_hcrv and hdp: between groups, with --variance"),
        ("--distance", float, "corm and ncorm: the expected KL divergence of a group from the baseline"),
    ):
        elicit.add_argument(flag, type=kind, metavar={float: "X", int: "N", str: "NAME"}[kind], help=meaning)
    describe.add_argument("--tables", action="store_true", help="count the tables in place of the clusters")
    for flag, meaning in (
        ("--mass", "add the coskewness of two groups, on a set of this base mass"),
        ("--above", "add the correlation of two groups, on the atoms whose mean is above this"),
        ("--below", "the same, below this; the two together give an interval"),
    ):
        describe.add_argument(flag, type=float, metavar="X", help=meaning)


def run(arguments: argparse.Namespace) -> None:
    _ACTIONS[arguments.action](arguments)


def _describe(arguments: argparse.Namespace) -> None:
    """The number of clusters, and the dependence between groups."""
    from gpubnp import elicitation

    model, options = read_model(arguments), {"draws": arguments.draws, "seed": arguments.seed}
    count_of = elicitation.table_counts if arguments.tables else elicitation.cluster_counts
    counts = count_of(model, _sizes(arguments.sizes), **options)
    if not arguments.law:
        more = (f"{title:<28}{figure}" for title, figure in _further_figures(model, arguments))
        print(model.prior, counts, elicitation.dependence(model, **options), *more, sep="\n")
        return
    if (arguments.mass, arguments.above, arguments.below) != (None, None, None):
        raise InputError("--mass, --above and --below do not go with --law")
    print(f"group,{'tables' if arguments.tables else 'clusters'},probability")
    for group, count in [("all", counts.total), *enumerate(counts.within)]:
        for k in (count.probabilities > 1e-12).nonzero()[0]:
            print(f"{group},{k},{count.probabilities[k]:.10g}")


def _further_figures(model: Any, arguments: argparse.Namespace) -> Iterator[tuple[str, object]]:
    from gpubnp import elicitation
    from gpubnp.elicitation.baseline import has_baseline_distance

    options = {"draws": arguments.draws, "seed": arguments.seed}
    if has_baseline_distance(model.prior):
        yield "Distance from the baseline", elicitation.baseline_distance(model, seed=arguments.seed)
    if arguments.mass is not None:
        yield "Coskewness", elicitation.coskewness(model, arguments.mass, **options)
    ends = {"low": arguments.above, "high": arguments.below}
    if given := {name: end for name, end in ends.items() if end is not None}:
        yield "Correlation on the set", elicitation.set_correlation(model, **given, **options)


def _simulate(arguments: argparse.Namespace) -> None:
    """Draw a data set, and write it as CSV with each row's true cluster."""
    import pandas as pd

    from gpubnp import elicitation

    data, drawn = elicitation.simulate(read_model(arguments), _sizes(arguments.sizes), seed=arguments.seed)
    table = {"group": data.groups[data.group_index], "cluster": drawn["labels"]}
    if data.units is not None:
        table["unit"] = data.units[data.unit_index]
    if data.covariates is not None and data.covariate_names is not None:
        table.update(zip(data.covariate_names, data.covariates.T, strict=True))
    table.update({"y": data.y} if data.columns is None else zip(data.columns, data.y.T, strict=True))
    pd.DataFrame(table).to_csv(sys.stdout, index=False, lineterminator="\n")


def _elicit(arguments: argparse.Namespace) -> None:
    """Write a model file whose prior agrees with what you state."""
    from gpubnp import Model, elicitation

    model, statement = read_model(arguments), _statement(arguments)
    if statement == "clusters":
        options = {"solve_for": arguments.solve_for, "seed": arguments.seed}
        prior = elicitation.from_clusters(model, arguments.clusters, _sizes(arguments.sizes), **options)
    elif statement == "distance":
        prior = elicitation.from_distance(model, arguments.distance, seed=arguments.seed)
    elif statement == "moments":
        prior = elicitation.from_moments(model.prior.name, arguments.variance, arguments.correlation)
    elif model.prior.name == "hmfm":
        groups = 1 if arguments.groups is None else arguments.groups
        stated = elicitation.from_components(
            arguments.lambda0, arguments.variance, arguments.gamma0, groups=groups
        )
        prior = replace(model.prior, **{name: getattr(stated, name) for name in stated.hyper_specs()})
    else:
        raise InputError(f"--lambda0 and --gamma0 settle hmfm, not {model.prior.name}")
    tables = Model(prior, model.likelihood).to_dict()
    print("\n\n".join("\n".join([f"[{kind}]", *_assignments(table)]) for kind, table in tables.items()))


_ACTIONS = {"describe": _describe, "simulate": _simulate, "elicit": _elicit}


def _statement(arguments: argparse.Namespace) -> str:
    flags = {flag for needed, allowed in _STATEMENTS.values() for flag in (*needed, *allowed)}
    given = {flag for flag in flags if getattr(arguments, flag) is not None}
    for name, (needed, allowed) in _STATEMENTS.items():
        if given - set(allowed) == set(needed):
            return name
    ways = (" ".join(f"--{flag}" for flag in needed) for needed, _ in _STATEMENTS.values())
    raise InputError(f"state exactly one of: {'; '.join(ways)}")


def _sizes(text: str) -> list[int]:
    sizes: list[int] = []
    for part in text.split(","):
        if not (found := re.fullmatch(r"\s*(?:(\d{1,18})x)?(\d{1,18})\s*", part)):
            raise InputError(f"--sizes must be like 30,50 or 20x100, not {text!r}")
        repeats = int(found[1] or 1)
        refuse_past("groups", len(sizes) + repeats, MAX_GROUPS)
        sizes += [int(found[2])] * repeats
    return sizes


def _assignments(table: dict[str, Any]) -> list[str]:
    """In TOML, whose numbers, texts and lists are those of JSON."""
    return [
        f"{key} = {{ {', '.join(_assignments(value))} }}"
        if isinstance(value, dict)
        else f"{key} = {json.dumps(value)}"
        for key, value in table.items()
    ]
