"""A study's outputs: results.csv, summary.csv and report.html."""

import io
import json
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from gpubnp.analysis.diagnostics.summary import counted
from gpubnp.analysis.report import page
from gpubnp.analysis.safe_text import format_number, write_csv
from gpubnp.store.folder import Folder
from gpubnp.studies.planning.metrics import meaning
from gpubnp.studies.storage.layout import Manifest
from gpubnp.studies.storage.rows import HIGH_RHAT, Rows, Statistics

OVERVIEW_METRICS = 5
UNMIXED_SHARE = 0.1  # a few fits in many pass the bound on R-hat by chance
MOST_METRICS, MOST_BOXES, MOST_LINES = 24, 120, 1000  # in the page; summary.csv has them all


def write_outputs(folder: Folder, manifest: Manifest) -> None:
    rows = Rows(folder, manifest)
    _write_table(folder, "results.csv", *rows.table())
    lines = ([None if cell != cell else cell for cell in one] for one in rows.digest.statistics)
    _write_table(folder, "summary.csv", Statistics._fields, lines)
    folder.write("report.html", _page(rows).encode())


def _write_table(folder: Folder, name: str, header: Sequence[str], lines: Iterable[Sequence[Any]]) -> None:
    with folder.writing(name) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        write_csv(text, header, lines)
        text.detach()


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
    if digest.unmixed.total() > UNMIXED_SHARE * digest.n_fits:
        found.append(
            f"In {digest.unmixed.total():,} of the {total:,} fits the chains disagree "
            f"(R-hat above {HIGH_RHAT}); take more draws, or thin."
        )
    return found


def _with_error(one: Statistics | None) -> str:
    if one is None:
        return "-"
    if not one.mcse > 0:
        return format_number(one.mean)
    if not 1e-6 < one.mcse < 1e9:
        return f"{format_number(one.mean, one.mcse)} ± {one.mcse:.2g}"
    decimals = max(0, 1 - math.floor(math.log10(one.mcse)))
    return f"{one.mean:,.{decimals}f} ± {one.mcse:,.{decimals}f}"


def _by_metric(rows: Rows) -> dict[str, list[Statistics]]:
    found = defaultdict(list)
    for one in rows.digest.statistics:
        found[one.metric].append(one)
    return {name: found[name] for name in rows.metric_columns if name in found and name != "max_rhat"}


def overview(rows: Rows, most_metrics: int) -> tuple[list[str], list[list[str]]]:
    names, known = list(_by_metric(rows))[:most_metrics], {one[:3]: one for one in rows.digest.statistics}
    lines = [[*cell, *(_with_error(known.get((*cell, name))) for name in names)] for cell in rows.cells()]
    return ["scenario", "model", *names], lines


def _page(rows: Rows) -> str:
    manifest, by_metric = rows.manifest, _by_metric(rows)
    header, lines = overview(rows, OVERVIEW_METRICS)
    parts: list[str] = [
        page.paragraph(f"{headline(manifest)}, on {manifest['backend']}."),
        page.notices(warnings_of(rows)),
        page.heading("Means, with Monte Carlo errors"),
        page.table(header, lines[:MOST_LINES]),
    ]
    if len(by_metric) > MOST_METRICS or len(lines) > MOST_BOXES:
        limits = f"{MOST_METRICS} metrics, {MOST_BOXES} boxes in a plot and {MOST_LINES:,} lines in a table"
        parts.append(page.paragraph(f"This page shows up to {limits}. summary.csv has everything."))
    for name, statistics in list(by_metric.items())[:MOST_METRICS]:
        parts += _of_metric(name, statistics, list(manifest["models"]))
    if causes := rows.digest.causes:
        failures = [[scenario, model, n, cause] for (scenario, model, cause), n in causes.items()]
        parts += [
            page.heading("Failed fits"),
            page.table(["scenario", "model", "fits", "cause"], failures, True),
        ]
    return page.page("Simulation study", *parts, page.heading("The design"), *_of_design(manifest))


def _of_metric(name: str, statistics: list[Statistics], models: list[str]) -> list[str]:
    from gpubnp.studies.reporting.box_plots import box_plot  # Matplotlib is slow to import

    caption = "A box spans the quartiles, with a line at the median and whiskers to the extremes. "
    caption += "The diamond is the mean, and its bar two Monte Carlo errors to each side."
    lines = [[*one[:2], one.n, _with_error(one), one.sd, one.median] for one in statistics[:MOST_LINES]]
    return [
        page.heading(f"{name}: {meaning(name)}" if meaning(name) else name),
        page.figure(box_plot(statistics[:MOST_BOXES], models), caption),
        page.details("The figures", page.table(["scenario", "model", "fits", "mean", "sd", "median"], lines)),
    ]


def _of_design(manifest: Manifest) -> list[str]:
    def shown(value: Any) -> str:
        text = json.dumps(value, ensure_ascii=False).replace('"', "")[1:-1]
        return text if len(text) <= 300 else f"{text[:299]}…"

    keys = ("chains", "warmup", "draws", "thin", "sampler")
    scenarios = [
        [name, one["replicates"], shown(one["definition"])] for name, one in manifest["scenarios"].items()
    ]
    models = [
        [name, *(one[key] for key in keys), shown(one["prior"]), shown(one["likelihood"])]
        for name, one in manifest["models"].items()
        if "prior" in one
    ]
    return [
        page.table(["scenario", "replicates", "definition"], scenarios[:MOST_LINES], align_left=True),
        page.table(["model", *keys, "prior", "likelihood"], models[:MOST_LINES], align_left=True),
    ]
