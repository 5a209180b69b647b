"""Workers that are ended, that join late, or that cannot be started."""

import multiprocessing
import os
import signal
import time

import dask
import distributed
import pytest

import gpubnp as bnp
from gpubnp.engine import run
from gpubnp.engine.workers import clients
from gpubnp.engine.workers.cluster import ClusterPool
from gpubnp.engine.workers.progress import Progress
from gpubnp.engine.workers.termination import TERMINATION
from gpubnp.store import checkpoints, lock
from gpubnp.store.folder import Folder
from gpubnp.studies.planning import packing
from gpubnp.studies.reporting import report
from tests.support.runs import assert_same_draws, command, some_data, some_study, wait_for

SLICE = 10  # sweeps


class TimeLimit(distributed.WorkerPlugin):
    """Ends each of the first workers after two slices: by SIGTERM, or by SIGKILL after a checkpoint."""

    def __init__(self, log, ends):
        self.log, self.ends = log, ends

    def setup(self, worker):
        advance, slices, ended = run.Run.advance, [], self.log.read_text().count("end")
        is_sudden = ended % 2 == 1
        run.CheckpointClock.is_due = is_sudden

        def note(word):
            with self.log.open("a") as log:
                print(word, file=log)

        def limited(one):
            if len(slices) == 2 and ended < self.ends and is_sudden:
                note("end")
                os.kill(os.getpid(), signal.SIGKILL)
            one._slice, start = SLICE, one.sweep
            advance(one)
            slices.append(one.sweep - start)
            note(slices[-1] * one._runner.memory.n_chains)
            if len(slices) == 2 and ended < self.ends and not is_sudden:
                note("end")
                os.kill(os.getpid(), signal.SIGTERM)
                wait_for(lambda: TERMINATION.is_asked, seconds=60)

        run.Run.advance = limited


def ends_and_sweeps(log):
    words = log.read_text().split()
    return words.count("end"), sum(int(word) for word in words if word != "end")


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr(report, "MOST_METRICS", 0)


@pytest.fixture
def quick_restarts():
    """New workers are forked from a process that has made their imports."""
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        distributed.utils.get_mp_context().set_forkserver_preload([__name__, "gpubnp.studies.running.task"])
        yield


@pytest.mark.filterwarnings("ignore:the scheduler")
def test_workers_that_are_ended_ten_times_in_a_row_cost_no_sweep(tmp_path, monkeypatch, quick_restarts):
    """The second pack waits on each worker that is lost, and Dask blames it too."""
    monkeypatch.setattr(packing, "MOST_FITS", 1)
    (log := tmp_path / "log").touch()
    study = some_study(replicates=2, warmup=100, draws=150)
    with clients.local_client(1) as client:
        client.register_plugin(TimeLimit(log, 10))
        results = study.run(tmp_path / "out", client=client)
    assert ends_and_sweeps(log) == (10, 2 * 2 * 250)
    unbroken = study.run(tmp_path / "unbroken", workers=1)
    assert results.table().equals(unbroken.table()) and results.table().error.isna().all()
    assert_same_draws(*(one.fit("apart", "hmfm", 0) for one in (results, unbroken)))


@pytest.mark.filterwarnings("ignore:the scheduler")
def test_a_fit_that_has_advanced_is_not_a_crash(tmp_path, quick_restarts):
    (log := tmp_path / "log").touch()
    settings = {"chains": 1, "warmup": 25, "draws": 30, "seed": 1}
    with clients.local_client(1) as client:
        client.cluster.scheduler.allowed_failures = 0  # each end costs the start of a process
        client.register_plugin(TimeLimit(log, 2))
        fit = bnp.sample(bnp.Model(), some_data(), store=tmp_path / "fit.zarr", client=client, **settings)
    assert ends_and_sweeps(log) == (2, 55)
    assert_same_draws(fit, bnp.sample(bnp.Model(), some_data(), **settings))


def test_a_late_worker_that_cannot_see_the_store_is_named_and_left_out():
    """Only this process sees `memory://`: the first worker runs in it, and the late one does not."""

    def task(worker):
        time.sleep(0.05)
        return os.getpid()

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    options |= {"n_workers": 1, "threads_per_worker": 1, "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(processes=False, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        lock.claim(Folder.at("memory://late"), "") as lease,
    ):
        pool, found, first = ClusterPool(client, "cpu", lease), [], client.nthreads().keys()
        cluster.new_spec = cluster.new_spec | {"cls": distributed.Nanny}
        cluster.scale(2)
        client.wait_for_workers(2, timeout=120)
        (late,) = client.nthreads().keys() - first
        with pytest.warns(UserWarning, match=f"{late} is left out: cannot reach the store") as said:
            pool.run([task] * 12, Progress(False), lambda _, pid: found.append(pid))
    assert found == [os.getpid()] * 12 and len(said) == 1


def test_sigterm_to_the_whole_process_group_leaves_a_checkpoint(tmp_path):
    begun, out = tmp_path / "begun", tmp_path / "out"
    (tmp_path / "announcing.py").write_text(
        "import distributed, gpubnp, pathlib\n"
        "from gpubnp.engine.run import CheckpointClock\n"
        "def scenario(rng):\n"
        "    if distributed.Worker._instances:\n"
        "        CheckpointClock.is_due = False\n"
        f"        pathlib.Path({str(begun)!r}).touch()\n"
        "    return gpubnp.Dataset(rng.normal(size=50))\n"
    )
    (file := tmp_path / "study.toml").write_text(
        "seed = 1\nreplicates = 1\nchains = 1\nwarmup = 1_000_000_000\ndraws = 10\n"
        '[scenarios.a]\nfunction = "announcing:scenario"\n[models.hmfm]\n'
    )
    with command("study", file, "--out", out, "--workers", 2) as process:
        wait_for(begun.exists, process)
        os.killpg(process.pid, signal.SIGTERM)
        errors = process.communicate()[1]
    assert "gpubnp: stopped; the same command goes on from here\n" in errors, errors
    assert checkpoints.decode((out / "checkpoints/000000.npz").read_bytes())[0]["0"].checkpoint.sweep > 0


def run_a_study(out):
    report.MOST_METRICS = 0
    return len(some_study().run(out, workers=2).table())


def test_a_study_runs_inside_a_multiprocessing_pool(tmp_path):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply_async(run_a_study, [tmp_path]).get(timeout=300) == 4
