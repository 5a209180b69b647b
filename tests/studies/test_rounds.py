"""Fits that go on until they have converged."""

import pandas as pd
import pytest

import gpubnp as bnp
from gpubnp.samplers import length
from tests.support.runs import APART, assert_same_draws, counting_sweeps


@pytest.fixture(autouse=True)
def short_first_round(monkeypatch):
    monkeypatch.setattr(length, "MOST_FIRST_THIN", 1)


def study(**changes):
    tables = {"scenarios": {"a": APART}, "models": {"m": {"prior": "hdp"}}, "replicates": 3, "chains": 2}
    return bnp.Study(
        **tables | {"warmup": 1000, "ess": 400, "max_sweeps": 300_000, "metrics": ["l1"]} | changes
    )


def test_each_fit_runs_until_it_has_converged_and_opens_with_its_own_length(tmp_path):
    results = study().run(tmp_path / "out", workers=1)
    table = results.table()
    assert (table.max_rhat <= 1.01).all() and (table.min_ess >= 400).all() and (table.thin > 1).all()
    assert results.warnings() == []
    for row in table.itertuples():
        fit = bnp.open(tmp_path / f"out/a/m/{row.replicate}")
        settings = fit.to_datatree().attrs["settings"]
        assert [settings[key] for key in ("warmup", "thin", "first_warmup")] == [row.warmup, row.thin, 1000]
        assert fit.summary().ess_bulk["n_clusters"] >= 400
        assert settings["far_starts"]
    assert_same_draws(fit, study().sample("a", "m", 2, workers=1))
    assert_same_draws(fit, study().sample("a", "m", 2, workers=1, store=tmp_path / "one"))
    with counting_sweeps() as sweeps:
        assert_same_draws(fit, study().sample("a", "m", 2, workers=1, store=tmp_path / "one"))
        scored_again = study(metrics=["l1", "vi"]).run(tmp_path / "out", workers=1).table()
    assert not sweeps
    pd.testing.assert_frame_equal(scored_again.drop(columns="vi"), table)
    for changes in ({"ess": 500}, {"draws": 2000}):
        with pytest.raises(bnp.InputError, match=f"another run, where models.m.{next(iter(changes))}"):
            study(**changes).run(tmp_path / "out", workers=1)


@pytest.mark.parametrize("traces", [True, False])
def test_a_study_cut_off_in_any_round_goes_on_to_the_same_results(traces, tmp_path):
    one = study(replicates=2, traces=traces, max_sweeps=12_000)
    with counting_sweeps() as whole:
        expected = one.run(tmp_path / "whole", workers=1).table()
    done = 0
    for _ in range(100):
        with counting_sweeps(1000, fail_at=2) as sweeps:
            try:
                table = one.run(tmp_path / "cut", workers=1).table()
                break
            except KeyboardInterrupt:
                done += sum(sweeps)
    assert done and done + sum(sweeps) == sum(whole) == 2 * (expected.warmup + 1000 * expected.thin).sum()
    pd.testing.assert_frame_equal(table, expected)
    if traces:
        resumed, alone = bnp.open(tmp_path / "cut/a/m/1"), one.sample("a", "m", 1, workers=1)
        assert resumed._trace.plan.settings == alone._trace.plan.settings
        assert alone._trace.plan.settings.far_starts


def test_only_a_model_with_ess_has_rounds_and_its_limit_is_told(tmp_path):
    models = {"plain": {}, "capped": {"ess": 10**4, "max_sweeps": 400}}
    results = study(models=models, ess=None, max_sweeps=None, warmup=5, draws=20).run(tmp_path, workers=1)
    table = results.table()
    assert table.thin.isna().tolist() == [True] * 3 + [False] * 3
    assert (table.warmup + 20 * table.thin)[3:].between(200, 400).all()
    plain = results.fit("a", "plain").to_datatree().attrs["settings"]
    assert plain["warmup"] == 5 and "far_starts" not in plain
    assert "3 fits reached the limit of sweeps" in results.warnings()[-1]
