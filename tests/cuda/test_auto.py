"""What `--backend auto` takes, and the reason that it gives."""

import sys
from functools import partial
from pathlib import Path

import distributed
import numpy as np
import pytest

import gpubnp as bnp
from gpubnp.cli import main
from gpubnp.engine.backends import devices
from gpubnp.engine.backends.devices import Gpus
from gpubnp.engine.workers import Request, costs, node
from gpubnp.engine.workers.costs import Work, takes_gpus
from gpubnp.samplers.plan import FitPlan
from gpubnp.samplers.settings import Settings
from gpubnp.studies.reporting import report
from gpubnp.studies.running.work import work_of
from tests.cuda.emulator import emulated_gpu

FIT = "fit data.csv --value y --group g --warmup 2 --out out --draws {}"
STUDY = """
seed = 1
chains = 2
warmup = 2
draws = {}
metrics = ["n_clusters"]
[scenarios.apart]
replicates = 2
means = [0, 6]
variances = 1
weights = [[1, 0], [0, 1]]
sizes = 5
[models.hmfm]
"""
CARD = "cuda (emulator 0, sm_80)"
LARGE = Work(core_seconds=1e5, pieces=10_000)


def untouched():
    pytest.fail("the driver was asked")


def fit_work(chains, groups, rows, sweeps):
    data = bnp.Dataset(np.random.default_rng(0).normal(size=groups * rows), np.arange(groups).repeat(rows))
    return Work.of([FitPlan(bnp.Model(), data, Settings(seed=1, chains=chains, warmup=0, draws=sweeps))])


def study_work(replicates, sweeps):
    scenario = {"replicates": replicates, "means": [0], "variances": 1, "weights": [[1], [1]], "sizes": 300}
    study = bnp.Study({"a": scenario}, {"hmfm": {}}, seed=1, warmup=sweeps, draws=100, metrics=["n_clusters"])
    return work_of(study._design, study._pilot())


@pytest.mark.parametrize(
    ("work", "cores", "cards", "wanted"),
    [
        (partial(fit_work, 4, 2, 300, 2000), 1, None, False),
        (partial(fit_work, 4, 2, 300, 10**6), 1, None, False),  # long, but four warps leave a card idle
        (partial(fit_work, 4000, 2, 300, 10**4), 8, 1, True),
        (partial(fit_work, 4, 100, 1000, 100), 2, None, False),  # over before a card has started
        (partial(fit_work, 4, 100, 1000, 10**5), 2, 1, True),
        (partial(study_work, 20, 2000), 2, None, False),
        (partial(study_work, 10_000, 20_000), 8, 1, True),
        (partial(study_work, 10_000, 20_000), 128, 1, False),
        (partial(study_work, 10_000, 20_000), 128, 8, True),
    ],
)
def test_the_size_of_the_job_and_of_the_machine_decide(work, cores, cards, wanted):
    assert takes_gpus(work, None, cores, partial(Gpus, cards) if cards else untouched)[0] == wanted


@pytest.fixture(params=["fit", "study"])
def run(request, tmp_path, monkeypatch, capsys):
    """Runs or extends a tiny job, and gives what it said."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(report, "MOST_METRICS", 0)
    Path("data.csv").write_text("y,g\n0.1,a\n0.7,a\n2.5,b\n")

    def run(draws, *flags):
        Path("study.toml").write_text(STUDY.format(draws))
        words = FIT.format(draws) if request.param == "fit" else "study study.toml --out out"
        assert main([*words.split(), "--workers", "1", *flags]) == 0
        return capsys.readouterr().err

    return run


def make_cards_cheap(monkeypatch):
    for name in ("START_SECONDS", "LAUNCH_SECONDS", "WARP_SLOWNESS"):
        monkeypatch.setattr(costs, name, 0)


def test_a_small_job_leaves_the_driver_alone_and_then_stays_on_the_cpu(run, monkeypatch):
    monkeypatch.setattr(devices, "driver_version", untouched)
    assert "), with 1 thread, since a GPU would not speed up this job" in run(4)
    make_cards_cheap(monkeypatch)
    assert "), with 1 thread, as when the run began" in run(8)


def test_a_job_that_gains_takes_the_gpu_and_keeps_it_while_it_is_there(run, monkeypatch):
    with emulated_gpu() as device:
        with monkeypatch.context() as patch:
            make_cards_cheap(patch)
            assert f"{CARD}, with 1 thread, since the job is modelled as" in run(4)
        assert device.launched["record_draw_stage"] == 4  # all chains are one batch
        assert f"{CARD}, with 1 thread, as when the run began" in run(8)
        assert device.launched["record_draw_stage"] == 8
    monkeypatch.setattr(devices, "driver_version", lambda: 0)
    said = run(12)
    assert "warning: the run began on a GPU, but the CPU is used: there is no NVIDIA driver" in said
    assert "not those of an unbroken run" in said


def test_a_named_backend_needs_no_reason_and_is_obeyed(run):
    assert "with 1 thread\n" in run(4, "--backend", "cpu")
    with emulated_gpu():
        assert f"goes on on {CARD}" in run(8, "--backend", "cuda")


def test_a_driver_that_a_large_job_cannot_use_is_warned_of(monkeypatch):
    monkeypatch.setattr(devices, "driver_version", lambda: 12040)
    monkeypatch.setitem(sys.modules, "cupy", None)
    with (
        pytest.warns(UserWarning, match="an NVIDIA driver, but the CPU is used: CuPy is not installed"),
        Request().open(lambda: LARGE) as pool,
    ):
        assert pool.summary.endswith("since there is no GPU to use")


def test_a_scheduler_is_judged_by_its_workers(monkeypatch):
    """Two of them, in this process, which share one card."""

    def summary(work, earlier=None):
        node._checked.cache_clear()
        with Request(client=client).open(lambda: work, earlier) as pool:
            return pool.summary

    options = {
        "processes": False,
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with distributed.Client(
        host="127.0.0.1", protocol="tcp", n_workers=2, threads_per_worker=1, set_as_default=False, **options
    ) as client:
        with emulated_gpu():
            figures = "modelled as 50,000 s on the CPU and 1,260 s on the GPU"
            assert summary(LARGE) == f"backend: {CARD}, with 2 workers, since the job is {figures}"
            assert summary(Work(), CARD) == f"backend: {CARD}, with 2 workers, as when the run began"
        monkeypatch.setattr(devices, "driver_version", lambda: 0)
        assert summary(LARGE).endswith("with 2 workers, since there is no GPU to use")
        with pytest.warns(UserWarning) as warned:
            assert summary(Work(), CARD).startswith("backend: cpu")
        assert any("there is no NVIDIA driver" in str(one.message) for one in warned)
        monkeypatch.setattr(devices, "driver_version", untouched)
        assert summary(Work()).endswith("since a GPU would not speed up this job")
