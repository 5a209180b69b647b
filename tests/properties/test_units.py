"""A change of units changes the answers by those units alone. With one seed the chains are then the same."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.properties.cases import MODELS, SEEDED, dataset_for, name_of, samples, short_fits

WITH_UNITS = [model for model in MODELS if model.likelihood.support in ("real", "positive")]


@pytest.mark.parametrize("model", WITH_UNITS, ids=name_of)
@SEEDED
@given(sample=samples, power=st.sampled_from([-12, 12, 3]), mantissa=st.floats(1.1, 9.9))
def test_units_change_only_the_units(model, sample, power, mantissa):
    y = np.round(sample.y * 1024) / 1024  # so that an offset of 1e9 loses no digits
    if model.likelihood.support == "positive":
        y, changes = np.exp(y), [(mantissa * 10.0**power, 0)]
    else:
        changes = [(mantissa * 10.0**power, -7 * 10.0**power), (1, 1e9)]
    grid = np.round(np.quantile(y, [0.1, 0.5, 0.9]) * 1024) / 1024

    def fitted(factor, shift):
        return short_fits(model, dataset_for(model.likelihood, factor * y + shift, sample.group), sample.seed)

    usual = fitted(1, 0)
    for factor, shift in changes:
        changed = fitted(factor, shift)
        labels = [fit.to_datatree()["states"]["labels"] for fit in (usual, changed)]
        np.testing.assert_array_equal(*labels)
        bands = ["mean", "low", "high"]
        density = changed.density(factor * grid + shift)[bands] * factor
        np.testing.assert_allclose(density, usual.density(grid)[bands], rtol=1e-3, atol=1e-6)
        lpml = changed.criteria()["lpml"] + np.log(factor) * np.isfinite(changed.data.y).sum()
        assert lpml == pytest.approx(usual.criteria()["lpml"], abs=0.01)
