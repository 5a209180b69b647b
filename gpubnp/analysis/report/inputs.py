"""The report's account of what was fitted: the data, the hyperpriors and the settings."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpubnp.analysis.estimates import Estimates
from gpubnp.analysis.points import value_names
from gpubnp.analysis.report.page import heading, paragraph, table
from gpubnp.analysis.safe_text import format_number
from gpubnp.data.dataset import Dataset


def title(data: Dataset) -> str | None:
    """Such as "height by school, in pupils.csv", if the data have names."""
    if data.value_name is None and data.columns is None:
        return None
    names = value_names(data)
    text = ", ".join(names[:4]) + f" and {len(names) - 4:,} more" * (len(names) > 4)
    return text + f" by {data.group_name}" * bool(data.group_name) + f", in {data.source}" * bool(data.source)


def inputs(fit: Estimates) -> Iterator[str]:
    yield heading("Data, model and settings")
    yield table(["data", ""], _data(fit.data), align_left=True)
    yield paragraph("These hyperpriors were in force, in the data's units. A number is a fixed value.")
    for kind, entries in fit._trace.hyperpriors.items():
        given = getattr(fit.model, kind).to_dict()
        if rows := list(_hyperpriors(fit.data, entries, given)):
            yield table([kind, "hyperprior", "set by"], rows, align_left=True)
    yield table(["setting", "value"], _settings(fit), align_left=True)


def _data(data: Dataset) -> list[list[str]]:
    found = {"file": data.source, "values": data.value_name, "groups": data.group_name}
    if data.columns is not None:
        found["values"] = ", ".join(data.columns)
    if data.covariate_names is not None:
        centred = " (centred)" * (data.covariate_centres is not None)
        found["covariates"] = ", ".join(data.covariate_names) + centred
    found["observations"] = f"{len(data):,}"
    if data.units is not None:
        found["units"] = f"{len(data.units):,}"
    if missing := np.isnan(data.y).sum():
        found["missing entries"] = f"{missing:,}; gpubnp export STORE imputed estimates them"
    return [[name, text] for name, text in found.items() if text]


def _hyperpriors(data: Dataset, entries: dict[str, Any], given: dict[str, Any]) -> Iterator[list[str]]:
    coordinates = value_names(data) if data.covariate_names is None else data.covariate_names.tolist()
    for name, entry in entries.items():
        parts = {name: entry}
        if isinstance(entry, list) and len(entry) == len(coordinates) and name not in ("rho", "components"):
            parts = {f"{name}[{label}]": one for label, one in zip(coordinates, entry, strict=True)}
        for label, one in parts.items():
            yield [label, _worded(one), "the model" if name in given else "default"]


def _worded(entry: Any) -> str:
    if isinstance(entry, list):
        return f"[{', '.join(map(_worded, entry))}]"
    if not isinstance(entry, dict):
        return f"{entry:,.6g}" if abs(entry) < 1e6 else f"{entry:,.0f}"
    arguments = ", ".join(f"{k} {v:.4g}" for k, v in entry.items() if k not in ("dist", "at_least"))
    floor = f", at least {format_number(entry['at_least'])}" if "at_least" in entry else ""
    return f"{entry['dist']}({arguments}){floor}"


def _settings(fit: Estimates) -> list[list[str]]:
    settings, attributes = fit._trace.plan.settings, fit._trace.attributes
    found = {"prior": repr(fit.model.prior), "likelihood": repr(fit.model.likelihood)}
    found |= {
        name: getattr(settings, name) for name in ("sampler", "chains", "warmup", "draws", "thin", "seed")
    }
    found |= {"kept states": str(len(fit._states)), "backend": attributes.get("backend", "")}
    return [[name, str(value)] for name, value in (found | attributes.get("versions", {})).items()]
