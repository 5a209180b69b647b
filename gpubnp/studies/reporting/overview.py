"""A study at a glance: its size, its warnings, and each metric's mean."""

import math
from collections.abc import Iterator
from typing import Any

from gpubnp.analysis.diagnostics.summary import counted, text_table
from gpubnp.analysis.safe_text import format_number
from gpubnp.studies.reporting.axes import Axes
from gpubnp.studies.reporting.columns import asked_for, chosen
from gpubnp.studies.storage.layout import Manifest
from gpubnp.studies.storage.rows import HIGH_RHAT, Rows

UNMIXED_SHARE = 0.1  # a few fits in many pass the bound on R-hat by chance
PRINTED_CELLS, PRINTED_WIDTH = 40, 110
Block = tuple[list[str], list[list[str]]]  # a header and its lines


def n_fits(manifest: Manifest) -> int:
    return len(manifest["models"]) * sum(one["replicates"] for one in manifest["scenarios"].values())


def headline(manifest: Manifest) -> str:
    return (
        f"{counted(n_fits(manifest), 'fit')}: {counted(len(manifest['scenarios']), 'scenario')} with "
        f"{counted(len(manifest['models']), 'model')}, seed {manifest['seed']}"
    )


def warnings_of(rows: Rows) -> list[str]:
    digest, total, found = rows.digest, n_fits(rows.manifest), []
    if digest.n_fits < total:
        found.append(f"The study is unfinished: {digest.n_fits:,} of its {total:,} fits are done.")
    if digest.n_failed:
        scenario, model, cause = next(iter(digest.causes))
        found.append(
            f"{digest.n_failed:,} of the {total:,} fits failed, and are left out of the means. The column "
            f"error of results.csv has the causes; the first, for {scenario} with {model}, is: {cause}"
        )
    if digest.unmixed.total() > UNMIXED_SHARE * digest.diagnosed.total():
        found.append(
            f"In {digest.unmixed.total():,} of the {digest.diagnosed.total():,} fits the chains disagree "
            f"(R-hat above {HIGH_RHAT}). With ess, such as ess = 400, a fit goes on until it has converged."
        )
    if digest.n_at_limit:
        found.append(
            f"{counted(digest.n_at_limit, 'fit')} reached the limit of sweeps before converging; see "
            "the columns max_rhat and min_ess of results.csv. A greater max_sweeps would let them go on."
        )
    if missed := {
        name: one for name, one in rows.excesses().items() if one[0] > 1 and digest.n_fits == total
    }:
        scenario = max(missed, key=missed.__getitem__)
        found.append(
            f"In {counted(len(missed), 'scenario')} an error is still above its target at the last "
            f"replicate: that of {missed[scenario][1]} in {scenario}, by {missed[scenario][0] - 1:.0%}."
        )
    return found


def with_error(one: Any) -> str:
    if one is None:
        return "-"
    if not one.mcse > 0:
        return format_number(one.mean)
    if not 1e-6 < one.mcse < 1e9:
        return f"{format_number(one.mean, one.mcse)} ± {one.mcse:.2g}"
    decimals = max(0, 1 - math.floor(math.log10(one.mcse)))
    return f"{one.mean:,.{decimals}f} ± {one.mcse:,.{decimals}f}"


def means(rows: Rows, most_cells: int, width: int) -> Iterator[Block]:
    """Every metric and the fits that have not converged, in as many tables as that takes."""
    digest, cells = rows.digest, Axes(rows.manifest).cells()[:most_cells]
    columns = figures(digest.statistics, cells, chosen(rows))
    if digest.diagnosed:
        columns[f"R-hat > {HIGH_RHAT}"] = [
            f"{digest.unmixed[cell]:,} of {digest.diagnosed[cell]:,}" if digest.diagnosed[cell] else "-"
            for cell in cells
        ]
    return blocks(cells, columns, width)


def figures(found: list[Any], cells: list[tuple[str, str]], columns: list[str]) -> dict[str, list[str]]:
    known = {(one.scenario, one.model, one.metric): one for one in found}
    return {column: [with_error(known.get((*cell, column))) for cell in cells] for column in columns}


def blocks(cells: list[tuple[str, str]], columns: dict[str, list[str]], width: int) -> Iterator[Block]:
    """Tables of no more than `width` characters, unless the names leave no room for two columns."""
    parts: list[list[str]] = []
    room = 0
    for name, texts in columns.items():
        needed = 2 + max(map(len, [name, *texts]))
        if not parts or (needed > room and len(parts[-1]) > 1):
            parts.append([])
            room = width - max(
                len(f"{scenario} / {model}") for scenario, model in [("scenario", "model"), *cells]
            )
        parts[-1].append(name)
        room -= needed
    for names in parts:
        lines = [[*cell, *(columns[name][i] for name in names)] for i, cell in enumerate(cells)]
        yield ["scenario", "model", *names], lines


def left_out(rows: Rows, most_cells: int) -> list[str]:
    lines = len(rows.manifest["scenarios"]) * len(rows.manifest["models"]) - most_cells
    counts = {"more line": lines, "more column": len(asked_for(rows)) - len(chosen(rows))}
    return [f"summary.csv has {counted(n, noun)}." for noun, n in counts.items() if n > 0]


def as_text(rows: Rows) -> str:
    parts = [f"{headline(rows.manifest)}. Means, with Monte Carlo errors:"]
    for block in means(rows, PRINTED_CELLS, PRINTED_WIDTH):
        header, *lines = (
            [f"{scenario} / {model}", *rest] for scenario, model, *rest in (block[0], *block[1])
        )
        parts.append(text_table(header, lines))
    return "\n\n".join([*parts, *left_out(rows, PRINTED_CELLS)])
