"""A pack's fits are set up, converted and scored together, and come out as each does alone."""

import numpy as np
import pytest

import gpubnp as bnp
from gpubnp.analysis.diagnostics.quantities import scalars
from gpubnp.samplers.starts import seeds_of, seeds_of_each
from gpubnp.studies.running import task
from tests.support.runs import APART, assert_same_draws, counting_sweeps, some_study


@pytest.fixture(autouse=True)
def _small_lots(monkeypatch):
    monkeypatch.setattr(task, "LEAST_LOT", 3)
    monkeypatch.setattr(task, "SWEEPS_PER_FIT", 1000)


def uneven(rng, replicate):
    """Neighbours differ in their sizes, units and clumps."""
    labels = np.arange(40 + 20 * (replicate % 3 == 2)) % (2, 8)[replicate % 2]
    y = 10.0**replicate * rng.normal(30 * labels)
    return bnp.Dataset(y, rng.integers(2, size=len(y))), labels


def test_scores_and_draws_are_those_of_each_fit_alone(tmp_path):
    metrics = ["estimated_clusters", "rhat", "ess", "vi", "cce"]
    study = some_study(scenarios={"own": {"function": uneven}}, replicates=7, metrics=metrics)
    results = study.run(tmp_path, workers=1)
    for row in results.table().to_dict("records"):
        fit = study.sample("own", "hmfm", row["replicate"], workers=1)
        assert_same_draws(fit, results.fit("own", "hmfm", row["replicate"]))
        summary = fit.summary()
        alone = fit.score(study._design.scenarios["own"].simulate(1, row["replicate"])[1]["labels"])
        alone = {name: alone[name] for name in ("ari", "estimated_clusters", "vi", "cce")}
        alone |= dict(
            summary.loc["n_clusters"].rename({"mean": "n_clusters", "r_hat": "rhat", "ess_bulk": "ess"})
        )
        alone["max_rhat"] = summary.r_hat[list(scalars(fit._trace))].max()
        for name in ("ari", "n_clusters", "max_rhat", *metrics):
            assert row[name] == pytest.approx(alone[name], 1e-12, nan_ok=True), name


def test_seeds_are_those_of_each_data_set_alone():
    rng = np.random.default_rng(0)
    sets = np.array([rng.normal(50 * rng.integers(n, size=(2, 300))) for n in (1, 3, 1, 4, 5)])
    found = seeds_of_each(sets)
    assert [len(seeds) > 0 for seeds in found] == [False, True, False, True, True]
    assert [seeds.tolist() for seeds in found] == [seeds_of(axes).tolist() for axes in sets]


def test_a_metric_of_the_users_sees_whole_labels(tmp_path):
    def width(fit, truth):
        return fit.to_datatree()["states"].labels.dtype.itemsize + fit._trace.states("labels").itemsize

    assert some_study(replicates=1, metrics=[width]).run(tmp_path, workers=1).table().width[0] == 8


def test_a_run_that_is_stopped_in_a_later_lot_repeats_no_sweep(tmp_path):
    study = some_study(scenarios={"apart": APART}, replicates=9)
    with counting_sweeps(20, fail_at=4) as first, pytest.raises(KeyboardInterrupt):
        study.run(tmp_path / "broken", workers=1)
    with counting_sweeps(20) as second:
        found = study.run(tmp_path / "broken", workers=1)
    assert sum(first) > 3 * 2 * 50
    assert sum(first + second) == 9 * 2 * 50
    assert found.table().equals(study.run(tmp_path / "whole", workers=1).table())
