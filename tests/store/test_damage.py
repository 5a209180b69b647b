"""Each file of a store is lost, emptied and cut short in turn."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import gpubnp as bnp
from gpubnp import likelihoods, priors
from gpubnp.cli import main
from gpubnp.samplers import length
from gpubnp.store import checkpoints, chunks, folder
from gpubnp.store.checksums import entry_of, sealed, unsealed
from tests.store.make import GROUP, Y
from tests.store.test_formats import unpack
from tests.support.runs import HARMS, assert_same_draws, contents, counting_sweeps, harmed, some_data

MODEL, DATA = bnp.Model(priors.HDP()), some_data()
SETTINGS = {"chains": 2, "warmup": 10, "draws": 20, "seed": 3, "keep": "labels", "workers": 1}
OLD = {"chains": 2, "warmup": 50, "draws": 6, "keep": "labels"}  # as in format-1.zip


def fit(place=None, data=DATA, **changes):
    return bnp.sample(MODEL, data, store=place, **SETTINGS | changes)


def old_fit(place, **changes):
    return bnp.sample(MODEL, bnp.Dataset(Y, GROUP), store=place, **OLD | changes)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    fit(place := tmp_path_factory.mktemp("whole"))
    return place


@pytest.fixture
def store(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "fit.zarr")


@pytest.mark.parametrize("harm", HARMS)
def test_each_lost_file_is_named(harm, store, whole):
    for name in map(str, contents(store)):
        with harmed(store / name, harm):
            if name.startswith("checkpoints"):
                assert_same_draws(bnp.open(store), bnp.open(whole))
            else:
                with pytest.raises(bnp.InputError, match=f"damaged: {name} is .* mends it"):
                    bnp.open(store)


@pytest.mark.parametrize("harm", HARMS)
def test_each_lost_file_of_format_1_is_named_or_changes_nothing(harm, tmp_path):
    store = unpack(1, tmp_path) / "fit.zarr"
    expected = bnp.open(store).to_datatree()
    for name in map(str, contents(store)):
        if name.endswith("/zarr.json") and name != "states/labels/zarr.json":
            continue  # the root has a copy of each, so one stands for all
        with harmed(store / name, harm):
            try:
                assert bnp.open(store).to_datatree().identical(expected), name
            except bnp.InputError as error:
                assert name in str(error)


@pytest.mark.parametrize(
    ("name", "sweeps"),
    [
        ("zarr.json", 0),
        ("checksums.json", 0),
        ("states/labels/zarr.json", 0),
        ("observed_data/y/c/0", 0),
        ("states/log_weights/c/0/0/0/0", 60),
    ],
)
def test_the_same_command_mends_it(name, sweeps, store, whole):
    for harm in ("removed", "altered"):
        HARMS.get(harm, alter)(store / name)
        with counting_sweeps() as done, pytest.warns(UserWarning, match=f"{name} is .* mending it"):
            fit(store, seed=None)
        assert sum(done) == sweeps
        assert contents(store).keys() == contents(whole).keys()
        assert xr.open_datatree(store, engine="zarr").identical(xr.open_datatree(whole, engine="zarr"))


def alter(path):
    """Changes a digit of a table's settings, or else a bit in the middle."""
    content = bytearray(path.read_bytes())
    content[content.index(b'"seed": 3') + 8 if b'"seed": 3' in content else len(content) // 2] ^= 1
    path.write_bytes(content)


def test_a_chunk_that_is_altered_or_misplaced_gets_exit_2(store, capsys):
    alter(store / "posterior/n_clusters/c/0/0")
    assert main(["summary", str(store)]) == 2
    assert "posterior/n_clusters/c/0/0 is cut short or altered" in capsys.readouterr().err
    shutil.copy(store / "posterior/alpha/c/0/0", store / "posterior/alpha0/c/0/0")
    with pytest.raises(bnp.InputError, match="posterior/alpha0/c/0/0"):
        bnp.open(store)._trace.posterior("alpha0")


def test_a_fit_of_several_rounds_and_one_of_a_list_are_mended(tmp_path, monkeypatch):
    monkeypatch.setattr(length, "MOST_FIRST_THIN", 1)
    options = {"data": [DATA, DATA], "ess": 10_000, "max_sweeps": 70, "warmup": 10, "thin": 1}
    expected = fit(**options)
    assert expected[1]._trace.plan.settings.thin > 1
    fit(tmp_path, **options)
    (tmp_path / "1/states/labels/c/0/0/0").unlink()
    with pytest.raises(bnp.InputError, match="1/states/labels/c/0/0/0 is missing"):
        bnp.open(tmp_path)
    with pytest.warns(UserWarning, match="mending"):
        assert_same_draws(fit(tmp_path, **options)[1], expected[1])
    assert xr.open_datatree(tmp_path, engine="zarr")["1/posterior/alpha"].notnull().all()


def test_a_chunk_that_is_lost_before_the_end_is_made_again(tmp_path, whole, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 2000)
    with counting_sweeps(5, fail_at=5), pytest.raises(KeyboardInterrupt):
        fit(tmp_path)
    (tmp_path / "posterior/labels/c/0/0/0").unlink()
    with pytest.warns(UserWarning, match="labels/c/0/0/0 is missing, so those chains were run again"):
        assert_same_draws(fit(tmp_path), bnp.open(whole))


def test_what_marks_progress_is_synced_after_what_it_vouches_for(tmp_path, monkeypatch):
    synced, sync = [], folder._sync
    monkeypatch.setattr(folder, "_sync", lambda path: (synced.append(path), sync(path)))
    fit(tmp_path)

    def last(name):
        return max(i for i, path in enumerate(synced) if path.startswith(f"{tmp_path}/{name}"))

    checkpoint = checkpoints.decode((tmp_path / "checkpoints/0.npz").read_bytes())[1]
    assert max(map(last, checkpoint["files"])) < last("checkpoints/0.npz")
    listed = json.loads((tmp_path / "checksums.json").read_text())["files"]
    assert max(map(last, listed)) < last("checksums.json") < last("zarr.json")


def test_an_open_fit_outlives_an_extension_but_not_its_store(store, whole):
    shorter, unread = bnp.open(store), bnp.open(store)
    fit(store, draws=25)
    assert_same_draws(shorter, bnp.open(whole))
    shutil.rmtree(store)
    for _ in range(2):
        for answer in (unread.summary, unread.density, unread.criteria, unread.partition):
            with pytest.raises(bnp.InputError, match="the store is gone, or has changed"):
                answer()
        fit(store, seed=4)


def test_labels_out_of_range_reach_no_kernel_though_their_checksums_hold(store):
    plan, name = bnp.open(store)._trace.plan, "states/labels/c/0/0/0"
    array = chunks.draw_arrays(plan, 2, 1000)["states/labels"]
    (store / name).write_bytes(array.encode(0, 0, np.full(array.shape, 1 << 20))[name])
    listing = unsealed((store / "checksums.json").read_bytes())
    listing["files"][name] = entry_of((store / name).read_bytes())
    (store / "checksums.json").write_bytes(sealed(listing))
    with pytest.raises(bnp.InputError, match="states/labels has values out of range"):
        bnp.open(store).partition()


@pytest.mark.parametrize("name", ["labels", "n_atoms", "counts"])
def test_a_state_out_of_range_reaches_no_kernel(name, store):
    saved, notes = checkpoints.decode((store / "checkpoints/0.npz").read_bytes())
    saved["block"].checkpoint.state[f"Chain.{name}"][0, 0] = 1 << 30
    (store / "checkpoints/0.npz").write_bytes(checkpoints.encode(saved, notes))
    with pytest.warns(UserWarning, match="holds no state of these chains"):
        assert_same_draws(fit(store, draws=21), fit(draws=21))


def test_a_finished_fit_of_the_last_release_is_never_changed(tmp_path):
    store = unpack(1, tmp_path) / "fit.zarr"
    before = contents(store)
    assert_same_draws(old_fit(store), bnp.open(store))
    with pytest.raises(bnp.InputError, match=r"finished by gpubnp 0\.1\.0"):
        old_fit(store, draws=7)
    name = "states/mean/c/1/0/0"
    with harmed(store / name, "removed"), pytest.raises(bnp.InputError, match=f"{name} is missing"):
        old_fit(store)
    assert contents(store) == before


def test_an_unfinished_fit_of_the_last_release_starts_again(tmp_path):
    root = unpack(1, tmp_path) / "fit.zarr/zarr.json"
    root.write_text(root.read_text().replace('"finished"', '"unfinished"'))
    with pytest.warns(UserWarning, match=r"gpubnp 0\.1\.0 left it unfinished.*starting again"):
        assert_same_draws(old_fit(root.parent), old_fit(None, seed=1))


@pytest.mark.parametrize("version", [1, 2])
def test_a_change_of_defaults_changes_no_stored_fit(version, tmp_path, monkeypatch):
    unpack(version, tmp_path)
    names = "fit.zarr", "study/apart/hmfm/1"
    before = [
        (one.criteria()["lpml"], one._trace.hyperpriors)
        for one in map(bnp.open, (tmp_path / n for n in names))
    ]
    monkeypatch.setitem(vars(likelihoods.Normal.hyper_specs()["a0"]), "default", 30.0)
    monkeypatch.setitem(vars(likelihoods.Normal.hyper_specs()["m0"]), "default", 3.0)
    for name, (lpml, hyperpriors) in zip(names, before, strict=True):
        found = bnp.open(tmp_path / name)
        assert (found.criteria()["lpml"], found._trace.hyperpriors) == (lpml, hyperpriors)
        assert found._trace.fixed_hypers["m0"] == np.median(found.data.y)
    assert old_fit(None)._trace.hyperpriors["likelihood"]["a0"] == 30


@pytest.mark.filterwarnings("ignore")
def test_a_saved_tree_is_not_taken_for_a_store(whole, tmp_path):
    for i, one in enumerate((fit(), bnp.open(whole))):
        one.to_datatree().to_zarr(tmp_path / str(i))
        with pytest.raises(bnp.InputError, match=["a saved copy", "checksums.json is missing"][i]):
            bnp.open(tmp_path / str(i))
