"""New observations, in the form that a fit's likelihood reads."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpubnp.analysis.points import column_index, in_support, positions, value_names
from gpubnp.analysis.prediction.categories import coded_as
from gpubnp.analysis.prediction.curves import require_shared_atoms
from gpubnp.analysis.states import States
from gpubnp.data.dataset import Dataset, from_arrays, to_arrays, with_covariates_of
from gpubnp.data.labels import as_list, as_text
from gpubnp.errors import InputError, warn
from gpubnp.model.likelihood import Likelihood


def new_data(states: States, y: Any, group: Any) -> tuple[Dataset, bool]:
    """The observations with the fit's columns and groups, and whether they are of a new group."""
    fitted = states.trace.plan.data
    if states.labels_are_known:
        raise InputError("under the likelihood observed a value is its own cluster; density() predicts it")
    if states.has_point_masses:
        raise InputError(
            f"under the likelihood {states.likelihood.name}, weights() predicts the values that a group has "
            "shown, and density() new ones"
        )
    if isinstance(y, Dataset):
        if group is not None:
            raise InputError("group goes with plain values, since a Dataset has its own groups")
        new, ungrouped = y, y.groups.tolist() == ["all"] and "all" not in fitted.groups.tolist()
    else:
        new, ungrouped = _from_values(fitted, y, group)
    # A likelihood's own check also asks for what only fitting needs, such as a value in every column.
    likelihood, entries = states.likelihood, new.y.ravel()
    Likelihood.check_data(likelihood, new)
    for value in entries[~in_support(likelihood.support, entries)][:1]:
        raise InputError(f"y has the value {value:g}, which the likelihood {likelihood.name} cannot give")
    new_group = ungrouped and len(fitted.groups) > 1
    if new_group:
        require_shared_atoms(states, column_index(fitted, None))
    new = like_fitted(new, fitted, ungrouped)
    if states.is_categorical:
        new = from_arrays(to_arrays(new) | {"y": coded_as(fitted, new)})
        new.categories = fitted.categories
    return new, new_group


def _named_columns(y: Any, several: bool) -> dict[str, Any] | None:
    """Of a data frame, an Arrow table, a dict or a structured array; or the entries of a frame's row."""
    names = getattr(y, "column_names", None) or getattr(getattr(y, "dtype", None), "names", None)
    if names is None and (isinstance(y, Mapping) or (several and hasattr(y, "keys"))):
        names = y.keys()
    names = list(getattr(y, "columns", ()) if names is None else names)
    if len(set(names)) < len(names):
        raise InputError("the new data have two columns of one name")
    return {as_text(name): np.atleast_1d(y[name]) for name in names} or None


def _from_values(fitted: Dataset, y: Any, group: Any) -> tuple[Dataset, bool]:
    covariates = None
    if table := _named_columns(y, fitted.y.ndim == 2):
        if group is None:
            group = table.get(fitted.group_name or "")
        if fitted.covariates is not None:
            terms = fitted.covariate_terms
            wanted = np.asarray(fitted.covariate_names if terms is None else terms[:, 0]).tolist()
            covariates = {name: table[name] for name in wanted if name in table}
        rest = [name for name in table if name != fitted.group_name and name not in (covariates or ())]
        columns = [table[rest[i]] for i in _places("value column", value_names(fitted), rest)]
        if len(set(map(len, table.values()))) > 1:
            raise InputError("the columns of the new data differ in length")
        y = np.column_stack(columns if fitted.categories is None else [c.astype(object) for c in columns])
    elif fitted.categories is not None:  # or NumPy would make text of a NaN beside text
        y = np.asarray(y, object)
    values = np.atleast_2d(y) if fitted.y.ndim == 2 else np.atleast_1d(y)
    labels = np.full(len(values), group) if group is not None and np.ndim(group) == 0 else group
    for what, cells in {"group": labels, **(covariates or {})}.items():
        if cells is not None and not all(texts := [as_text(cell) for cell in as_list(cells)]):
            raise InputError(f"{what} is missing at index {texts.index('')}; each value needs one")
    is_like = fitted.columns is not None and values.shape[1:] == fitted.y.shape[1:]
    new = Dataset(values, labels, covariates=covariates, columns=value_names(fitted) if is_like else None)
    if len(new) < len(values):
        raise InputError("y has a missing value, for which there is nothing to predict")
    return new, group is None


def _places(what: str, wanted: Sequence[str], given: Sequence[str]) -> list[int]:
    """By name. Columns that share no name with the fit's go by position, if they are as many."""
    if {*wanted} <= {*given}:
        return [given.index(name) for name in wanted]
    if {*wanted} & {*given} or len(wanted) != len(given):
        lacking = next(name for name in wanted if name not in given)
        raise InputError(
            f"the new data lack the {what} {lacking}; they have {', '.join(given[:20]) or 'none'}"
        )
    if len(given) > 1 and not any(all(n.lstrip("y").isdecimal() for n in names) for names in (wanted, given)):
        warn(f"took the {what}s {', '.join(given)} for {', '.join(wanted)}, in that order")
    return list(range(len(given)))


def like_fitted(new: Dataset, fitted: Dataset, ungrouped: bool) -> Dataset:
    """`new`, with the fit's columns, its coding of the covariates and its numbers for the groups."""
    arrays = to_arrays(new)
    if new.y.shape[1:] != fitted.y.shape[1:]:
        raise InputError(f"the new data have {new.y[0].size} value columns, and the fit {fitted.y[0].size}")
    if fitted.columns is not None:
        order = _places("value column", value_names(fitted), value_names(new))
        arrays |= {"y": new.y[:, order], "columns": fitted.columns}
    if new.covariate_names is not None:
        if fitted.covariate_names is None:
            raise InputError("the new data have covariates, and the fit has none")
        wanted, given = fitted.covariate_names.tolist(), new.covariate_names.tolist()
        if new.covariate_terms is None and fitted.covariate_terms is None and not {*wanted} & {*given}:
            arrays["covariate_names"] = fitted.covariate_names[_places("covariate", wanted, given)]
    numbers = np.zeros(len(new.groups), int) if ungrouped else positions("group", new.groups, fitted.groups)
    arrays |= {"groups": fitted.groups, "group_index": numbers[new.group_index].astype(np.int32)}
    return with_covariates_of(fitted, from_arrays(arrays))
