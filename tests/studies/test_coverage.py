"""Bias, error and coverage, where their right values are known."""

import numpy as np
import pytest
from scipy import stats

import gpubnp as bnp
from gpubnp.studies.running.stages import next_stage
from gpubnp.studies.scenarios.prior_draws import PriorDraws
from tests.support.runs import some_study

ERRORS = 4.5  # each check fails by chance once in 150,000
NORMAL = {"name": "normal", "m0": 0, "k0": 0.2, "a0": 3, "b0": 2}
HYPERPRIOR = {"dist": "gamma", "shape": 4, "rate": 2}


def sample_of_nine(rng):
    return bnp.Dataset(rng.normal(2, 3, 9)), {"centre": 2}


def shifted_mean(data, rng, shift, level):
    """Its error is N(shift, 1)."""
    estimate, half = data.y.mean() + shift, stats.norm.ppf((1 + level) / 2)
    return {"centre": (estimate, estimate - half, estimate + half)}


def normal_means(shifts, **changes):
    return some_study(
        scenarios={"a": {"function": sample_of_nine}},
        models={"m": {"function": shifted_mean, "grid": {"shift": shifts}}},
        metrics=[f"{measure}(centre)" for measure in ("bias", "rmse", "coverage", "width")],
        **changes,
    )


def test_the_measures_of_a_normal_mean_and_their_errors(tmp_path):
    n, half = 1000, stats.norm.ppf(0.9)
    results = normal_means([0, 1], replicates=n, level=0.8).run(tmp_path, workers=1)
    summary = results.summary().set_index(["model.shift", "metric"])
    for shift in (0, 1):
        covered, square = np.diff(stats.norm.cdf([-half, half], shift))[0], 1 + shift**2
        for metric, value, sd in [
            ("bias", shift, 1),
            ("rmse", square**0.5, np.sqrt((2 + 4 * shift**2) / (4 * square))),
            ("coverage", covered, np.sqrt(covered * (1 - covered))),
        ]:
            found = summary.loc[shift, f"{metric}(centre)"]
            assert found["mean"] == pytest.approx(value, abs=ERRORS * sd / n**0.5)
            assert found["mcse"] == pytest.approx(sd / n**0.5, rel=ERRORS * 1.6 / n**0.5)
        assert summary.loc[(shift, "width(centre)"), "mean"] == pytest.approx(2 * half)

    paired = results.differences().set_index("metric")
    assert paired.loc["bias(centre)", ["n", "mean", "mcse"]].tolist() == pytest.approx([n, 1, 0], abs=1e-9)
    # The difference of the roots is that of (e + 1)² / 2√2 - e² / 2, to first order.
    error = np.sqrt((2 * (8**-0.5 - 0.5) ** 2 + 0.5) / n)
    assert paired.loc["rmse(centre)", "mean"] == pytest.approx(2**0.5 - 1, abs=ERRORS * error)
    assert paired.loc["rmse(centre)", "mcse"] == pytest.approx(error, rel=ERRORS / n**0.5)
    np.testing.assert_allclose(results.differences("m(shift=1)")["mean"], -paired["mean"], atol=1e-12)


def test_a_study_runs_until_its_errors_are_small_and_stops_there_however_it_was_cut(tmp_path, monkeypatch):
    study = normal_means([0, 1], replicates=10, target_mcse={"bias(centre)": 0.07})
    whole = study.run(tmp_path / "whole", workers=1)
    bias = whole.summary().query("metric == 'bias(centre)'")
    assert (bias.mcse <= 0.07).all() and 100 < bias.n.min() == bias.n.max() < 4 / 0.07**2
    assert whole.warnings() == []

    stages = []

    def cut_off(*arguments):
        stages.append(arguments)
        if len(stages) == 3:
            raise KeyboardInterrupt
        return next_stage(*arguments)

    monkeypatch.setattr("gpubnp.studies.running.driver.next_stage", cut_off)
    with pytest.raises(KeyboardInterrupt):
        study.run(tmp_path / "cut", workers=1)
    for _ in range(2):
        assert study.run(tmp_path / "cut", workers=1).table().equals(whole.table())

    short = normal_means([0], target_mcse={"bias(centre)": 0.01}, max_replicates=30)
    results = short.run(tmp_path / "short", workers=1)
    assert len(results.table()) == 30
    assert "still above its target" in results.warnings()[0]


