"""Finding a GPU, and the doctor's report, on machines of several kinds."""

import re
import sys
from dataclasses import replace

import numpy as np
import pytest

import gpubnp as bnp
from gpubnp import InputError
from gpubnp.cli import main
from gpubnp.doctor import machine, report, speeds, trials
from gpubnp.engine.backends import choose_backend, devices
from tests.cuda.emulator import CUDARuntimeError, emulated_gpu


def raising(error):
    def call(*_, **__):
        raise error

    return call


def test_without_a_driver(monkeypatch, recwarn):
    monkeypatch.setattr(devices, "driver_version", lambda: 0)
    assert choose_backend("auto").name == "cpu"
    assert not recwarn
    with pytest.raises(InputError, match=r"no NVIDIA driver.*pip install 'gpubnp\[cuda12\]'"):
        choose_backend("cuda")


@pytest.mark.parametrize(("driver", "extra"), [(12040, "cuda12"), (13010, "cuda13")])
def test_without_cupy_the_driver_decides_what_to_install(monkeypatch, driver, extra):
    monkeypatch.setattr(devices, "driver_version", lambda: driver)
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(InputError, match=rf"CuPy is not installed; run pip install 'gpubnp\[{extra}\]'"):
        choose_backend("cuda")


@pytest.mark.parametrize(
    ("module", "name", "error", "words"),
    [
        ("runtime", "getDeviceCount", CUDARuntimeError(35), "update the driver"),
        ("runtime", "getDeviceCount", CUDARuntimeError(100), "no GPU is visible"),
        ("nvrtc", "getSupportedArchs", RuntimeError("no libnvrtc.so.12"), "NVRTC does not load .no libnvrtc"),
    ],
)
def test_a_gpu_that_cannot_be_used_says_why(module, name, error, words):
    with emulated_gpu():
        setattr(getattr(sys.modules["cupy"].cuda, module), name, raising(error))
        with pytest.raises(InputError, match=words):
            choose_backend("cuda")


def test_a_card_too_old_for_the_compiler():
    with emulated_gpu():
        sys.modules["cupy"].cuda.runtime.getDeviceProperties = lambda device: {"major": 7, "minor": 0}
        with pytest.raises(InputError, match=r"sm_70.*sm_75 and later.*cuda12"):
            choose_backend("cuda")


@pytest.fixture
def doctor(monkeypatch, capsys):
    """Runs a short doctor, and gives its status and the lines of its block by how they start."""
    monkeypatch.setattr(trials, "SETTINGS", replace(trials.SETTINGS, chains=32, warmup=10, draws=15))
    monkeypatch.setattr(speeds, "SETTINGS", replace(speeds.SETTINGS, warmup=2, draws=2, thin=1))
    monkeypatch.setattr(speeds, "SIZES", [(2, 2, 10)])
    tally = report.stages()["gather_clusters"]
    monkeypatch.setattr(report, "stages", lambda: {tally.name: tally})

    def run(n_trials=1):
        monkeypatch.setattr(trials, "all_trials", lambda: trials.stored_trials("hmfm")[:n_trials])
        status = main(["doctor"])
        block = re.search(r"\n```text\n(.*)\n```\n\Z", capsys.readouterr().out, re.S)[1].splitlines()
        return status, dict(line.partition("  ")[::2] for line in block) | {"last": block[-1]}

    return run


def test_the_doctor_trusts_a_sound_gpu(doctor, monkeypatch, tmp_path):
    monkeypatch.setattr(machine, "DRIVER_FILE", tmp_path / "version")
    machine.DRIVER_FILE.write_text("NVRM version: NVIDIA UNIX x86_64 Kernel Module  575.57.08  Sat May 24")
    with emulated_gpu():
        status, lines = doctor()
    assert (status, lines["last"]) == (0, "This GPU gives the right answers.")
    assert bnp.__version__ in lines["gpubnp"] and np.__version__ in lines["libraries"]
    assert "575.57.08 for CUDA 12.9" in lines["driver"] and "cupy-cuda" in lines["CuPy"]
    assert "emulator 0, sm_80, 4.00 GiB" in lines["device 0"]
    assert re.search(r"exact +[\d,]+ +[\d,]+ +ok", lines["hmfm-fixed"])
    gpu, core, ratio = (float(word.replace(",", "")) for word in lines["2 x 2 x 10"].split()[:3])
    assert ratio == pytest.approx(gpu / core, rel=0.01, abs=1 / core)


def test_the_doctor_warns_of_a_gpu_that_computes_wrongly(doctor):
    def edit(source):
        return source.replace("__expf(x)", "__expf(0.1f * x)") if "STAGE(sudden_" in source else source

    with emulated_gpu(edit=edit):
        status, lines = doctor()
    assert status == 1 and "WRONG" in lines["hmfm-fixed"]
    assert lines["last"] == "Wrong answers: 1. Errors: 0. Do not trust this GPU: use --backend cpu."


def test_the_doctor_goes_on_after_a_check_that_raises(doctor):
    with emulated_gpu(memory=2000):
        status, lines = doctor(2)
    assert status == 1 and "Errors: 3." in lines["last"]
    for name in ("hmfm-fixed", "hmfm-four-components", "2 x 2 x 10"):
        assert re.search("ERROR: .*one chain needs", lines[name])


def test_the_doctor_stops_at_a_dead_card(doctor):
    with emulated_gpu() as device:
        device.fatal_kernel = "tally_tile_stage"
        status, lines = doctor(2)
    assert status == 1 and "Do not trust" in lines["last"]
    assert "error 700" in lines["hmfm-fixed"] and "hmfm-four-components" not in lines


def test_the_doctor_reports_kernels_that_do_not_compile(doctor):
    with emulated_gpu():
        sys.modules["cupy"].RawModule = raising(OSError("a remark\nx.cu(3): error: no such name"))
        status, lines = doctor()
    assert status == 1 and "x.cu(3): error: no such name" in lines["kernels"]
    assert "emulator 0" in lines["device 0"]


def test_the_doctor_without_a_gpu_says_why_and_checks_the_cpu(doctor, monkeypatch):
    monkeypatch.setattr(devices, "driver_version", lambda: 0)
    status, lines = doctor()
    assert (status, lines["last"]) == (0, "Fits will run on the CPU.")
    assert "instruction set" in lines["CPU"] and "no NVIDIA driver" in lines["GPUs"]
    assert re.search(r"exact +[\d,]+ +ok", lines["hmfm-fixed"])


def test_the_doctor_outlives_a_driver_that_raises(doctor):
    with emulated_gpu():
        sys.modules["cupy"].cuda.runtime.getDeviceProperties = raising(CUDARuntimeError(999))
        status, lines = doctor()
    assert status == 1 and "ERROR: CUDARuntimeError" in lines["GPUs"] and "ok" in lines["hmfm-fixed"]


@pytest.mark.parametrize("trial", trials.all_trials(), ids=lambda trial: trial.name)
def test_the_doctor_can_judge_each_trial(trial):
    short = replace(trials.SETTINGS, chains=24, warmup=60, draws=40)
    assert not trials.run_trial(trial, choose_backend("cpu"), short).faults


def test_the_doctor_tries_every_model():
    models = [trial.model for trial in trials.all_trials()]
    assert {model.prior.name for model in models} == set(trials.priors.BY_NAME)
    assert {model.likelihood.name for model in models} == set(trials.likelihoods.BY_NAME)
