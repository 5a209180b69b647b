"""Run by `scripts/try-install --lowest`, in an empty folder: uses each dependency at its stated minimum."""

import sys
import tomllib
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import rdata
import xarray as xr
from distributed import Client
from packaging.requirements import Requirement
from packaging.version import Version

import gpubnp as bnp
from gpubnp.cli import main


def check_versions(project):
    for text in [*project["dependencies"], *project["optional-dependencies"]["formats"]]:
        wanted = Requirement(text)
        (least,) = (Version(one.version) for one in wanted.specifier if one.operator == ">=")
        found = Version(metadata.version(wanted.name))
        print(wanted.name, found)
        assert found.release[: len(least.release)] == least.release, f"{text} cannot be had; raise it"


def check_formats(frame):
    frame.to_csv("t.csv.gz")
    frame.to_excel("t.xlsx")
    frame.to_parquet("t.parquet")
    frame.to_feather("t.feather")
    pyreadstat.write_sav(frame, "t.sav")
    rdata.write_rds("t.rds", frame)
    for path in Path().glob("t.*"):
        data = bnp.read_table(path, value="y", group="site")
        assert (data.y.tolist(), data.groups.tolist()) == (frame.y.tolist(), ["a", "b"]), path


def check_fit():
    words = "fit t.csv.gz --value y --group site --warmup 200 --draws 200 --seed 1 --out fit.zarr"
    for command in (words, "summary fit.zarr", "report fit.zarr --out fit.html"):
        assert main(command.split()) == 0, command
    fit = bnp.open("fit.zarr")
    assert sorted(np.bincount(fit.partition().labels)) == [100, 100]
    stored = xr.open_datatree("fit.zarr", engine="zarr")["posterior"]["n_clusters"]
    with Client(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        again = bnp.sample(fit.model, fit.data, warmup=200, draws=200, seed=1, client=client)
    np.testing.assert_array_equal(again.to_datatree()["posterior"]["n_clusters"], stored)


if __name__ == "__main__":
    check_versions(tomllib.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))["project"])
    y = np.random.default_rng(0).normal(20 * (np.arange(200) % 2)).round(2)
    check_formats(pd.DataFrame({"y": y, "site": ["a", "b"] * 100}))
    check_fit()
