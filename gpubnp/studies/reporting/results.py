"""A stored study, as users hold it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from gpubnp.analysis.fit import Fit
from gpubnp.checks import whole_number
from gpubnp.errors import InputError, refuse_unknown
from gpubnp.store.checksums import Damaged
from gpubnp.store.folder import Folder
from gpubnp.studies.reporting import tables
from gpubnp.studies.reporting.axes import Axes
from gpubnp.studies.reporting.columns import asked_for, chosen
from gpubnp.studies.reporting.differences import Difference, differences
from gpubnp.studies.reporting.overview import as_text, headline, warnings_of
from gpubnp.studies.reporting.report import notebook_view
from gpubnp.studies.storage.layout import MENDS, Manifest, PackFiles
from gpubnp.studies.storage.pack_fits import stored_trace
from gpubnp.studies.storage.rows import Rows, Statistics

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class StudyResults:
    """What a study's folder holds. `Study.run` and `gpubnp.open` make it."""

    def __init__(self, folder: Folder, manifest: Manifest) -> None:
        self._rows = Rows(folder, manifest)

    def table(self) -> "pd.DataFrame":
        """A row for each fit, as in results.csv."""
        import pandas as pd

        header, rows = self._rows.table()
        return pd.DataFrame(rows, columns=header).astype(dict.fromkeys(self._rows.metric_columns, float))

    def summary(self) -> "pd.DataFrame":
        """Each metric's mean, Monte Carlo error and quartiles by scenario and model, as in summary.csv."""
        return self._frame(self._rows.digest.statistics, Statistics._fields)

    def differences(self, reference: str | None = None) -> "pd.DataFrame":
        """Each model's metrics less those of `reference`, by default the first, on the same replicates."""
        models = Axes(self._rows.manifest).models.names
        refuse_unknown("model", [reference := models[0] if reference is None else reference], models)
        return self._frame(differences(self._rows, reference, asked_for(self._rows)), Difference._fields)

    def _frame(self, lines: list[Any], fields: Sequence[str]) -> "pd.DataFrame":
        """A grid's column has numbers if it can, and else ordered categories."""
        import pandas as pd

        axes = Axes(self._rows.manifest)
        frame = pd.DataFrame(axes.extended(lines), columns=[*fields, *axes.columns])
        for column, (section, key) in axes.columns.items():
            texts, numbers = section.grids[key], section.numbers(key)
            if numbers is None:
                frame[column] = pd.Categorical(frame[column], texts, ordered=True)
            else:
                frame[column] = frame[column].map(dict(zip(texts, numbers, strict=True)))
        return frame

    def to_latex(
        self,
        metrics: Iterable[str] | None = None,
        *,
        reference: str | None = None,
        best: Mapping[str, str | float | None] | None = None,
    ) -> str:
        """A table with each scenario's best model in bold, and Monte Carlo errors in brackets.

        With a `reference` it has the paired differences from that model. `best` says of any metric, such as
        one's own, whether its best is "high", "low" or the nearest to a number.
        """
        return tables.latex(tables.paper_table(self._rows, metrics, reference, best))

    def to_markdown(
        self,
        metrics: Iterable[str] | None = None,
        *,
        reference: str | None = None,
        best: Mapping[str, str | float | None] | None = None,
    ) -> str:
        """The table of `to_latex`."""
        return tables.markdown(tables.paper_table(self._rows, metrics, reference, best))

    def plot(self, metrics: Iterable[str] | None = None, *, grid: str | None = None) -> "Figure":
        """Each metric against a grid, such as "sizes", with a line for each model. By default the first."""
        from gpubnp.studies.reporting.curves import curves

        columns = Axes(self._rows.manifest).columns
        names = {key: name for name, (_, key) in reversed(columns.items())} | {name: name for name in columns}
        refuse_unknown("grid", [] if grid is None else [grid], names)
        if not (shown := chosen(self._rows, metrics)):
            raise InputError("no fit of the study has been scored, so there is nothing to draw")
        return curves(self._rows, shown, next(iter(columns), None) if grid is None else names[grid])

    def warnings(self) -> list[str]:
        """Of fits that are still to be run, that failed, or whose chains disagree; and of targets missed."""
        return warnings_of(self._rows)

    def fit(self, scenario: str, model: str, replicate: int = 0) -> Fit:
        """One fit, with its data and draws."""
        rows, manifest = self._rows, self._rows.manifest
        refuse_unknown("scenario", [scenario], manifest["scenarios"])
        refuse_unknown("model", [model], manifest["models"])
        whole_number("replicate", replicate, 0, manifest["scenarios"][scenario]["replicates"] - 1)
        if "function" in manifest["models"][model]:
            raise InputError(f"{model} is an outside method, which has no draws; Study.sample calls it again")
        if not manifest["traces"]:
            name = f"{scenario}/{model}/{replicate}"
            raise InputError(
                f"the study keeps no draws; run this fit again with gpubnp study --only {name!r}"
            )
        part, number, start = next(one for one in rows.parts[scenario, model] if replicate < one[0].stop)
        files, position = PackFiles(rows.folder, number), start + replicate - part.first
        if not (outcomes := rows.outcomes(number)):
            raise InputError("this fit is unfinished; the command that started the study goes on with it")
        try:
            content = rows.folder.read(files.traces) or b""
            trace = stored_trace(content, position, (scenario, model, replicate), manifest["models"][model])
        except Damaged:
            raise InputError(f"{files.damage(files.traces)}; {MENDS}") from None
        if trace is None:
            raise InputError(f"this fit failed: {outcomes[position]}")
        return Fit(trace)

    def __repr__(self) -> str:
        return f"<StudyResults of {headline(self._rows.manifest)}>"

    def _repr_html_(self) -> str:
        return notebook_view(self._rows)

    def __str__(self) -> str:
        return "\n".join([as_text(self._rows), *(f"Warning: {warning}" for warning in self.warnings())])
