"""Stores that an earlier gpubnp wrote, and stores that someone has tampered with."""

import io
import json
import pickle
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpubnp as bnp
from gpubnp.store import checkpoints
from gpubnp.store.description import FORMAT_VERSION
from tests.store.make import GROUP, Y, figures


def unpack(version, folder):
    shutil.unpack_archive(Path(__file__).with_name(f"format-{version}.zip"), folder)
    return folder


@pytest.fixture
def stores(tmp_path):
    return unpack(FORMAT_VERSION, tmp_path)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_opens(version, tmp_path):
    unpack(version, tmp_path)
    for name, expected in json.loads((tmp_path / "expected.json").read_text()).items():
        for key, values in figures(bnp.open(tmp_path / name)).items():
            np.testing.assert_allclose(values, expected[key], rtol=1e-4, err_msg=key)
    data = bnp.open(tmp_path / "fit.zarr").data
    assert (data.y.tolist(), data.groups[data.group_index].tolist()) == (Y, GROUP)
    table = pd.read_csv(tmp_path / "study/results.csv").drop(columns="error")
    pd.testing.assert_frame_equal(bnp.open(tmp_path / "study").table().drop(columns="error"), table)


def test_a_new_store_has_the_layout_of_the_committed_one(stores):
    old = xr.open_datatree(stores / "fit.zarr", engine="zarr")
    fit = bnp.open(stores / "fit.zarr")
    bnp.sample(fit.model, fit.data, store=stores / "new.zarr", **old.attrs["settings"])
    new = xr.open_datatree(stores / "new.zarr", engine="zarr")
    assert new.attrs.keys() >= old.attrs.keys()
    assert new.attrs["data_fingerprint"] == old.attrs["data_fingerprint"]
    for section, node in old.children.items():
        for name, array in node.variables.items():
            assert (new[section][name].dims, new[section][name].dtype) == (array.dims, array.dtype)


@pytest.mark.parametrize(("store", "file"), [("fit.zarr", "zarr.json"), ("study", "study.json")])
def test_a_later_format_is_refused(store, file, stores):
    path = stores / store / file
    path.write_text(path.read_text().replace('"format_version": ', '"format_version": 9'))
    with pytest.raises(bnp.InputError, match="written by a later gpubnp"):
        bnp.open(stores / store)


class Trap:
    """Unpickling it makes a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def pickled(metadata, zarr_format):
    """An array's metadata, changed so that a trusting reader would unpickle its chunk."""
    if zarr_format == 3:
        codec = {"name": "numcodecs.zstd", "configuration": {"id": "pickle"}}
        return metadata | {"codecs": [metadata["codecs"][0], codec]}
    form = {"shape": metadata["shape"], "chunks": metadata["shape"], "dtype": "<f8", "order": "C"}
    return form | {"zarr_format": 2, "fill_value": 0, "filters": None, "compressor": {"id": "pickle"}}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_opening_a_fit_runs_no_code_from_it(zarr_format, tmp_path):
    stores = unpack(1, tmp_path)  # which has no checksums to stop it first
    store, marker = stores / "fit.zarr", stores / "marker"
    root = json.loads((store / "zarr.json").read_text())
    nodes = root["consolidated_metadata"]["metadata"]
    nodes["observed_data/y"] = pickled(nodes["observed_data/y"], zarr_format)
    (store / "zarr.json").write_text(json.dumps(root))
    for chunk in ("0", "c/0"):
        (store / "observed_data/y" / chunk).write_bytes(pickle.dumps(Trap(marker)))
    with pytest.raises(bnp.InputError):
        bnp.open(store)
    assert not marker.exists()


@pytest.mark.filterwarnings("ignore")
def test_a_codec_that_gpubnp_does_not_write_is_refused(tmp_path):
    """Zarr would run any that is installed."""
    root = unpack(1, tmp_path) / "fit.zarr/zarr.json"
    root.write_text(root.read_text().replace('"name": "zstd"', '"name": "numcodecs.zstd"'))
    with pytest.raises(bnp.InputError, match="an encoding that gpubnp does not write"):
        bnp.open(root.parent)


@pytest.mark.filterwarnings("ignore")
def test_opening_a_study_or_a_checkpoint_runs_no_code_from_it(stores):
    pack, marker = stores / "study/traces/000000.zarr.zip", stores / "marker"
    with zipfile.ZipFile(pack) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    files["observed_data/y/zarr.json"] = json.dumps(
        pickled(json.loads(files["observed_data/y/zarr.json"]), 3)
    )
    files["observed_data/y/c/0/0"] = pickle.dumps(Trap(marker))
    with zipfile.ZipFile(pack, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    with pytest.raises(bnp.InputError):
        bnp.open(stores / "study/apart/hmfm/0")
    buffer = io.BytesIO()
    np.savez(buffer, index=np.array([Trap(marker)]), arrays=np.array([Trap(marker)]))
    assert checkpoints.decode(buffer.getvalue()) == ({}, None)
    assert not marker.exists()


def test_a_damaged_store_gets_a_sentence(stores):
    (stores / "fit.zarr/observed_data/y/c/0").write_bytes(b"not a chunk")
    with pytest.raises(bnp.InputError, match="zarr: it is damaged"):
        bnp.open(stores / "fit.zarr")
    with pytest.raises(bnp.InputError, match="there is no store here"):
        bnp.open(stores)
