"""The user's own functions in a study: as methods, by name in a file, and with mistakes in them."""

import sys
import time

import numpy as np
import pandas as pd
import pytest

import gpubnp as bnp
from gpubnp.analysis.clustering.agreement import compare_partitions
from gpubnp.cli import main
from gpubnp.engine import run
from tests.support.runs import APART, some_study


def cut(data, rng, at=2.0):
    return {"labels": data.y > at + rng.normal(0, 0.5), "group_labels": ["a", "b"]}


def test_a_method_that_returns_a_fits_estimates_gets_that_fits_scores(tmp_path):
    shared = ["estimated_clusters", "vi", "ari_by_group", "l1_by_group", "l1", "j_divergence"]

    def largest(fit, truth):
        return {"share": np.mean(fit.partition().labels == 0), "peak": fit.density([0.0])["mean"].max()}

    def of_draws(fit, truth):
        return fit.criteria()["lpml"]

    def within(fit, truth):
        """A sampler's own ari_by_group is of a partition that is estimated for each group alone."""
        pairs = [(truth["labels"][rows], fit.partition().labels[rows]) for rows in (np.s_[:12], np.s_[12:])]
        return {str(j): compare_partitions(*pair)["ari"] for j, pair in enumerate(pairs, 1)}

    fit = some_study().sample("apart", "hmfm")

    def copied(data, rng):
        np.testing.assert_array_equal(data.y, fit.data.y)
        data.y[:] = 0  # which no other model may see
        return {
            "labels": [f"c{9 - k}" for k in fit.partition().labels],
            "density": lambda y: fit.density(y)["mean"].to_numpy().reshape(2, -1),
        }

    models = {"copied": {"function": copied}, "hmfm": {}}
    results = some_study(models=models, replicates=1, metrics=[*shared, largest, within, of_draws]).run(
        tmp_path, workers=1
    )
    table = results.table().set_index("model")
    by_group = ["ari[1]", "ari[2]"]
    assert table.loc["copied", by_group].tolist() == table.loc["hmfm", ["within[1]", "within[2]"]].tolist()
    columns = table.columns.difference(["scenario", "n_clusters", "of_draws", "max_rhat", "error", *by_group])
    assert len(columns) == 12
    np.testing.assert_allclose(*table[columns].to_numpy(float), rtol=2e-3)
    assert table.of_draws.notna().tolist() == [False, True]
    with pytest.raises(bnp.InputError, match="outside method"):
        results.fit("apart", "copied")


def test_a_method_takes_grids_and_groups_and_is_timed(tmp_path):
    def slow(data, rng, pause, level):
        time.sleep(pause)
        return {"rows": len(data), "level": level}

    models = {"slow": {"function": slow, "only_groups": [2], "grid": {"pause": [0.03, 0]}}, "hmfm": {}}
    metrics = ["seconds", "ess", "ess_per_second", "mean(rows)", "mean(level)"]
    began = time.perf_counter()
    table = some_study(models=models, metrics=metrics, level=0.8).run(tmp_path, workers=1).table()
    assert 0 < table.seconds.min() < table.seconds.sum() < time.perf_counter() - began
    assert (table.seconds[:4] >= 0.03).all()
    assert table[["mean(rows)", "mean(level)"]][:8].to_numpy().tolist() == [[15, 0.8]] * 8
    np.testing.assert_allclose(table.ess_per_second[8:], (table.ess / table.seconds)[8:])


