"""Studies on GPUs. Dask, dask-cuda and dask-jobqueue are real; the cards and SLURM are stood in for."""

import os
import re
import shlex
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import dask
import dask_cuda
import dask_jobqueue
import pandas as pd
import pynvml
import pytest
from dask_cuda.cli import worker as cuda_worker_command

from gpubnp.cli import main
from gpubnp.engine.backends import devices
from tests.cuda.emulator import emulated_gpu

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs" / "gpu.md").read_text(encoding="utf-8")
EMULATOR = "tests.cuda.emulator.for_good"
ON_GPUS = ("--backend", "cuda")  # auto would find the study too small
STUDY = """
seed = 1
chains = 2
warmup = 20
draws = 10
metrics = ["ari", "n_clusters", "lpml"]
[scenarios.apart]
replicates = 4
means = [0, 6]
variances = [1, 1]
weights = [[1, 0], [0, 1]]
sizes = [9, 12]
[models.hmfm]
prior = { name = "hmfm" }
"""


def results(folder):
    return pd.read_csv(Path(folder, "results.csv"))[["replicate", "ari", "n_clusters", "lpml"]]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(STUDY)
    with mock.patch.dict(os.environ), dask.config.set({"distributed.diagnostics.nvml": False}):
        os.environ.pop("CUDA_VISIBLE_DEVICES", None)
        yield


@pytest.fixture
def one_card():
    with emulated_gpu() as device:
        assert main(["study", "study.toml", "--out", "one", *ON_GPUS]) == 0
    return device


def test_a_study_is_one_batch_and_is_scored_on_the_device(one_card):
    assert one_card.launched["record_draw_stage"] == 10
    assert one_card.launched["search_partition_stage"] == 1  # so few labels need no second search
    assert one_card.launched["reduce_normal_ordinates_stage"] == 1
    assert main(["study", "study.toml", "--out", "cpu", "--backend", "cpu", "--workers", "1"]) == 0
    pd.testing.assert_frame_equal(results("one"), results("cpu"), rtol=1e-3)


def test_a_study_is_cut_to_fit_a_small_card(one_card):
    with emulated_gpu(memory=one_card.peak // 2) as device:
        assert main(["study", "study.toml", "--out", "small", *ON_GPUS]) == 0
    assert device.launched["record_draw_stage"] > 10
    pd.testing.assert_frame_equal(results("small"), results("one"))


@pytest.mark.parametrize("kernel", ["record_draw_stage", "search_partition_stage"])
def test_a_dead_context_stops_a_study_and_fails_no_fit(one_card, kernel, capsys):
    words = ["study", "study.toml", "--out", "dead", *ON_GPUS]
    with emulated_gpu() as device:
        device.fatal_kernel = kernel
        assert main(words) == 1
    assert "has failed (CUDA error 700)" in capsys.readouterr().err
    with emulated_gpu():
        assert main(words) == 0
    pd.testing.assert_frame_equal(results("dead"), results("one"))


def test_dask_cuda_starts_a_worker_on_each_card(one_card, monkeypatch, capsys):
    nvml = {
        "nvmlInit": lambda: None,
        "nvmlDeviceGetCount": lambda: 2,
        "nvmlDeviceGetHandleByIndex": lambda index: index,
        "nvmlDeviceGetMemoryInfo": lambda handle: SimpleNamespace(total=2**32),
        "nvmlDeviceGetCpuAffinity": lambda handle, words: [2**64 - 1] * words,
    }
    for name, function in nvml.items():
        monkeypatch.setattr(pynvml, name, function)
    monkeypatch.setattr(
        dask_cuda, "LocalCUDACluster", partial(dask_cuda.LocalCUDACluster, pre_import=EMULATOR)
    )
    with emulated_gpu(count=2) as own:
        assert main(["study", "study.toml", "--out", "two", *ON_GPUS]) == 0
    assert "cuda (emulator 0, sm_80), cuda (emulator 1, sm_80), with 2 workers" in capsys.readouterr().err
    assert not own.peak
    pd.testing.assert_frame_equal(results("two"), results("one"))


def test_several_cards_without_dask_cuda(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "dask_cuda", None)
    with emulated_gpu(count=2):
        assert main(["study", "study.toml", "--out", "two", *ON_GPUS]) == 2
    assert re.search("pip install.*--workers 1", capsys.readouterr().err)


def test_the_manuals_slurm_recipe_from_a_machine_without_a_gpu(one_card, tmp_path, monkeypatch):
    """Its jobs run here, on the loopback interface, and are each given the second card."""
    commands = {
        "sbatch": 'cp "$1" job.$$; CUDA_VISIBLE_DEVICES=1 setsid bash job.$$ >job.log 2>&1 & echo $!',
        "scancel": 'kill -s TERM -- "-$1" || true',
    }
    for name, line in commands.items():
        Path(name).write_text(f"#!/usr/bin/env bash\n{line}\n")
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__PRELOAD", repr([EMULATOR]))
    monkeypatch.setattr(devices, "driver_version", lambda: 0)
    recipe = re.search(r"```python\n(.*?SLURMCluster.*?)```", MANUAL, re.S)[1]
    assert all(words in recipe for words in ('"ib0"', "jobs=8"))
    names = {}
    exec(recipe.replace('"ib0"', '"lo"').replace("jobs=8", "jobs=1"), names)
    assert isinstance(names["cluster"], dask_jobqueue.SLURMCluster)
    assert "#SBATCH --gres=gpu:1" in next(tmp_path.glob("job.[0-9]*")).read_text()
    pd.testing.assert_frame_equal(results("results"), results("one"))


def test_the_manuals_worker_command_is_one_that_dask_cuda_takes():
    words = shlex.split(re.search(r"^dask cuda worker (.*)", MANUAL, re.M)[1], comments=True)
    parsed = cuda_worker_command.make_context("worker", words).params
    assert parsed["scheduler"].startswith("tcp://")
    assert not parsed["preload_argv"]  # where it puts what it does not know
