"""The summary of a fit: a table of quantities with their diagnostics, as numbers and as text."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gpubnp.analysis.diagnostics.convergence import Convergence
from gpubnp.analysis.diagnostics.model_checks import all_warnings
from gpubnp.analysis.diagnostics.quantities import array_sizes, quantities
from gpubnp.analysis.diagnostics.warnings import diagnose
from gpubnp.analysis.safe_text import format_number, one_line
from gpubnp.store.trace import Trace

if TYPE_CHECKING:
    import pandas as pd

LEVEL = 0.95
MOST_ELEMENTS = 30  # of one array, in a table for people to read
COLUMNS = ("mean", "sd", "low", "high", "mcse", "ess_bulk", "ess_tail", "r_hat")
SHORT_COLUMNS = ("mean", "sd", "low", "high", "ess_bulk", "r_hat")
_HEADINGS = {"low": "2.5%", "high": "97.5%"}


def describe(quantity: Convergence, columns: Sequence[str] = COLUMNS, level: float = LEVEL) -> list[float]:
    draws = quantity.draws
    low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], method="inverted_cdf")
    sd = draws.std(ddof=1) if draws.size > 1 else np.nan
    known = {"mean": draws.mean(), "sd": sd, "low": low, "high": high, "r_hat": quantity.rhat}
    return [float(known[name] if name in known else getattr(quantity, name)) for name in columns]


def formatted(values: Sequence[float], columns: Sequence[str]) -> list[str]:
    """Locations get the digits that their spread calls for."""
    spread, cells = values[columns.index("sd")], []
    for name, value in zip(columns, values, strict=True):
        if name.startswith("ess") or name == "r_hat":
            cells.append("-" if np.isnan(value) else f"{value:.2f}" if name == "r_hat" else f"{value:,.0f}")
        else:
            cells.append(format_number(value, spread if name in ("mean", "low", "high") else None))
    return cells


def headings(columns: Sequence[str]) -> list[str]:
    return ["", *(_HEADINGS.get(name, name) for name in columns)]


def text_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [[one_line(cell) for cell in row] for row in (header, *rows)]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in lines)


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def extent(trace: Trace) -> str:
    data, settings = trace.plan.data, trace.plan.settings
    return (
        f"{counted(len(data), 'observation')} in {counted(len(data.groups), 'group')}; "
        f"{counted(settings.chains, 'chain')} of {counted(settings.draws, 'draw')} "
        f"(warmup {settings.warmup:,}, thin {settings.thin:,}), seed {settings.seed}"
    )


def headline(trace: Trace) -> str:
    model = trace.plan.model
    return f"{model.prior.name} with {model.likelihood.name}: {extent(trace)}"


def likeliest_counts(counts: np.ndarray) -> str:
    shares = np.bincount(counts.ravel()) / counts.size
    top = sorted(k for k in np.argsort(-shares, kind="stable")[:5] if shares[k] >= min(0.01, shares.max()))
    return "Likeliest numbers of clusters: " + ", ".join(f"{k} ({shares[k]:.0%})" for k in top)


def rows(diagnosed: Mapping[str, Convergence], columns: Sequence[str]) -> list[list[str]]:
    return [[name, *formatted(describe(one, columns), columns)] for name, one in diagnosed.items()]


def left_out(trace: Trace) -> list[str]:
    return [
        f"Only the first {MOST_ELEMENTS} of the {size:,} elements of {name} are listed"
        for name, size in array_sizes(trace).items()
        if size > MOST_ELEMENTS
    ]


def _text(trace: Trace, lines: list[list[str]], columns: Sequence[str]) -> str:
    counts = likeliest_counts(trace.posterior("n_clusters"))
    return "\n".join([headline(trace), counts, "", text_table(headings(columns), lines)])


def in_short(trace: Trace) -> tuple[list[list[str]], list[str]]:
    """The rows of the scalars and the coefficients, and the warnings. They stay quick after any run."""
    diagnosed = diagnose(trace)
    return rows(diagnosed | coefficients(trace), SHORT_COLUMNS), all_warnings(trace, diagnosed)


def coefficients(trace: Trace) -> dict[str, Convergence]:
    """The first slopes on the covariates."""
    if trace.plan.data.covariates is None:
        return {}
    return {k: Convergence(draws) for k, draws in quantities(trace, MOST_ELEMENTS) if k.startswith("beta[")}


def closing(trace: Trace) -> tuple[str, list[str]]:
    """The short summary and the warnings."""
    lines, warnings = in_short(trace)
    notes = [f"{note}; gpubnp summary --all lists them all." for note in left_out(trace) if " beta " in note]
    return "\n".join([_text(trace, lines, SHORT_COLUMNS), *notes]), warnings


def print_with_warnings(text: str, warnings: Iterable[str]) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    for warning in warnings:
        print(f"warning: {one_line(warning)}", file=sys.stderr)


def print_closing(trace: Trace) -> None:
    print_with_warnings(*closing(trace))


def print_in_full(trace: Trace, every_element: bool) -> None:
    diagnosed = diagnose(trace, MOST_ELEMENTS)
    if every_element:
        lines = [[name, *formatted(values, COLUMNS)] for name, values in _described(trace, LEVEL).items()]
    else:
        lines = rows(diagnosed, COLUMNS)
    notes = [] if every_element else [f"{note}; --all lists them all." for note in left_out(trace)]
    print_with_warnings("\n".join([_text(trace, lines, COLUMNS), *notes]), all_warnings(trace, diagnosed))


def _described(trace: Trace, level: float) -> dict[str, list[float]]:
    return {name: describe(Convergence(draws), COLUMNS, level) for name, draws in quantities(trace, None)}


def table(trace: Trace, level: float = LEVEL) -> "pd.DataFrame":
    import pandas as pd

    described = _described(trace, level)
    return pd.DataFrame(list(described.values()), list(described), list(COLUMNS))
