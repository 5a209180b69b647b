"""Awkward data give finite draws and finite answers."""

import numpy as np
import pytest
from hypothesis import given

from tests.properties.cases import MODELS, SEEDED, dataset_for, name_of, samples, short_fits

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def awkward_forms(y, group):
    first, last = np.arange(len(y)) == 0, group == group[-1]
    return {
        "a group of one row": (y, np.where(first, -1, group)),
        "a constant group": (np.where(last, 1.0, y), group),
        "all values equal": (np.full(len(y), 3.0), group),
        "heavily rounded": (np.round(y / 3), group),
        "two rows": (y[[0, -1]], group[[0, -1]]),
        "an outlier of 1e9": (np.where(first, 1e9, y), group),
        "a constant with an outlier": (np.where(first, 1e9, 1.0), group),
        "near 1e-12": (y * 1e-12, group),
        "near 1e12": (y * 1e12, group),
        "an offset of 1e9": (y + 1e9, group),
    }


def within_support(likelihood, y):
    if likelihood.name == "categorical" and len(np.unique(y)) > 50:
        return np.argsort(np.argsort(y)) // 4
    if likelihood.support == "positive":
        return np.where(y == 0, 0.5, np.abs(y))
    return np.minimum(np.abs(y).round(), 1e9) if likelihood.support == "counts" else y


def not_finite(fit):
    """The names of whatever holds a NaN or an infinity."""
    tree = fit.to_datatree()
    found = {name: draws.values for name, draws in tree["posterior"].data_vars.items()}
    states = tree["states"].to_dataset()
    for name, draws in states.data_vars.items():
        if "atom" in draws.dims:
            in_use = states["atom"] < states["n_atoms"]
            values = draws.where(in_use, 0).values
            found[name] = np.exp(values) if name.startswith("log_") else values  # a weight may be zero
    density = fit.density()
    if fit.model.likelihood.name == "observed":  # each group has one row with no y, for the unseen values
        assert density["y"].isna().sum() == len(fit.data.groups)
        density["y"] = density["y"].fillna(0)
    found["density"] = density[["y", "mean", "low", "high"]].to_numpy(float)
    found["criteria"] = np.array(list(fit.criteria().values()))
    found["certainty"] = fit.partition().certainty
    return [name for name, values in found.items() if not np.isfinite(values).all()]


@pytest.mark.parametrize("model", MODELS, ids=name_of)
@SEEDED
@given(sample=samples)
def test_awkward_data_fit_without_nan(model, sample):
    likelihood, forms = model.likelihood, awkward_forms(sample.y, sample.group)
    data = [dataset_for(likelihood, within_support(likelihood, y), group) for y, group in forms.values()]
    fits = dict(zip(forms, short_fits(model, data, sample.seed), strict=True))
    assert {form: names for form, fit in fits.items() if (names := not_finite(fit))} == {}
