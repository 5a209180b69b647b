"""The warnings about the model come when an answer misleads, and only then."""

import warnings

import numpy as np
import pytest

import gpubnp as bnp
from gpubnp.analysis.diagnostics.centring import about_covariates
from gpubnp.analysis.diagnostics.model_checks import about_new_group
from gpubnp.cli import main

SHORT = {"chains": 2, "warmup": 500, "draws": 100, "seed": 1, "workers": 1}


def births(share):
    """Eight hospitals, each with this share below 35, in five clusters."""
    row = np.arange(1600)
    means = np.where(row // 8 < 200 * share, 30 - 9 * (row // 8 % 5), 39)
    return bnp.Dataset(np.random.default_rng(0).normal(means), row % 8)


def test_a_new_group_under_hmfm_is_warned_of_everywhere(tmp_path, capsys):
    # With a large gamma, copies of the common cluster could stand in for its weight.
    fit = bnp.sample(
        bnp.Model(bnp.priors.HMFM(lam=1, gamma=0.3)), births(0.1), store=tmp_path / "fit", **SHORT
    )
    [warning] = about_new_group(fit._trace)
    assert "weighs all clusters alike" in warning
    assert "such as hdp" in warning
    assert main(["summary", str(tmp_path / "fit")]) == 0
    for shown in (fit.warnings(), str(fit), capsys.readouterr().err):
        assert warning in shown
    for call in (fit.new_group_density, fit.new_group_exceedance, fit.predict):
        with pytest.warns(UserWarning, match="far from the pooled data"):
            call([35.0])


def test_the_prior_that_it_names_gives_the_share_seen():
    fit = bnp.sample(bnp.Model(bnp.priors.HDP(alpha=100)), births(0.1), **SHORT)
    with warnings.catch_warnings(action="error"):
        [line] = fit.new_group_exceedance(34.5).itertuples()
    assert line.mean == pytest.approx(0.9, abs=line.high - line.low)
    assert line.high - line.low < 0.15


@pytest.mark.parametrize(("share", "count"), [(0.1, 1), (0.5, 0)])
def test_observed_values_are_checked_too(share, count):
    data = bnp.Dataset(np.where(births(share).y < 35, "early", "late"), np.arange(1600) % 8)
    model = bnp.Model(bnp.priors.HMFM(lam=1e-4), bnp.likelihoods.Observed())
    found = about_new_group(bnp.sample(model, data, **SHORT)._trace)
    assert ["a chance of 50%" in warning for warning in found] == [True] * count


def weights_fit(gap, centre):
    """A covariate coded 1/2, with a slope of -250 in two groups whose means lie `gap` apart."""
    rng, row = np.random.default_rng(0), np.arange(1200)
    group, sex = row % 2, 1 + row // 2 % 2
    noise = rng.normal(0, 400, 1200)
    noise -= (np.bincount(row % 4, noise) / 300)[row % 4]
    data = bnp.Dataset(3500 + gap * group - 250 * sex + noise, group, covariates={"sex": sex}, centre=centre)
    model = bnp.Model(bnp.priors.Pooled(), bnp.likelihoods.RepeatedNormal())  # no weights of a group's own
    return bnp.sample(model, data, **SHORT)


def test_slopes_that_absorb_the_means_are_warned_of_and_printed():
    fit = weights_fit(300, centre=False)
    [warning] = about_covariates(fit._trace)
    assert "sex is not centred" in warning
    assert "within the group gives -250 ± 3" in warning
    assert warning in str(fit)
    [printed] = [line.split()[2] for line in str(fit).splitlines() if line.startswith("beta[1, sex]")]
    assert float(printed) == pytest.approx(fit.summary().loc["beta[1, sex]", "mean"], abs=1)


@pytest.mark.parametrize(("gap", "centre"), [(300, True), (0, False)])
def test_right_slopes_give_no_warning(gap, centre):
    fit = weights_fit(gap, centre)
    assert not about_covariates(fit._trace)
    slopes = fit.summary().loc[["beta[0, sex]", "beta[1, sex]"]]
    assert (abs(slopes["mean"] + 250) < 2 * slopes["sd"]).all()
