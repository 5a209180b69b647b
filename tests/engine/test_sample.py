import numpy as np
import pytest

import gpubnp as bnp
from gpubnp import sampling as sample
from gpubnp.cli import main
from gpubnp.engine import run
from tests.support.runs import assert_same_draws, contents, counting_sweeps, some_data

SETTINGS = {"chains": 3, "warmup": 30, "draws": 40, "thin": 2, "seed": 5, "keep": "labels"}
DATASETS = [some_data(0), some_data(1, (3, 70)), some_data(2, (5,) * 9), some_data(3, (1,))]


@pytest.mark.parametrize("prior", ["hmfm", "hdp"])
def test_draws_are_the_same_for_any_batch_size_and_worker_count(prior, monkeypatch):
    model = bnp.Model.from_dict({"prior": prior})
    monkeypatch.setattr(sample, "TASKS_PER_SLOT", 1)
    monkeypatch.setattr(run, "CPU_BATCH_SECONDS", 1e9)
    with counting_sweeps(sweeps_a_slice=1000) as slices:
        together = bnp.sample(model, DATASETS, workers=1, **SETTINGS)
    assert len(slices) < len(DATASETS)
    monkeypatch.setattr(run, "CPU_BATCH_SECONDS", 0)
    for workers, sweeps in ((1, 7), (2, None), (12, 23)):
        with counting_sweeps(sweeps):
            apart = bnp.sample(model, DATASETS, workers=workers, **SETTINGS)
        for pair in zip(together, apart, strict=True):
            assert_same_draws(*pair)
    assert_same_draws(together[0], bnp.sample(model, DATASETS[0], workers=6, **SETTINGS))


def test_chains_seeds_and_data_sets_have_their_own_random_numbers():
    fits = bnp.sample(bnp.Model(), [DATASETS[0]] * 2, **SETTINGS)
    fits.append(bnp.sample(bnp.Model(), DATASETS[0], **SETTINGS | {"seed": 6}))
    draws = np.concatenate([fit.to_datatree()["posterior/b0"].values.ravel() for fit in fits])
    assert len(np.unique(draws)) == draws.size


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "hmfm"}, "must be a gpubnp.Model"),
        ({"data": []}, "a list of one or more"),
        ({"data": np.zeros(3)}, "must be a gpubnp.Dataset"),
        ({"data": [DATASETS[0], bnp.Dataset(np.ones((3, 2)))]}, "data set 1: the likelihood normal"),
        ({"draws": 0}, "draws must be at least 1"),
        ({"keep": 3}, "keep must be"),
        ({"workers": 0}, "workers must be at least 1"),
        ({"workers": 2, "client": "tcp://127.0.0.1:1"}, "not both"),
        ({"client": 3}, "client must be"),
        ({"backend": "gpu"}, "no backend 'gpu'"),
        ({"store": 3}, "a path or a URL"),
        ({"store": "nonesuch://a"}, "cannot be opened"),
        ({"draws": 10**9, "chains": 1000}, "TB.*give a store"),
        ({"draws": 10**9, "chains": 1000, "store": "memory://large"}, "past the limit of 10 TB"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(bnp.InputError, match=message):
        bnp.sample(**{"model": bnp.Model(), "data": DATASETS[0]} | arguments)


TABLE = "y,group\n1,a\n2,a\n3,b\n"


@pytest.mark.parametrize(
    ("table", "model", "flags", "phrases"),
    [
        (TABLE, "", ["--value", "score"], ["data.csv", "score"]),
        (TABLE + "tall,b\n", "", [], ["data.csv", "line 5", "tall"]),
        ("y,group\n", "", [], ["data.csv", "no rows"]),
        (TABLE, '[prior]\nname = "hmfm"\nlam = -1', [], ["model.toml", "lam must be positive"]),
        (TABLE, '[prior]\nname = "hmfm"\ngama = 1', [], ["model.toml", "did you mean 'gamma'"]),
        (TABLE, "", ["--chains", "0"], ["chains must be at least 1"]),
        (TABLE, "", ["--sampler", "bloked"], ["did you mean 'blocked'"]),
        (TABLE, "", ["--out", "data.csv"], ["data.csv", "already exists"]),
        (TABLE, "", ["--out", "."], ["already exists"]),
        (TABLE, "", ["--out", "data.csv/fit.zarr"], ["data.csv/fit.zarr", "cannot be written"]),
    ],
)
def test_bad_input_gets_one_sentence_and_changes_nothing(
    table, model, flags, phrases, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data.csv").write_text(table)
    (tmp_path / "model.toml").write_text(model or '[prior]\nname = "hmfm"')
    before = contents(tmp_path)
    words = ["fit", "data.csv", "--group", "group", "--model", "model.toml", "--out", "fit.zarr", *flags]
    assert main(words + ["--value", "y"] * ("--value" not in flags)) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert all(phrase in line for phrase in phrases), line
    assert contents(tmp_path) == before
    assert not (tmp_path / "fit.zarr").exists()
