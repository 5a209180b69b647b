"""A fitted model, as users hold it. Matplotlib loads only when it is needed."""

from os import PathLike
from typing import TYPE_CHECKING, Any

from gpubnp.analysis.diagnostics import summary
from gpubnp.analysis.estimates import Estimates

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit(Estimates):
    """The draws for one data set. `gpubnp.sample` and `gpubnp.open` make it."""

    def plot(self, kind: str = "density", **options: Any) -> "Figure":
        """The kinds are density, overview, new_group, baseline, joint, group_clusters, check, clusters,
        n_clusters, similarity, group_similarity and trace.
        """
        from gpubnp.analysis.plots.kinds import plot

        return plot(self, kind, **options)

    def report(self, path: str | PathLike[str], *, loss: str | None = None) -> None:
        """Write the densities, clusters, checks and diagnostics as one HTML file.

        With no `loss`, the partition is that of "vi", or of "vi_bound" where that keeps more large clusters.
        """
        from gpubnp.analysis.report.fit_report import write_report

        write_report(self, path, loss)

    def _repr_html_(self) -> str:
        from gpubnp.analysis.report.fit_report import notebook_view

        return notebook_view(self)

    def __repr__(self) -> str:
        return f"<Fit of {summary.headline(self._trace)}>"

    def __str__(self) -> str:
        text, warnings = summary.closing(self._trace)
        return "\n".join([text, *(f"Warning: {warning}" for warning in warnings)])
