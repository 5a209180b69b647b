"""Covariates as the columns of a design matrix: numbers, or indicators of a factor's levels."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpubnp.data.arrays import to_numbers_or_labels
from gpubnp.data.labels import Labels
from gpubnp.errors import InputError, unknown
from gpubnp.limits import MAX_COLUMNS, refuse_past

Covariates = dict[str, np.ndarray | Labels]


class Term(NamedTuple):
    """A column of the design: a covariate, or the indicator that it has `level` and not `baseline`."""

    covariate: str
    level: str = ""
    baseline: str = ""

    @property
    def name(self) -> str:
        return self.covariate if self.level == self.baseline else f"{self.covariate}[{self.level}]"


def own_covariates(given: Any, n_rows: int) -> Covariates:
    if not isinstance(given, Mapping) and not hasattr(given, "columns"):
        raise InputError("covariates must be a data frame, or a dict of arrays by name")
    names = list(getattr(given, "columns", given))
    refuse_past("covariates", len(names), MAX_COLUMNS)
    covariates = {}
    for name in names:
        column = given[name]
        if not isinstance(column, Labels):
            column = to_numbers_or_labels(f"the covariate {name}", column)
        if (shape := (column.codes if isinstance(column, Labels) else column).shape) != (n_rows,):
            raise InputError(f"the covariate {name} must have {n_rows:,} values, not the shape {shape}")
        covariates[str(name)] = column
    return covariates


def terms_of(covariates: Covariates) -> list[Term]:
    """A factor's baseline is its first level in sorted order. With no other, it gives a column of zeros."""
    terms = []
    for name, column in covariates.items():
        if isinstance(column, Labels):
            baseline, *others = sorted(column.names.tolist())
            refuse_past(f"indicators for the text of the covariate {name}", len(others), MAX_COLUMNS)
            terms += [Term(name, level, baseline) for level in others or [baseline]]
        else:
            terms.append(Term(name))
    refuse_past("covariates", len(terms), MAX_COLUMNS)
    return terms


def design_of(covariates: Covariates, terms: Sequence[Term]) -> np.ndarray:
    """As [observation, term]."""
    columns = []
    for term in terms:
        if term.covariate not in covariates:
            raise InputError(f"the new data lack the covariate {term.covariate}")
        column = covariates[term.covariate]
        if isinstance(column, Labels) != bool(term.level):
            raise InputError(f"the covariate {term.covariate} must be {'text' if term.level else 'numbers'}")
        if isinstance(column, Labels):
            column = ((column.names == term.level) & (column.names != term.baseline))[column.codes]
        columns.append(column)
    for name, column in covariates.items():
        levels = sorted({one for term in terms if term.covariate == name for one in term[1:]})
        if isinstance(column, Labels) and levels and (new := set(column.names.tolist()) - set(levels)):
            raise unknown(f"fitted level of {name} called", min(new), levels)
    return np.column_stack(columns).astype(float)


def covariates_of(design: np.ndarray, terms: Sequence[Term]) -> Covariates:
    """The inverse of `design_of`."""
    covariates: Covariates = {}
    for name in dict.fromkeys(term.covariate for term in terms):
        own = [i for i, term in enumerate(terms) if term.covariate == name]
        if baseline := terms[own[0]].baseline:
            codes = (design[:, own] > 0.5) @ np.arange(1, len(own) + 1)
            levels = np.array([baseline, *(terms[i].level for i in own)])
            covariates[name] = Labels(codes, levels).of_rows(slice(None))
        else:
            covariates[name] = design[:, own[0]]
    return covariates
