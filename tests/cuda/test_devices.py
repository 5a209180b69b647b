"""The choice of a backend, and the doctor's report, on machines of several kinds."""

import sys
from dataclasses import replace

import pytest

from gpubnp import InputError
from gpubnp.cli import main
from gpubnp.doctor import report, trials
from gpubnp.engine.backends import choose_backend, devices
from tests.cuda.emulator import CUDARuntimeError, emulated_gpu


def raising(error):
    def call():
        raise error

    return call


def test_auto_takes_a_gpu_and_says_so(tmp_path, capsys):
    (tmp_path / "data.csv").write_text("y,g\n0.1,a\n0.7,a\n2.5,b\n")
    words = f"fit {tmp_path}/data.csv --value y --group g --warmup 2 --draws 8 --out {tmp_path}/fit.zarr"
    with emulated_gpu() as device:
        assert main(words.split()) == 0
    assert "cuda (emulator 0, sm_80)" in capsys.readouterr().err
    assert device.launched["record_draw_stage"] == 8  # the four chains are one batch


def test_without_a_driver(monkeypatch, recwarn, capsys):
    monkeypatch.setattr(devices, "driver_version", lambda: 0)
    assert choose_backend("auto").name == "cpu"
    assert not recwarn
    with pytest.raises(InputError, match=r"no NVIDIA driver.*pip install 'gpubnp\[cuda12\]'"):
        choose_backend("cuda")
    assert main(["doctor"]) == 0
    assert "instruction set" in capsys.readouterr().out


@pytest.mark.parametrize(("driver", "extra"), [(12040, "cuda12"), (13010, "cuda13")])
def test_without_cupy_the_driver_decides_what_to_install(monkeypatch, driver, extra):
    monkeypatch.setattr(devices, "driver_version", lambda: driver)
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(InputError, match=rf"CuPy is not installed; run pip install 'gpubnp\[{extra}\]'"):
        choose_backend("cuda")
    with pytest.warns(UserWarning, match="has an NVIDIA driver, but the CPU is used"):
        assert choose_backend("auto").name == "cpu"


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
def short_doctor(monkeypatch):
    monkeypatch.setattr(trials, "SETTINGS", replace(trials.SETTINGS, chains=32, warmup=10, draws=15))
    monkeypatch.setattr(trials, "all_trials", lambda: trials.stored_trials("hmfm")[:1])
    tally = report.stages()["gather_clusters"]
    monkeypatch.setattr(report, "stages", lambda: {tally.name: tally})


def test_the_doctor_trusts_a_sound_gpu(short_doctor, capsys):
    with emulated_gpu():
        assert main(["doctor"]) == 0
    text = capsys.readouterr().out
    for words in ("for CUDA 12.9", "cupy-cuda", "emulator 0, sm_80", "sweeps/s", "gives the right answers"):
        assert words in text


def test_the_doctor_warns_of_a_gpu_that_computes_wrongly(short_doctor, capsys):
    def edit(source):
        return source.replace("__expf(x)", "__expf(0.1f * x)") if "LIKELIHOOD(normal," in source else source

    with emulated_gpu(edit=edit):
        assert main(["doctor"]) == 1
    text = capsys.readouterr().out
    assert "WRONG" in text
    assert "Do not trust this GPU" in text


@pytest.mark.parametrize("trial", trials.all_trials(), ids=lambda trial: trial.name)
def test_the_doctor_can_judge_each_trial(trial):
    short = replace(trials.SETTINGS, chains=24, warmup=60, draws=40)
    assert not trials.run_trial(trial, choose_backend("cpu"), short).faults


def test_the_doctor_tries_every_model():
    models = [trial.model for trial in trials.all_trials()]
    assert {model.prior.name for model in models} == set(trials.priors.BY_NAME)
    assert {model.likelihood.name for model in models} == set(trials.likelihoods.BY_NAME)