def test_times_that_are_asked_for_later_are_those_of_the_first_run(tmp_path, monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr("gpubnp.studies.running.task.perf_counter", lambda: next(ticks))
    monkeypatch.setattr(run, "CPU_BATCH_SECONDS", 100)
    some_study().run(tmp_path, workers=1)
    table = some_study(metrics=["seconds"]).run(tmp_path, workers=1).table()
    assert table.seconds.tolist() == pytest.approx([1 / 4] * 4)  # one tick, for one batch of four


def test_an_interrupted_method_is_not_called_again_for_the_fits_that_are_done(tmp_path, monkeypatch):
    calls = []

    def counted(data, rng):
        calls.append(data.y[0])
        if len(calls) == 5:  # two were the trial's
            raise KeyboardInterrupt
        return cut(data, rng)

    monkeypatch.setattr(run.CheckpointClock, "is_due", True)
    study = some_study(models={"cut": {"function": counted}}, metrics=["group_ari"])
    with pytest.raises(KeyboardInterrupt):
        study.run(tmp_path / "cut", workers=1)
    table = study.run(tmp_path / "cut", workers=1).table()
    assert len(calls) == 7 and calls[4] == calls[5]
    pd.testing.assert_frame_equal(table, study.run(tmp_path / "whole", workers=1).table())
    assert table.group_ari.tolist() == [1] * 4
    with pytest.raises(bnp.InputError, match=r"models\.cut\.settings\.at"):
        for at in (1, 2):
            some_study(models={"cut": {"function": cut, "at": at}}).run(tmp_path / "other", workers=1)


MODULE = """
import gpubnp as bnp
import own_helper

def shifted(rng, shift):
    return bnp.Dataset(rng.normal(shift, size=9)), {"centre": shift}

def average(data, rng):
    return {"centre": own_helper.interval(data.y.mean())}

def size(fit, truth):
    return len(fit.data)
"""
FILE = """
replicates = 3
metrics = ["own:size", "width(centre)"]
scenarios.a = { function = "own:shifted", grid.shift = [0, 5] }
models.m = { function = "own:average" }
"""


def test_a_file_names_functions_that_only_the_driver_can_import(tmp_path, capsys):
    (tmp_path / "own.py").write_text(MODULE)
    (tmp_path / "own_helper.py").write_text("def interval(x):\n    return x, x - 1, x + 1\n")
    (file := tmp_path / "study.toml").write_text(FILE)
    assert main(["study", str(file), "--out", str(tmp_path / "out"), "--workers", "2"]) == 0
    table = pd.read_csv(tmp_path / "out/results.csv")
    np.testing.assert_allclose(table[["size", "width(centre)"]], [[9, 2]] * 6)
    assert not {"own", "own_helper"} & sys.modules.keys()
    assert main(["study", str(file), "--only", "a(shift=5)/m/1"]) == 0
    assert "m returned centre" in capsys.readouterr().out
    (tmp_path / "own.py").write_text(MODULE.replace("data.y.mean()", "data.y.max() / 2"))
    assert main(["study", str(file), "--out", str(tmp_path / "out")]) == 0
    assert "the function of the model m has changed" in capsys.readouterr().err
    for old, new, message in [
        ("own:size", "own:sise", "did you mean 'size'"),
        ("own:size", "onw:size", "there is no module onw"),
        ("own:size", "broken:size", 'broken.py", line 1, in <module>\n    import no_such_module'),
        ("grid.shift", "grid.shfit", "did you mean 'shift'"),
        ('average" }', 'average", k = 1 }', "[models.m]: there is no key 'k'"),
        ("width(centre)", "bias(center)", "did you mean 'centre'"),
    ]:
        (tmp_path / "broken.py").write_text("import no_such_module\n")
        file.write_text(FILE.replace(old, new))
        assert main(["study", str(file), "--out", str(tmp_path / "other")]) == 2
        assert message in capsys.readouterr().err


def knowing(**truth):
    return {
        "scenarios": {"a": APART, "b": {"function": lambda rng: (bnp.Dataset(rng.normal(size=9)), truth)}}
    }


def returning(found):
    return {"models": {"hmfm": {}, "m": {"function": lambda data, rng: found}}}


def mistyped(*given):
    return given[0].missing_key


def dividing(*given):
    return 1 / (len(given) - len(given))


def wordy(fit, truth):
    return "good"


TRACEBACK = r'Traceback.*\n  File ".*test_outside.py", line \d+, in dividing\n    return 1 / '


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (knowing(density=np.ones(400)), "scenario b .*true density must be a function.*not ndarray"),
        (knowing(density=lambda y: np.ones((len(y), 1))), r"must give \[group, point\], of shape \(1, 3\)"),
        (knowing(density=dividing), TRACEBACK),
        (knowing(labels=[1, 2]), "true labels must have one for each of the 9"),
        (returning([0, 1]), "model m: the function must return a dict"),
        (returning({"labels": [0, 1]}), "labels must have one for each of the 27"),
        (returning({"density": np.ones(4)}), "density must be a function"),
        (returning({"density": lambda y: -(y**2)}), "not their logarithms"),
        (returning({"n_clusters": (2, 3, 1)}), r"the order is \(estimate, low, high\)"),
        (returning({"n_clusters": "two"}), "n_clusters must be a number"),
        ({"models": {"hmfm": {}, "m": {"function": dividing}}}, TRACEBACK),
        ({"scenarios": {"a": {"function": dividing}}}, TRACEBACK),
        ({"metrics": [dividing]}, TRACEBACK),
        ({"metrics": [mistyped]}, "missing_key"),
        ({"metrics": [wordy]}, "wordy must return a number"),
    ],
)
def test_a_mistake_stops_the_study_before_it_starts(changes, message, tmp_path):
    with pytest.raises(bnp.InputError, match=message):
        some_study(**{"metrics": ["l1"], "replicates": 1000} | changes).run(tmp_path / "out", workers=1)
    assert not (tmp_path / "out").exists()


def test_a_function_that_fails_on_some_data_or_on_a_short_fit_is_no_mistake(tmp_path):
    first = some_study().sample("apart", "hmfm").data.y[0]

    def fussy(data, rng):
        return dividing() if data.y[0] == first else cut(data, rng)

    def last_draw(fit, truth):
        return fit.to_datatree()["posterior/n_clusters"][0, 29]

    models = {"fussy": {"function": fussy}, "hmfm": {}}
    errors = some_study(models=models, metrics=[last_draw]).run(tmp_path, workers=1).table().error
    assert errors.notna().tolist() == [True] + [False] * 7
    assert errors[0].startswith("ZeroDivisionError: division by zero (test_outside.py, line")


def test_a_method_with_random_numbers_of_its_own_is_warned_of(tmp_path):
    models = {"m": {"function": lambda data, rng: {"n_clusters": np.random.default_rng().random()}}}
    with pytest.warns(UserWarning, match="other results from call to call"):
        some_study(models=models).run(tmp_path, workers=1)
