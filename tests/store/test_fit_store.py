import json
import os
import signal

import numpy as np
import pytest
import xarray as xr

import gpubnp as bnp
from gpubnp.cli import main
from gpubnp.store import chunks as store
from gpubnp.store import lock
from gpubnp.store.folder import Folder
from tests.support.runs import (
    assert_same_draws,
    command,
    contents,
    counting_sweeps,
    files_limited_to,
    some_data,
)

MODEL, DATA = bnp.Model(bnp.priors.HDP()), some_data()
SETTINGS = {"chains": 2, "warmup": 25, "draws": 50, "thin": 2, "seed": 3, "keep": "labels", "state_every": 3}
SWEEPS = 2 * 125


def fit(place=None, data=DATA, model=MODEL, **changes):
    return bnp.sample(model, data, store=place, **{"workers": 1} | SETTINGS | changes)


@pytest.fixture(scope="module")
def unbroken():
    return fit()


@pytest.fixture(autouse=True)
def short_chunks(monkeypatch):
    monkeypatch.setattr(store, "CHUNK_BYTES", 20_000)
    monkeypatch.setattr(store, "CHUNK_ATOMS", 16)


def test_xarray_reads_what_was_sampled(tmp_path, unbroken):
    assert_same_draws(fit(tmp_path, workers=2), unbroken)
    tree, expected = xr.open_datatree(tmp_path, engine="zarr"), unbroken.to_datatree()
    assert tree.attrs["status"] == "finished"
    assert tree.attrs["settings"]["seed"] == 3
    assert list(tree["states"].group.values) == list(DATA.groups)
    for name in ("posterior/labels", "posterior/alpha", "states/log_weights"):
        np.testing.assert_array_equal(tree[name], expected[name])


@pytest.mark.parametrize("slices", [1, 9])
def test_an_interrupted_run_goes_on_from_its_checkpoint(slices, tmp_path, unbroken):
    with counting_sweeps(10, fail_at=slices) as before, pytest.raises(KeyboardInterrupt):
        fit(tmp_path)
    with pytest.raises(bnp.InputError, match="unfinished"):
        bnp.open(tmp_path)
    tree = xr.open_datatree(tmp_path, engine="zarr")
    assert tree.attrs["status"] == "unfinished"
    assert (tree["posterior/n_clusters"][:, -1] == -1).all()
    assert tree["posterior/alpha"][:, -1].isnull().all()
    with counting_sweeps() as after:
        assert_same_draws(fit(tmp_path, seed=None, workers=2), unbroken)
    assert sum(before) + sum(after) == SWEEPS


def test_a_damaged_checkpoint_costs_only_time(tmp_path, unbroken):
    with counting_sweeps(10, fail_at=9), pytest.raises(KeyboardInterrupt):
        fit(tmp_path)
    checkpoint = tmp_path / "checkpoints/0.npz"
    content = bytearray(checkpoint.read_bytes())
    content[len(content) // 2] ^= 1
    checkpoint.write_bytes(content)
    with pytest.warns(UserWarning, match="checkpoints/0.npz is cut short or altered"):
        assert_same_draws(fit(tmp_path), unbroken)


@pytest.mark.parametrize("n_bytes", [600, 8000])
def test_a_full_disk(n_bytes, tmp_path, unbroken):
    with files_limited_to(n_bytes), pytest.raises(OSError, match="the same command goes on"):
        fit(tmp_path)
    assert_same_draws(fit(tmp_path), unbroken)
    assert not list(tmp_path.rglob("*.partial"))


def test_a_finished_run_is_extended(tmp_path, unbroken):
    fit(tmp_path, draws=17)
    with counting_sweeps() as sweeps:
        assert_same_draws(fit(tmp_path, workers=2), unbroken)
        assert_same_draws(fit(tmp_path), unbroken)
    assert sum(sweeps) == 2 * 2 * (50 - 17)


def test_a_list_of_data_sets_at_a_url(tmp_path):
    url, datasets = f"memory://{tmp_path.name}/fits.zarr", [DATA, some_data(1, (4, 9))]
    with counting_sweeps(50, fail_at=1), pytest.raises(KeyboardInterrupt):
        fit(url, datasets)
    fit(url, datasets)
    for pair in zip(bnp.open(url), fit(None, datasets), strict=True):
        assert_same_draws(*pair)
    assert len(bnp.open(f"{url}/1").data) == 13


def test_another_run_is_refused_and_nothing_changes(tmp_path, monkeypatch):
    fit(tmp_path)
    before = contents(tmp_path)
    for changes, message in [
        ({"seed": 4}, "seed is 3, not 4"),
        ({"data": some_data(1)}, "other data"),
        ({"data": [DATA]}, "of one data set"),
        ({"model": bnp.Model(bnp.priors.HDP(alpha=2))}, "prior.alpha is left out, not 2"),
        ({"warmup": 26}, "warmup is 25"),
        ({"draws": 49}, "draws is 50, not 49"),
    ]:
        with pytest.raises(bnp.InputError, match=message):
            fit(tmp_path, **changes)
    monkeypatch.setattr("gpubnp.version.__version__", "99")
    with pytest.raises(bnp.InputError, match="only that version"):
        fit(tmp_path, draws=51)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("scheme", ["", "memory:/"])
def test_a_second_writer_is_refused(scheme, tmp_path):
    place = f"{scheme}{tmp_path}"
    with lock.claim(Folder.at(place), place), pytest.raises(bnp.InputError, match="another run is writing"):
        fit(place)


def test_a_writer_on_another_machine_is_waited_for_until_it_falls_silent(tmp_path, monkeypatch):
    with lock.claim(Folder.at(tmp_path), "") as lease:
        held = json.loads((tmp_path / lock.LEASE_FILE).read_text())
    (tmp_path / lock.LEASE_FILE).write_text(json.dumps(held | {"host": "elsewhere"}))
    with pytest.raises(bnp.InputError, match="from elsewhere"):
        fit(tmp_path)
    monkeypatch.setattr(lock, "STALE_SECONDS", 0)
    fit(tmp_path)
    with pytest.raises(RuntimeError, match="taken over"):
        lease.check()


def test_signals_stop_the_command_and_the_same_command_goes_on(tmp_path, monkeypatch, capsys):
    monkeypatch.undo()
    (table := tmp_path / "data.csv").write_text("y\n" + "\n".join(map(str, DATA.y)))
    out = tmp_path / "fit.zarr"
    words = ["fit", table, "--value", "y", "--chains", 1, "--thin", 1000, "--seed", 1, "--workers", 1]
    words += ["--draws", 300]
    with command(*words, "--out", out) as process:
        assert process.stderr.readline().startswith("backend: cpu")
        process.stderr.read(2)  # the bar has started
        os.kill(process.pid, signal.SIGTERM)
        errors = process.communicate()[1]
    assert process.returncode == 1
    # A signal inside a library's start-up can make Python add remarks of its own as it exits.
    assert "gpubnp: stopped; the same command goes on from here\n" in errors, errors
    assert not (out / lock.LEASE_FILE).exists()
    for place in (out, tmp_path / "unbroken.zarr"):
        assert main([*map(str, words), "--out", str(place)]) == 0
    assert "100%" in capsys.readouterr().err
    assert_same_draws(bnp.open(out), bnp.open(tmp_path / "unbroken.zarr"))
