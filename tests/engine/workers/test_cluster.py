"""A real scheduler, with worker processes on loopback."""

import os
import signal

import psutil
import pytest

import gpubnp as bnp
from gpubnp.cli import main
from gpubnp.engine.workers import clients
from gpubnp.engine.workers.cluster import TASKS_PER_SLOT, ClusterPool
from gpubnp.engine.workers.progress import Progress
from gpubnp.store.folder import Folder
from gpubnp.studies.reporting import report
from gpubnp.studies.running.driver import CRASH
from tests.support.runs import assert_same_draws, command, some_data, some_study, wait_for

STUDY = """
seed = 7
replicates = 64
chains = 2
warmup = 2000
draws = 100
metrics = ["lpml"]
[scenarios.a]
means = [-3, 0, 3]
variances = 1
weights = [[1, 1, 0], [0, 1, 4]]
sizes = 300
[models.hmfm]
"""


@pytest.fixture(scope="module")
def client():
    with clients.local_client(2) as client:
        yield client


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr(report, "MOST_METRICS", 0)


def test_a_local_cluster_listens_on_loopback_alone(client):
    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    sockets = [one for process in processes for one in process.net_connections() if one.status == "LISTEN"]
    assert len(sockets) >= 5
    assert {one.laddr.ip for one in sockets} == {"127.0.0.1"}


def test_a_cluster_gives_the_draws_that_threads_do(client, tmp_path):
    datasets, settings = [some_data(0), some_data(1, (4, 9))], {"warmup": 20, "draws": 30, "seed": 1}
    expected = bnp.sample(bnp.Model(), datasets, workers=1, **settings)
    for store in (None, tmp_path):
        fits = bnp.sample(bnp.Model(), datasets, client=client, store=store, **settings)
        for pair in zip(fits, expected, strict=True):
            assert_same_draws(*pair)


def test_few_tasks_are_in_flight(client):
    taken, waiting = [], []

    def tasks():
        for i in range(20):
            taken.append(i)
            yield lambda worker: None

    pool = ClusterPool(client, "cpu", None)
    pool.run(tasks(), Progress(False), lambda *_: waiting.append(len(taken) - len(waiting)))
    assert len(waiting) == 20
    assert max(waiting) == 2 * TASKS_PER_SLOT


def test_unfit_workers_are_found_before_anything_is_written(client, tmp_path, monkeypatch):
    url = f"memory://{tmp_path.name}"  # which only this process sees
    with pytest.raises(bnp.InputError, match=r"the worker at tcp://127.0.0.1:\d+: cannot reach the store"):
        some_study().run(url, client=client)
    assert not Folder.at(url).names()
    monkeypatch.setattr("gpubnp.version.__version__", "99")
    with pytest.raises(bnp.InputError, match=r"the worker at .* runs gpubnp .*, where this run needs 99"):
        bnp.sample(bnp.Model(), some_data(), client=client, store=tmp_path / "fit.zarr")
    assert not list(tmp_path.iterdir())


def test_a_killed_worker_and_then_a_killed_driver_change_no_result(client, tmp_path):
    (file := tmp_path / "study.toml").write_text(STUDY)
    out, study = tmp_path / "out", bnp.Study.from_file(file)
    words = ["study", str(file), "--out", str(out), "--scheduler", client.scheduler.address]

    def n_done():
        return len(list(out.glob("results/*.json")))

    with command(*words) as driver:
        wait_for(lambda: any(client.processing().values()), driver)
        busy = next(address for address, keys in client.processing().items() if keys)
        os.kill(client.run(os.getpid, workers=[busy])[busy], signal.SIGKILL)
        done = n_done()
        wait_for(lambda: n_done() > done, driver)
        driver.kill()
    with pytest.warns(UserWarning, match="unfinished"):
        assert 0 < len(bnp.open(out).table()) < 64
    assert main(words) == 0
    undisturbed = study.run(tmp_path / "undisturbed", workers=1)
    assert (out / "results.csv").read_text() == (tmp_path / "undisturbed/results.csv").read_text()
    for replicate in range(0, 64, 19):
        assert_same_draws(*(one.fit("a", "hmfm", replicate) for one in (bnp.open(out), undisturbed)))


def test_a_fit_that_kills_its_worker_is_recorded_and_the_rest_go_on(client, tmp_path):
    def deadly(rng, replicate):
        if replicate == 4:
            os._exit(1)
        return bnp.Dataset(rng.normal(size=9))

    client.wait_for_workers(2, timeout=120)
    client.cluster.scheduler.allowed_failures = 0  # each death costs the start of a process
    study = some_study(scenarios={"a": {"function": deadly}}, replicates=5)
    table = study.run(tmp_path, client=client).table()
    assert table.error.fillna("").tolist() == [""] * 4 + [CRASH]
    assert table.n_clusters[:4].notna().all()
