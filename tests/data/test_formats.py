"""Packed files, and those of statistical packages, give what the plain CSV file gives."""

import bz2
import gzip
import io
import lzma
import sys
import tarfile
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import rdata

import gpubnp as bnp
from gpubnp.data import packing, sources
from tests.data.test_files import CLEAN, COLUMNS, SAVED, VALUES, assert_clean

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FRAME, TEXT = pd.DataFrame(COLUMNS).astype({"site": object}), CLEAN.encode()


def zipped(files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w:gz") as archive:
        member = tarfile.TarInfo("./data/t.csv")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return stream.getvalue()


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda content: zipped({"d/t.csv": content, "README.md": "", "__MACOSX/d/._t.csv": ""}),
    "tar.gz": tarred,
}
WRITERS = {
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "dta 118": lambda frame, path: frame.to_stata(path, version=118),
    "dta 114": lambda frame, path: frame.to_stata(path, version=114),
    "xpt": pyreadstat.write_xport,
    "xpt 5": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "rds": lambda frame, path: rdata.write_rds(path, frame),
    "rds, xz": lambda frame, path: rdata.write_rds(path, frame, compression="xz"),
    "rds, ascii": lambda frame, path: rdata.write_rds(path, frame, file_format="ascii"),
    "rdata": lambda frame, path: rdata.write_rda(path, {"n": 3, "scores": frame}),
    "feather": lambda frame, path: frame.astype({"site": "category"}).to_feather(path),
    "arrow stream": lambda frame, path: pl.DataFrame(frame).write_ipc_stream(path),
}


def read_path(path, **options):
    return bnp.read_table(path, **{"value": "y", "group": "site", **options})


@pytest.mark.parametrize("form", ["clean", "xlsx", "parquet"])
@pytest.mark.parametrize("packer", PACKERS)
def test_packed_tables(read, packer, form):
    content = PACKERS[packer](TEXT if form == "clean" else SAVED[form])
    assert_clean(read(content))
    assert_clean(read_path(io.BytesIO(content)))
    with pytest.raises(bnp.InputError, match="cannot be read"):
        read(content[:-30])


@pytest.mark.parametrize("packer", PACKERS)
def test_what_unpacks_past_the_limit_is_never_held(packer, tmp_path, monkeypatch):
    (tmp_path / "t").write_bytes(PACKERS[packer](bytes(25_000_000)))
    monkeypatch.setattr(sources, "MAX_TABLE_BYTES", 24_000_000)
    monkeypatch.setattr(packing, "PIECE_BYTES", 100_000)
    monkeypatch.setattr(packing, "HELD_BYTES", 500_000)
    tracemalloc.start()
    try:
        with pytest.raises(bnp.InputError, match="past the limit of 24,000,000"):
            read_path(tmp_path / "t")
        assert tracemalloc.get_traced_memory()[1] < 12_000_000  # xz keeps a window of 8 MiB
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("packer", PACKERS)
def test_what_is_measured_first_is_read_whole(read, packer, monkeypatch):
    monkeypatch.setattr(packing, "HELD_BYTES", 10)
    assert_clean(read(PACKERS[packer](TEXT)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.csv": TEXT, "b.csv": TEXT}), r"holds 2 tables \(a.csv, b.csv\)"),
        (zipped({}), "holds no table"),
        (zipped({"mimetype": "", "content.xml": ""}), "OpenDocument"),
        (b"\x28\xb5\x2f\xfd\0", "packed with Zstandard"),
        (bytes(12) + b"\xc2\xea\x81\x60" + bytes(300), "cannot be read as a file of SAS"),
    ],
    ids=["two", "none", "ods", "zstd", "sas7bdat"],
)
def test_refusals(read, content, message):
    with pytest.raises(bnp.InputError, match=message):
        read(content)


@pytest.mark.parametrize("writer", WRITERS)
def test_the_files_of_packages(writer, tmp_path):
    WRITERS[writer](FRAME, path := tmp_path / "table")
    assert_clean(read_path(path))
    with pytest.raises(bnp.InputError, match="no column 'z'"):
        read_path(path, value="z")
    path.write_bytes(path.read_bytes()[: -len(path.read_bytes()) // 3])
    with pytest.raises(bnp.InputError, match="cannot be read"):
        read_path(path)


def test_a_file_that_r_wrote():
    data = bnp.read_table(Path(__file__).with_name("scores.rds"), value="score", group="school")
    assert (data.y[:2].tolist(), len(data.groups)) == ([9.37, 10.18], 3)


@pytest.mark.parametrize(("writer", "module"), [("sav", "pyreadstat"), ("rds", "rdata")])
def test_the_extra_is_named(writer, module, tmp_path, monkeypatch):
    WRITERS[writer](FRAME, tmp_path / "table")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(bnp.InputError, match=r"install the extra gpubnp\[formats\]"):
        read_path(tmp_path / "table")


def test_value_labels_and_declared_missing_values(tmp_path):
    frame = pd.DataFrame({"y": [1, 2, 3, 99, 5], "site": [1, 2, 3, 1, 4], "sex": [1, 2, 2, 1, 1]})
    labels = {"site": {1: "north", 2: "other", 3: "other"}, "sex": {1: "f", 2: "m"}, "y": {1: "poor"}}
    pyreadstat.write_sav(
        frame, path := tmp_path / "t", variable_value_labels=labels, missing_ranges={"y": [99]}
    )
    with pytest.warns(UserWarning, match=r"dropped 1 row .*row 4"):
        data = read_path(path, covariates="sex")
    assert (data.y.tolist(), data.groups.tolist()) == ([1, 2, 3, 5], ["north", "other (2)", "other (3)", "4"])
    assert (data.covariate_names.tolist(), data.covariates[:, 0].tolist()) == (["sex[m]"], [0, 1, 1, 0])
    assert read_path(path, value="sex", text=True).categories.tolist() == ["f", "m"]


def test_several_data_frames_in_one_file(tmp_path):
    rdata.write_rda(tmp_path / "t", {"old": FRAME[:2], "new": FRAME})
    assert_clean(read_path(tmp_path / "t", sheet="new"))
    with pytest.raises(bnp.InputError, match=r"data frames old, new.*--sheet"):
        read_path(tmp_path / "t")


def test_a_folder_of_parquet_parts(tmp_path):
    for i in range(len(FRAME)):
        FRAME[i : i + 1].to_parquet(tmp_path / f"part.{7 + i}.parquet")
    (tmp_path / "_SUCCESS").touch()
    FRAME.to_parquet(tmp_path / "_metadata")
    assert_clean(read_path(tmp_path))
    (tmp_path / "part.9.parquet").write_bytes(b"")
    with pytest.raises(bnp.InputError, match=r"part\.9\.parquet: it cannot be read as Parquet"):
        read_path(tmp_path)


def test_a_partitioned_folder_keeps_its_labels_as_text(tmp_path):
    with pytest.raises(bnp.InputError, match="a folder with no Parquet files"):
        read_path(tmp_path)
    FRAME.to_parquet(tmp_path, partition_cols=["site"])
    data = read_path(tmp_path)
    found = zip(data.groups[data.group_index], data.y, strict=True)
    assert sorted(found) == sorted(zip(COLUMNS["site"], np.array(VALUES), strict=True))
