"""Fits in this environment's ArviZ, and in the other version, which scripts/setup-test-tools installs."""

import json
import subprocess
from pathlib import Path

import arviz as az
import matplotlib
import numpy as np
import pytest
import xarray as xr

import gpubnp as bnp
from tests.analysis.test_every_model import ALL, TRUNCATED, each, fitted
from tests.properties.cases import name_of

ROOT = Path(__file__).parents[2]
IS_OLD = az.__version__.startswith("0.")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # of these short chains


def longer(name, draws=100):
    short = fitted(name)
    return bnp.sample(short.model, short.data, chains=2, warmup=50, draws=draws, seed=1, workers=1)


@each(ALL)
def test_summary_loo_and_netcdf(model, tmp_path):
    fit = longer(name_of(model))
    found = fit.to_arviz()
    assert isinstance(found, az.InferenceData if IS_OLD else xr.DataTree)
    means = az.summary(found, kind="stats", round_to="none")["mean"]
    ours = fit.summary()["mean"].rename({"log_likelihood": "total_log_likelihood"})
    np.testing.assert_allclose(means[ours.index].astype(float), ours, rtol=1e-4, atol=1e-6)
    assert "log_likelihood" not in found.posterior
    if model.likelihood.name != "observed":  # the kernels' sum, against that of the analysis
        total = found.log_likelihood["y"].values.sum(axis=-1)
        np.testing.assert_allclose(found.posterior["total_log_likelihood"], total, rtol=1e-4)

    loo, [line] = az.loo(found, pointwise=True, reff=1.0), bnp.compare({"fit": fit}).itertuples()
    # ArviZ 1.x divides the variance by n - 1.
    expected = (
        (loo.elpd_loo, loo.se, loo.p_loo)
        if IS_OLD
        else (loo.elpd, loo.se * (1 - 1 / loo.n_data_points) ** 0.5, loo.p)
    )
    assert (line.elpd_loo, line.se, line.p_loo) == pytest.approx(expected, rel=1e-4, abs=1e-3)
    assert line.high_k == (loo.pareto_k > loo.good_k).sum()

    for tree in (found, fit.to_datatree()):
        tree.to_netcdf(str(tmp_path / "fit.nc"))
        with xr.open_datatree(tmp_path / "fit.nc") as back:
            assert np.array_equal(back["posterior"]["n_clusters"], fit._trace.posterior("n_clusters"))


def test_differences_are_those_of_arviz():
    fits = {name: longer(name) for name in ("hmfm-normal", "pooled-normal", "hmfm-lognormal")}
    loos = {name: az.loo(fit.to_arviz(), pointwise=True, reff=1.0) for name, fit in fits.items()}
    ours, theirs = bnp.compare(fits), az.compare(loos, **({} if IS_OLD else {"round_to": "none"}))
    assert ours.index.tolist() == theirs.index.tolist()
    np.testing.assert_allclose(ours["elpd_diff"], theirs["elpd_diff"].abs().astype(float), atol=1e-2)
    np.testing.assert_allclose(ours["se_diff"], theirs["dse"].astype(float), atol=1e-2)


def test_a_stored_fit_with_fewer_states_than_draws(tmp_path):
    matplotlib.use("agg")
    short = fitted("hmfm-normal")
    options = {"chains": 2, "warmup": 50, "draws": 200, "state_every": 4, "seed": 1, "workers": 1}
    fit = bnp.sample(short.model, short.data, store=tmp_path / "fit", **options)
    found = fit.to_arviz()
    assert found.posterior["draw"].equals(found.log_likelihood["draw"])
    assert np.array_equal(found.posterior["lam"], fit._trace.posterior("lam")[:, ::4])
    assert fit.to_arviz(log_likelihood=False).posterior.sizes["draw"] == 200
    assert len(az.loo(found, pointwise=True).pareto_k) == 60

    drawn = az.plot_trace(found)
    panel = drawn[0, 1] if IS_OLD else drawn.viz["figure"].item().axes[0]
    assert any(np.array_equal(line.get_ydata(), found.posterior["n_clusters"][0]) for line in panel.lines)

    tree = fit.to_datatree()
    for saved in (found, tree):
        saved.to_netcdf(str(tmp_path / "fit.nc"))
        with xr.open_datatree(tmp_path / "fit.nc") as back:
            assert json.loads(back.attrs["model"]) == tree.attrs["model"]


def test_the_other_major_version():
    python = ROOT / ".venv-arviz/bin/python"
    if not python.exists():
        pytest.skip("ArviZ 1.x needs Python 3.12, and scripts/setup-test-tools has made no .venv-arviz")
    version = subprocess.check_output(
        [python, "-c", "import importlib.metadata as m; print(m.version('arviz'))"]
    )
    assert version.startswith(b"0.") != IS_OLD
    repeats = [f"[{name_of(model)}]" for model in TRUNCATED]  # their arrays are all those of other models
    chosen = f"not ({' or '.join(['other_major', *repeats])})"
    command = [python, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__, "-k", chosen]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-4000:] + run.stderr[-1000:]
