"""A study's outputs: its tables as CSV, report.html, and its view in a notebook."""

import io
import json
from collections.abc import Iterable, Sequence
from typing import Any

from markupsafe import Markup

from gpubnp.analysis.report import page
from gpubnp.analysis.safe_text import write_csv
from gpubnp.store.folder import Folder
from gpubnp.studies.planning.metrics import meaning
from gpubnp.studies.reporting import overview
from gpubnp.studies.reporting.axes import Axes
from gpubnp.studies.reporting.columns import asked_for, chosen
from gpubnp.studies.reporting.differences import Difference, differences
from gpubnp.studies.storage.layout import Manifest
from gpubnp.studies.storage.rows import Rows, Statistics

MOST_METRICS, MOST_BOXES, MOST_LINES = 24, 120, 1000  # in the page; summary.csv has them all
PAGE_WIDTH = 105  # in characters
PAGE_PANELS, NOTEBOOK_PANELS = 300, 12  # of curves, which take a while to draw
BARS = "Bars span two Monte Carlo errors to each side."


def write_outputs(folder: Folder, manifest: Manifest) -> None:
    rows, axes = Rows(folder, manifest), Axes(manifest)
    _write_table(folder, "results.csv", *rows.table())
    paired = differences(rows, axes.models.names[0], asked_for(rows))
    tables: dict[str, Any] = {"summary.csv": (Statistics, rows.digest.statistics)}
    tables |= {"differences.csv": (Difference, paired)} if paired else {}
    for name, (kind, found) in tables.items():
        lines = ([None if cell != cell else cell for cell in line] for line in axes.extended(found))
        _write_table(folder, name, [*kind._fields, *axes.columns], lines)
    folder.write("report.html", _page(rows, axes, paired).encode())


def _write_table(folder: Folder, name: str, header: Sequence[str], lines: Iterable[Sequence[Any]]) -> None:
    with folder.writing(name) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        write_csv(text, header, lines)
        text.detach()


def _glance(rows: Rows, most_cells: int) -> list[str]:
    return [
        *(page.table(*block) for block in overview.means(rows, most_cells, PAGE_WIDTH)),
        *map(page.paragraph, overview.left_out(rows, most_cells)),
    ]


def notebook_view(rows: Rows) -> str:
    """It has no style of its own, so that it takes the notebook's theme."""
    from gpubnp.studies.reporting.curves import curves, facets  # Matplotlib is slow to import

    axes, columns = Axes(rows.manifest), chosen(rows)
    parts: list[str] = [
        Markup("<p><strong>{}</strong>. Means, with Monte Carlo errors:</p>").format(
            overview.headline(rows.manifest)
        ),
        *_glance(rows, overview.PRINTED_CELLS),
        page.notices(overview.warnings_of(rows)),
    ]
    grid = next(iter(axes.columns), None)
    if grid and 0 < len(columns) * len(facets(axes, grid)) <= NOTEBOOK_PANELS:
        parts.append(page.figure(curves(rows, columns, grid), BARS))
    return str(Markup("<div>{}</div>").format(page.join(parts)))


def _page(rows: Rows, axes: Axes, paired: list[Difference]) -> str:
    manifest, columns = rows.manifest, chosen(rows)
    parts: list[str] = [
        page.paragraph(f"{overview.headline(manifest)}, on {manifest['backend']}."),
        page.notices(overview.warnings_of(rows)),
        page.heading("Means, with Monte Carlo errors"),
        *_glance(rows, MOST_LINES),
    ]
    if paired:
        cells = [cell for cell in axes.cells() if cell[1] != paired[0].reference][:MOST_LINES]
        blocks = overview.blocks(cells, overview.figures(paired, cells, columns), PAGE_WIDTH)
        parts.append(page.heading(f"Differences from {paired[0].reference}, on the same replicates"))
        parts += [page.table(*block) for block in blocks]
    if len(columns) > MOST_METRICS or len(axes.cells()) > MOST_BOXES:
        limits = f"{MOST_METRICS} metrics, with up to {MOST_BOXES} boxes in a plot"
        parts.append(page.paragraph(f"This page draws up to {limits}. summary.csv has everything."))
    for column in columns[:MOST_METRICS]:
        figures = max(1, min(len(columns), MOST_METRICS) * len(axes.columns))
        parts += _of_metric(rows, axes, column, max(3, PAGE_PANELS // max(figures, 8)))
    if causes := rows.digest.causes:
        failures = [[scenario, model, n, cause] for (scenario, model, cause), n in causes.items()]
        parts += [
            page.heading("Failed fits"),
            page.table(["scenario", "model", "fits", "cause"], failures, True),
        ]
    return page.page("Simulation study", *parts, page.heading("The design"), *_of_design(manifest))


def _of_metric(rows: Rows, axes: Axes, name: str, panels: int) -> list[str]:
    from gpubnp.studies.reporting.box_plots import box_plot
    from gpubnp.studies.reporting.curves import curves

    known = {one[:2]: one for one in rows.digest.statistics if one.metric == name}
    statistics = [known[cell] for cell in axes.cells() if cell in known]
    caption = "A box spans the quartiles, with a line at the median and whiskers to the extremes. "
    caption += "The diamond is the mean, and its bar two Monte Carlo errors to each side."
    lines = [[*s[:2], s.n, overview.with_error(s), s.sd, s.median] for s in statistics[:MOST_LINES]]
    boxes = page.figure(box_plot(statistics[:MOST_BOXES], axes.models.names), caption)
    return [
        page.heading(f"{name}: {meaning(name)}" if meaning(name) else name),
        *(
            page.figure(curves(rows, [name], grid, panels), f"{name} against {grid}. {BARS}")
            for grid in axes.columns
        ),
        page.details("The spread over replicates", boxes) if axes.columns else boxes,
        page.details("The figures", page.table(["scenario", "model", "fits", "mean", "sd", "median"], lines)),
    ]


def _of_design(manifest: Manifest) -> list[str]:
    def shown(value: Any) -> str:
        text = json.dumps(value, ensure_ascii=False).replace('"', "")[1:-1]
        return text if len(text) <= 300 else f"{text[:299]}…"

    keys = ("chains", "warmup", "draws", "thin", "ess", "sampler")
    scenarios = [
        [name, one["replicates"], shown(one["definition"])] for name, one in manifest["scenarios"].items()
    ]
    models = [
        [
            name,
            *("-" if one.get(key) is None else one[key] for key in keys),
            shown(one["prior"]),
            shown(one["likelihood"]),
        ]
        if "prior" in one
        else [name, *"-" * len(keys), one["function"], shown(one["settings"])]
        for name, one in manifest["models"].items()
    ]
    header = ["model", *keys, "prior, or function", "likelihood, or settings"]
    return [
        page.table(["scenario", "replicates", "definition"], scenarios[:MOST_LINES], align_left=True),
        page.table(header, models[:MOST_LINES], align_left=True),
    ]
