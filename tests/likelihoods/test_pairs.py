"""Every prior with every likelihood."""

import numpy as np
import pytest

import gpubnp as bnp

REFUSED = {("ncorm", "observed"): "compares groups by their densities"}
CLUSTER, GROUP = np.tile([0, 1], 20), np.repeat(["a", "b"], 20)


def two_clusters(likelihood):
    rng = np.random.default_rng(1)
    y = rng.normal(5 * CLUSTER, 0.2)
    if likelihood.name == "categorical":
        return bnp.Dataset((CLUSTER[:, None] + (rng.random((40, 12)) < 0.03)) % 2, GROUP)
    if likelihood.takes_columns:
        second = np.where(np.arange(40) % 5, rng.normal(-5 * CLUSTER, 0.2), np.nan)
        return bnp.Dataset(np.column_stack([y, second]), GROUP)
    if likelihood.takes_units:
        x = rng.normal(size=40)
        return bnp.Dataset(y + x / 2, GROUP, unit=np.arange(40) % 10, covariates={"x": x})
    values = {"real": y, "positive": np.exp(y), "counts": rng.poisson(2 + 80 * CLUSTER), "labels": CLUSTER}
    return bnp.Dataset(values[likelihood.support], GROUP)


# test_correlated_observed.py has the pairs of that likelihood.
@pytest.mark.parametrize(
    "likelihood", [name for name in bnp.likelihoods.BY_NAME if name != "correlated_observed"]
)
@pytest.mark.parametrize("prior", bnp.priors.BY_NAME)
def test_a_pair_finds_two_clusters_or_is_refused_with_the_reason(prior, likelihood):
    names = {"prior": prior, "likelihood": likelihood}
    if reason := REFUSED.get((prior, likelihood)):
        with pytest.raises(bnp.InputError, match=reason):
            bnp.Model.from_dict(names)
        return
    model = bnp.Model.from_dict(names)
    data = two_clusters(model.likelihood)
    fit = bnp.sample(model, data, chains=1, warmup=400, draws=60, thin=5, seed=1, workers=1, keep="labels")
    labels = fit.to_datatree()["posterior"]["labels"].values[0, :, :20]
    together, alike = (labels[:, :, None] == labels[:, None]).mean(axis=0), CLUSTER[:20, None] == CLUSTER[:20]
    # Any prior may cut a cluster in pieces, but none should join the two.
    assert together[~alike].mean() < 0.02
    assert together[alike].mean() > 0.4
    assert np.isfinite(fit.criteria()["lpml"])


@pytest.mark.parametrize(
    "likelihood", [name for name in bnp.likelihoods.BY_NAME if not name.endswith("observed")]
)
@pytest.mark.parametrize("prior", ["hmfm", "hdp"])
def test_the_traced_log_likelihood_is_the_sum_over_the_rows(prior, likelihood):
    model = bnp.Model.from_dict({"prior": prior, "likelihood": likelihood})
    fit = bnp.sample(model, two_clusters(model.likelihood), chains=2, warmup=50, draws=5, seed=1, workers=1)
    pointwise = fit.log_likelihood().values.reshape(2, 5, -1)
    assert fit._trace.posterior("log_likelihood") == pytest.approx(pointwise.sum(axis=-1), abs=0.02)
