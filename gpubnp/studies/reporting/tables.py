"""A paper's table, in LaTeX or Markdown: the best in bold, and Monte Carlo errors in brackets."""

import math
import re
from collections.abc import Iterable, Mapping
from statistics import median
from typing import Any, NamedTuple

from gpubnp.analysis.safe_text import format_number, one_line
from gpubnp.errors import refuse_unknown
from gpubnp.studies.reporting.axes import Axes
from gpubnp.studies.reporting.columns import Best, best_of, chosen
from gpubnp.studies.reporting.differences import differences
from gpubnp.studies.storage.rows import Rows

_LATEX = {character: rf"\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "−": "$-$",
    **{character: f"{{{character}}}" for character in "[]*"},  # which would be read with the \\ before them
}


class Entry(NamedTuple):
    text: str
    error: str = ""
    is_best: bool = False


class Table(NamedTuple):
    header: list[str]
    n_names: int  # of the first columns, which hold no figures
    blocks: list[list[list[Entry]]]  # a scenario's lines


def paper_table(
    rows: Rows, metrics: Iterable[str] | None, reference: str | None, best: Mapping[str, Any] | None
) -> Table:
    """With a `reference` it has the paired differences from that model, and nothing in bold."""
    axes, columns, best = Axes(rows.manifest), chosen(rows, metrics), dict(best or {})
    if best:
        chosen(rows, best)
    scenarios, models = axes.scenarios, [name for name in axes.models.names if name != reference]
    found: list[Any] = rows.digest.statistics
    if reference is not None:
        refuse_unknown("model", [reference], axes.models.names)
        found = differences(rows, reference, columns)
    known = {(one.scenario, one.model, one.metric): one for one in found}
    errors = {c: [one.mcse for one in found if one.metric == c and one.mcse > 0] for c in columns}
    is_named = len({scenarios.stem(name) for name in scenarios.names}) > 1 or not scenarios.grids
    header, blocks = [*["scenario"] * is_named, *scenarios.grids, "model"], []
    for scenario in scenarios.names:
        names = [scenarios.stem(scenario)] * is_named
        names += [scenarios.varied[scenario].get(key, "") for key in scenarios.grids]
        suffix = "" if reference is None else f" − {reference}"
        lines = [
            [*(Entry("" if i else name) for name in names), Entry(model + suffix)]
            for i, model in enumerate(models)
        ]
        for column in columns:
            figures = [known.get((scenario, model, column)) for model in models]
            rule = best_of(column, rows.level, best) if reference is None else None
            for line, entry in zip(lines, _entries(figures, errors[column], rule), strict=True):
                line.append(entry)
        blocks.append(lines)
    return Table([*header, *columns], len(header), blocks)


def _entries(figures: list[Any], errors: list[float], rule: Best) -> list[Entry]:
    def loss(one: Any) -> float:
        return -one.mean if rule == "high" else one.mean if rule == "low" else abs(one.mean - rule)

    rivals = [] if rule is None else [loss(one) for one in figures if one]
    return [
        Entry(*_digits(one, errors), len(rivals) > 1 and math.isclose(loss(one), min(rivals), abs_tol=1e-300))
        if one
        else Entry("-")
        for one in figures
    ]


def _digits(one: Any, errors: list[float]) -> tuple[str, str]:
    """A column has the decimals for two digits of its usual error, and more where one would show none."""
    if errors and 1e-7 < median(errors) < 1e9:
        decimals = max(0, 1 - math.floor(math.log10(median(errors))))
        if one.mcse > 1e-7:
            decimals = max(decimals, -math.floor(math.log10(one.mcse)))
        mean, error = f"{one.mean:z,.{decimals}f}", f"{one.mcse:,.{decimals}f}"
    else:
        mean, error = format_number(one.mean, one.mcse), f"{one.mcse:.2g}"
    return mean, "" if math.isnan(one.mcse) else f" ({error})"


def _aligned(lines: list[list[str]], n_names: int) -> list[list[str]]:
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    return [
        [cell.ljust(widths[i]) if i < n_names else cell.rjust(widths[i]) for i, cell in enumerate(line)]
        for line in lines
    ]


def latex(table: Table) -> str:
    """A `tabular`, with the rules of the package booktabs."""

    def cell(entry: Entry, is_figure: bool) -> str:
        text = re.sub(r"^-(?=\d)", "−", entry.text) if is_figure else one_line(entry.text)
        text = "".join(_LATEX.get(character, character) for character in text)
        return (rf"\textbf{{{text}}}" if entry.is_best else text) + entry.error

    def line(entries: Iterable[Entry]) -> str:
        return " & ".join(cell(one, i >= table.n_names) for i, one in enumerate(entries)) + r" \\"

    form = "l" * table.n_names + "r" * (len(table.header) - table.n_names)
    parts = [rf"\begin{{tabular}}{{{form}}}", r"\toprule", line(map(Entry, table.header))]
    for block in table.blocks:
        parts += [r"\midrule", *map(line, block)]
    return "\n".join([*parts, r"\bottomrule", r"\end{tabular}"])


def markdown(table: Table) -> str:
    def cell(entry: Entry) -> str:
        text = re.sub(r"[\\`*|<>$~&]|\](?=\()|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(entry.text))
        return (f"**{text}**" if entry.is_best else text) + entry.error

    lines = [list(map(Entry, table.header)), *(line for block in table.blocks for line in block)]
    header, *body = _aligned([list(map(cell, line)) for line in lines], table.n_names)
    rule = ["-" * (len(name) - 1) + "-:"[i >= table.n_names] for i, name in enumerate(header)]
    return "\n".join(f"| {' | '.join(line)} |" for line in (header, rule, *body))