def upper_tail(fit):
    return fit.exceedance(1.0, level=0.8)


@pytest.mark.parametrize(
    ("prior", "quantity", "more"),
    [
        ({"name": "hmfm", "lam": HYPERPRIOR, "gamma": HYPERPRIOR}, "gamma", {}),
        ({"name": "hdp", "alpha": HYPERPRIOR, "alpha0": 2}, "alpha", {"population": 2000}),
    ],
    ids=["hmfm", "hdp"],
)
def test_on_data_from_the_model_coverage_is_nominal(prior, quantity, more, tmp_path):
    model = {"prior": prior, "likelihood": NORMAL}
    metrics = ["density_coverage", f"coverage({quantity})", f"bias({quantity})", "bias(n_clusters)"]
    study = some_study(
        scenarios={"a": model | {"sizes": [6, 10]} | more},
        models={"right": model, "wrong": model | {"likelihood": NORMAL | {"a0": 30, "b0": 1}}},
        metrics=metrics,
        **{"level": 0.8, "replicates": 150, "chains": 1, "warmup": 200, "draws": 100, "thin": 10},
        traces=False,
    )
    summary = study.run(tmp_path, workers=1).summary().set_index(["model", "metric"])
    for metric, nominal in zip(metrics, [0.8, 0.8, 0, 0], strict=True):
        found = summary.loc["right", metric]
        assert found["n"] == 150
        assert found["mean"] == pytest.approx(nominal, abs=ERRORS * found["mcse"]), metric
    wrong = summary.loc["wrong", "density_coverage"]
    assert wrong["mean"] < 0.8 - ERRORS * wrong["mcse"]


def test_an_estimate_of_ones_own_is_scored_against_its_truth(tmp_path):
    def scenario(rng):
        return bnp.Dataset(rng.normal(size=20), [1, 2] * 10), {"tail": stats.norm.sf(1)}

    metrics = ["bias(tail)", "rmse(tail)", "coverage(tail)", "width(tail)"]
    study = some_study(
        scenarios={"a": {"function": scenario}}, metrics=metrics, estimates={"tail": upper_tail}
    )
    results = study.run(tmp_path, workers=1)
    tail, true = upper_tail(results.fit("a", "hmfm", 2)), stats.norm.sf(1)
    errors, held = tail["mean"] - true, (tail.low <= true) & (true <= tail.high)
    expected = [errors.mean(), np.mean(errors**2) ** 0.5, held.mean(), (tail.high - tail.low).mean()]
    np.testing.assert_allclose(results.table().loc[2, metrics].tolist(), expected)


@pytest.mark.parametrize("population", [None, 500])
@pytest.mark.parametrize("name", ["normal", "independent_normal", "lognormal", "poisson"])
def test_the_true_density_of_draws_from_a_prior_is_that_of_the_data(name, population):
    hypers = {"poisson": {"a0": 4, "b0": 1}, "independent_normal": {}}.get(name, NORMAL)
    draws, rng = (
        PriorDraws("hmfm", [5, 7], hypers | {"name": name}, None, population),
        np.random.default_rng(0),
    )
    gaps = []
    for _ in range(100):
        data, truth = draws(rng)
        y = {"poisson": np.arange(2.0), "lognormal": np.exp(np.linspace(-30, 0, 2000))}.get(name)
        y = np.linspace(-40, 1, 4000) if y is None else y
        mass = truth["density"](y)[1].sum() if name == "poisson" else np.trapezoid(truth["density"](y)[1], y)
        gaps.append(np.mean(data.y[5:] <= 1) - mass)
    assert len(truth["labels"]) == len(data) == 12
    assert abs(np.mean(gaps)) < ERRORS * stats.sem(gaps) < 0.1
