"""The examples, as a user runs them and interrupts them."""

import os
import runpy
import signal
import subprocess
import sys
from functools import partialmethod
from pathlib import Path

import pandas as pd
from matplotlib.image import imread

import gpubnp as bnp
from tests.docs.test_code_blocks import run_page
from tests.support.runs import ROOT, wait_for

WORDS = [str(ROOT / "examples/rivals.py"), "2"]
ON_TWO = """
import functools, runpy, sys, gpubnp
gpubnp.Study.run = functools.partialmethod(gpubnp.Study.run, workers=2)
runpy.run_path(sys.argv.pop(1), run_name="__main__")
"""


def test_it_gives_a_papers_table_and_figure_and_the_same_after_a_kill(tmp_path, monkeypatch):
    whole, cut = tmp_path / "whole", tmp_path / "cut"
    monkeypatch.setattr(bnp.Study, "run", partialmethod(bnp.Study.run, workers=1))
    monkeypatch.setattr(sys, "argv", WORDS)

    def run_in(folder):
        folder.mkdir(exist_ok=True)
        monkeypatch.chdir(folder)
        return runpy.run_path(WORDS[0])["results"]

    results = run_in(whole)
    assert results.warnings() == []
    lines = [line.split(" & ") for line in Path("rivals/table.tex").read_text().splitlines() if "&" in line]
    assert lines[0] == ["sizes", "model", "ari", "l1", r"density\_coverage", r"seconds \\"]
    assert [line[1] for line in lines[1:]] == ["hmfm", "hdp", "scikit-learn"] * 3
    assert all("(" in cell for line in lines[1:] for cell in line[2:])
    assert imread("rivals/figure.png").std() > 0
    largest = results.table().query("`scenario.sizes` == '125'")
    assert (largest.ari > 0.7).all() and (largest.l1 < 0.35).all()

    cut.mkdir()
    options = {"cwd": cut, "env": os.environ | {"PYTHONPATH": str(ROOT)}, "start_new_session": True}
    with subprocess.Popen([sys.executable, "-c", ON_TWO, *WORDS], **options) as process:
        try:
            wait_for(lambda: len(list(cut.glob("rivals/results/*.json"))) > 1, process)
        finally:
            os.killpg(process.pid, signal.SIGKILL)
    assert not (cut / "rivals/results.csv").exists()
    tables = (one.table().drop(columns="seconds") for one in (run_in(cut), results))
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_the_manuals_own_functions(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page("docs/studies/functions.md")
    table = bnp.open("own").table()
    assert table[["l1", "rmse(tail)"]].notna().all(axis=None) and table.error.isna().all()
    assert table.largest_share.notna().tolist() == (table.model == "hmfm").tolist()
