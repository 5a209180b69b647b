"""A stored study, as users hold it."""

from typing import TYPE_CHECKING

from gpubnp.analysis.diagnostics.summary import text_table
from gpubnp.analysis.fit import Fit
from gpubnp.checks import whole_number
from gpubnp.errors import InputError, refuse_unknown
from gpubnp.store.checksums import Damaged
from gpubnp.store.folder import Folder
from gpubnp.studies.reporting.report import headline, overview, warnings_of
from gpubnp.studies.storage.layout import MENDS, Manifest, PackFiles
from gpubnp.studies.storage.pack_fits import stored_trace
from gpubnp.studies.storage.rows import Rows, Statistics

if TYPE_CHECKING:
    import pandas as pd

PRINTED_METRICS, PRINTED_CELLS = 4, 40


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
        import pandas as pd

        return pd.DataFrame(self._rows.digest.statistics, columns=list(Statistics._fields))

    def warnings(self) -> list[str]:
        """Of fits that are still to be run, that failed, or whose chains disagree."""
        return warnings_of(self._rows)

    def fit(self, scenario: str, model: str, replicate: int = 0) -> Fit:
        """One fit, with its data and draws."""
        rows, manifest = self._rows, self._rows.manifest
        refuse_unknown("scenario", [scenario], manifest["scenarios"])
        refuse_unknown("model", [model], manifest["models"])
        whole_number("replicate", replicate, 0, manifest["scenarios"][scenario]["replicates"] - 1)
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

    def __str__(self) -> str:
        header, lines = overview(self._rows, PRINTED_METRICS)
        shown = [[f"{scenario} / {model}", *rest] for scenario, model, *rest in lines[:PRINTED_CELLS]]
        more = [f"and {len(lines) - len(shown):,} more"] * (len(lines) > len(shown))
        table = text_table([f"{header[0]} / {header[1]}", *header[2:]], shown)
        return "\n".join(
            [f"{headline(self._rows.manifest)}. Means, with Monte Carlo errors:", "", table, *more]
        )
