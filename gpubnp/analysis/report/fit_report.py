"""A fit as one HTML page, and as a short view in a notebook."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path

from markupsafe import Markup

from gpubnp.analysis.clustering.losses import LOSSES
from gpubnp.analysis.diagnostics import summary
from gpubnp.analysis.diagnostics.convergence import Convergence
from gpubnp.analysis.diagnostics.model_checks import all_warnings
from gpubnp.analysis.diagnostics.summary import counted
from gpubnp.analysis.diagnostics.warnings import diagnose
from gpubnp.analysis.estimates import Estimates
from gpubnp.analysis.natural_order import natural_order
from gpubnp.analysis.plots.densities import PANELS
from gpubnp.analysis.plots.kinds import plot
from gpubnp.analysis.plots.pooled import MOST_COLUMNS
from gpubnp.analysis.points import column_index
from gpubnp.analysis.prediction.curves import atoms_are_shared
from gpubnp.analysis.prediction.loo import loo_of, standard_error
from gpubnp.analysis.prediction.ordinates import criteria
from gpubnp.analysis.report.clusters import clusters, group_clusters, reader_loss
from gpubnp.analysis.report.inputs import inputs, title
from gpubnp.analysis.report.matching import predictions_and_matching
from gpubnp.analysis.report.page import (
    SIGNATURE,
    details,
    figure,
    heading,
    join,
    notices,
    page,
    paragraph,
    responsive_figure,
    table,
)
from gpubnp.errors import InputError, refuse_unknown
from gpubnp.model.prior import Prior
from gpubnp.store.folder import Folder
from gpubnp.store.remote import is_url

MOST_OPEN_ROWS = 12  # of the elements of arrays; more are folded
NOTEBOOK_PLOT_ROWS = 50_000  # past this, showing a fit would keep its user waiting


def write_report(fit: Estimates, path: str | PathLike[str], loss: str | None = None) -> None:
    """It replaces an earlier report, and no other file. `path` may be an fsspec URL."""
    if is_url(str(path)):
        parent, _, name = Folder.at(path).url.rpartition("/")
        if parent.endswith(":/"):
            raise InputError(f"{path} is a folder; name a file such as report.html")
        _refuse_other_file(path, (Folder(parent).read(name) or b"")[:1024])
        Folder(parent).write(name, report(fit, loss).encode())
        return
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{path} is a folder; name a file such as report.html")
    if not target.parent.is_dir():
        raise InputError(f"{path} cannot be written, since there is no folder {target.parent}")
    if target.is_file():
        with target.open("rb") as file:
            _refuse_other_file(path, file.read(1024))
    target.write_text(report(fit, loss), encoding="utf-8")


def _refuse_other_file(path: str | PathLike[str], beginning: bytes) -> None:
    if beginning and SIGNATURE.encode() not in beginning:
        raise InputError(f"{path} already exists and is not a report; choose another name")


def report(fit: Estimates, loss: str | None = None) -> str:
    refuse_unknown("loss", [loss or "vi"], LOSSES)
    trace, model = fit._trace, f"{fit.model.prior.name} with {fit.model.likelihood.name}"
    diagnosed = diagnose(trace, summary.MOST_ELEMENTS)
    warnings = all_warnings(trace, diagnosed)
    matched = fit._states.has_point_masses
    mixture = not (fit._states.labels_are_known or matched)
    shown = loss or (reader_loss(fit.partition) if mixture else "vi")
    return page(
        title(fit.data) or f"gpubnp fit: {model}",
        paragraph(f"Fitted by gpubnp, under {summary.headline(trace)}."),
        notices(warnings) or paragraph("The checks of the chains and the model found nothing amiss."),
        *(predictions_and_matching(fit) if matched else _densities(fit, shown)),
        *_coefficients(fit, diagnosed),
        *(clusters(fit, shown) if mixture else ()),
        *(group_clusters(fit, loss or "vi") if "group_labels" in fit._states.dims else ()),
        *_checks(fit),
        *_parameters(fit, diagnosed),
        *inputs(fit),
    )


def _columns(fit: Estimates) -> list[str | None]:
    return [None] if fit.data.columns is None else fit.data.columns[:MOST_COLUMNS].tolist()


def _densities(fit: Estimates, loss: str) -> Iterator[str]:
    data, n_groups = fit.data, len(fit.data.groups)
    yield heading("Densities" if fit.model.likelihood.support != "labels" else "Predictive distributions")
    if data.columns is not None and len(data.columns) > MOST_COLUMNS:
        yield paragraph(f"The plots show the first {MOST_COLUMNS} of {len(data.columns):,} value columns.")
    caption = "Posterior mean and pointwise 95% band, over the data."
    if n_groups > PANELS:
        caption += f" These {PANELS} of the {n_groups:,} groups span the range of the groups' means."

    def figures(column: str | None) -> Iterator[str]:
        yield responsive_figure(plot(fit, "density", column=column, loss=loss), caption)
        others = {"overview": "Each row is one group's posterior mean."} if n_groups > PANELS else {}
        if n_groups > 1 and atoms_are_shared(fit._states, column_index(data, column)):
            others["new_group"] = "A new group's mean, over all the data."
            if type(fit.model.prior).new_group_log_weights is not Prior.new_group_log_weights:
                others["baseline"] = "The baseline, over all the data."
        yield from (responsive_figure(plot(fit, kind, column=column), text) for kind, text in others.items())

    first, *rest = _columns(fit)
    yield from figures(first)
    yield from (details(f"Densities of {column}", *figures(column)) for column in rest)


def _table(diagnosed: Mapping[str, Convergence]) -> str:
    return table(summary.headings(summary.COLUMNS), summary.rows(diagnosed, summary.COLUMNS))


def _elements(diagnosed: Mapping[str, Convergence], slopes: bool) -> dict[str, Convergence]:
    names = [name for name in diagnosed if "[" in name and name.startswith("beta[") == slopes]
    return {names[i]: diagnosed[names[i]] for i in natural_order(names)}


def _coefficients(fit: Estimates, diagnosed: Mapping[str, Convergence]) -> Iterator[str]:
    if fit.data.covariates is not None:
        yield heading("Coefficients")
        yield paragraph("beta[group, covariate] is the change in the value for one unit of the covariate.")
        yield _table(_elements(diagnosed, slopes=True))
        yield from (paragraph(f"{note}.") for note in summary.left_out(fit._trace) if " beta " in note)


def _checks(fit: Estimates) -> Iterator[str]:
    yield heading("Predictive checks")
    caption = (
        "The data (dots) against 95% intervals from data sets replicated by the fit (bars). "
        "If the model suits the data, at most about one dot in twenty is outside (red), and those by little."
    )
    with suppress(InputError):  # a likelihood need not replicate
        first, *rest = (responsive_figure(plot(fit, "check", column=one), caption) for one in _columns(fit))
        yield first
        if rest:
            yield details("Checks of the other columns", *rest)
    if fit._states.has_point_masses:  # then there are no criteria
        return
    loo = loo_of(fit._states)
    found = criteria(loo.ordinates)
    rows = [
        ["PSIS-LOO", f"{loo.elpd.sum():,.1f} ± {standard_error(loo.elpd):,.1f}", "higher"],
        ["LPML", f"{found['lpml']:,.1f}", "higher"],
        ["ALCPO", f"{found['alcpo']:,.3f}", "higher"],
        ["MLCPO", f"{found['mlcpo']:,.3f}", "higher"],
        ["WAIC", f"{found['waic']:,.1f}", "lower"],
    ]
    yield table(["criterion", "value", "better is"], rows)
    yield paragraph(
        f"These mean something only beside another fit of the same data: see gpubnp compare. Pareto k is too "
        f"high to rely on in {loo.n_high:,} of {counted(len(loo.elpd), 'row')}."
    )


def _parameters(fit: Estimates, diagnosed: Mapping[str, Convergence]) -> Iterator[str]:
    yield heading("Parameters and convergence")
    text = "The chains agree where r_hat is near 1. ess counts effective draws; mcse is the mean's error."
    yield paragraph(text + " n_components counts empty components too." * ("n_components" in diagnosed))
    yield _table({name: one for name, one in diagnosed.items() if "[" not in name})
    if elements := _elements(diagnosed, slopes=False):
        notes = [paragraph(f"{note}.") for note in summary.left_out(fit._trace) if " beta " not in note]
        names = ", ".join(dict.fromkeys(name.partition("[")[0] for name in elements))
        parts = [_table(elements), *notes]
        yield from [details(f"The elements of {names}", *parts)] if len(elements) > MOST_OPEN_ROWS else parts
    yield responsive_figure(plot(fit, "trace"), "The draws of each chain.")


def notebook_view(fit: Estimates) -> str:
    """It has no style of its own, so that it takes the notebook's theme."""
    rows, warnings = summary.in_short(fit._trace)
    parts = [
        Markup("<p><strong>{}</strong></p>").format(summary.headline(fit._trace)),
        notices(warnings),
        table(summary.headings(summary.SHORT_COLUMNS), rows),
    ]
    if len(fit.data) <= NOTEBOOK_PLOT_ROWS:
        parts.append(figure(plot(fit, "density"), "Posterior mean and 95% band, over the data."))
    return str(Markup("<div>{}</div>").format(join(parts)))
