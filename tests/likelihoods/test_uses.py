"""The likelihoods from the command line, in the examples and in the manual."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpubnp as bnp
from gpubnp.cli import main

ROOT = Path(__file__).parents[2]


def run_example(name, table, tmp_path, monkeypatch, capsys):
    table.to_csv(tmp_path / "data.csv", index=False)
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path / "data.csv"), "--sweeps", "200"])
    names = runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    assert "ms a sweep" in capsys.readouterr().out
    return names


def marks():
    row = np.arange(240)
    table = pd.DataFrame({"season": row // 120, "athlete": row % 12, "female": row % 2})
    return table.assign(mark=np.random.default_rng(1).normal(19 - 3 * table["female"], 0.5))


def scores():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        rng.normal(8 * (np.arange(80) % 2), 1, (4, 80)).T, columns=["iqv", "iqp", "lpr", "apr"]
    )
    table.loc[:9, "lpr"] = np.nan
    return table


def test_the_shot_put_example(tmp_path, monkeypatch, capsys):
    fit = run_example("shotput.py", marks(), tmp_path, monkeypatch, capsys)["fit"]
    assert fit.to_datatree()["posterior"]["beta"].mean() == pytest.approx(-3, abs=0.3)


def test_the_stocks_example(tmp_path, monkeypatch, capsys):
    y = np.random.default_rng(1).normal(5, 5, 40)
    table = pd.DataFrame({"group": ["stocks", "commodities"] * 20, "y": y})
    rows = run_example("stocks.py", table, tmp_path, monkeypatch, capsys)["rows"]
    # The entropy of the standard normal law is 1.42.
    assert [row["alcpo"] for row in rows.values()] == pytest.approx([-1.45] * 6, abs=0.1)


def test_the_brandsma_example(tmp_path, monkeypatch, capsys):
    fit = run_example("brandsma.py", scores(), tmp_path, monkeypatch, capsys)["fit"]
    assert fit.partition().sizes[:2] == pytest.approx([40, 40], abs=2)  # an outlier may stand alone


@pytest.mark.parametrize(
    ("table", "flags", "name", "labels"),
    [
        (
            marks,
            "--value mark --group season --unit athlete --covariates female --likelihood repeated_normal",
            "beta",
            {"covariate": ["female"]},
        ),
        (
            scores,
            "--value iqv,lpr --group-by-missing --prior additive --likelihood multivariate_normal",
            "rho",
            {"pair": ["iqv:lpr"]},
        ),
    ],
)
def test_a_store_labels_the_likelihoods_own_dimensions(table, flags, name, labels, tmp_path):
    table().to_csv(data := tmp_path / "data.csv", index=False)
    short = ["--chains", "1", "--warmup", "50", "--draws", "20", "--workers", "1"]
    assert main(["fit", str(data), *flags.split(), *short, "--out", str(tmp_path / "fit.zarr")]) == 0
    draws = bnp.open(tmp_path / "fit.zarr").to_datatree()["posterior"][name]
    assert {dim: draws[dim].values.tolist() for dim in labels} == labels


def test_the_page_on_extending_quotes_the_real_files():
    sections = re.findall(
        r"^## \d\. [^`]*`(.*?)`\n(.*?)(?=^## )", (ROOT / "docs/extending.md").read_text(), re.M | re.S
    )
    assert len(sections) == 4
    for path, text in sections:
        quoted = "".join(re.findall(r"^```(?:cpp|python)\n(.*?)^```", text, re.M | re.S)).splitlines()
        assert quoted
        assert {line for line in quoted if "…" not in line} <= set((ROOT / path).read_text().splitlines())
