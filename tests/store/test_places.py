"""Odd names, folders that are not empty, and an S3 server on loopback."""

import os
import threading
import uuid

import pytest

import gpubnp as bnp
from gpubnp.analysis.report import fit_report
from gpubnp.analysis.report.page import page
from gpubnp.cli import main
from gpubnp.store import lock, remote
from gpubnp.store.folder import Folder
from tests.support.runs import assert_same_draws, contents, some_data, some_study, wait_for

SETTINGS = {"chains": 1, "warmup": 10, "draws": 10, "seed": 1, "workers": 1}


def fit(place=None, **changes):
    return bnp.sample(bnp.Model(), some_data(), store=place, **SETTINGS | changes)


@pytest.mark.parametrize("name", ["a::b.zarr", "run[1]*", "memory://odd/a::run[1]"])
def test_a_place_is_taken_as_typed(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit(name)
    assert_same_draws(bnp.open(name), fit())
    assert os.listdir() == [name] * ("://" not in name)


@pytest.mark.parametrize("name", ["thesis.partial", "writer.json"])
def test_a_users_own_file_is_kept(name, tmp_path):
    (tmp_path / name).write_text('{"name": "mine"}')
    before = contents(tmp_path)
    for run in (fit, some_study().run):
        with pytest.raises(bnp.InputError, match="it already exists"):
            run(tmp_path)
    assert contents(tmp_path) == before


def test_only_what_a_killed_writer_left_is_cleared(tmp_path):
    left = tmp_path / f"zarr.json.{'0a' * 8}.partial"
    left.touch()
    fit(tmp_path)
    (tmp_path / "notes.partial").touch()
    fit(tmp_path, draws=11)
    assert [path.name for path in tmp_path.glob("*.partial")] == ["notes.partial"]


class Server:
    """moto's S3, which fails the requests for which `fails` is true."""

    def __init__(self):
        from moto.server import DomainDispatcherApplication, create_backend_app
        from werkzeug.serving import WSGIRequestHandler, make_server

        class Quiet(WSGIRequestHandler):
            def log(self, *_):
                pass

        self.fails, self.n_failed, moto = lambda: False, 0, DomainDispatcherApplication(create_backend_app)

        def application(environment, respond):
            if not self.fails():
                return moto(environment, respond)
            self.n_failed += 1
            respond("502 Bad Gateway", [("Content-Length", "0")])
            return []

        self.http = make_server("127.0.0.1", 0, application, threaded=True, request_handler=Quiet)
        threading.Thread(target=self.http.serve_forever, args=[0.05], daemon=True).start()

    def stop(self):
        self.http.shutdown()
        self.http.server_close()


@pytest.fixture
def s3(monkeypatch, tmp_path):
    pytest.importorskip("moto")
    s3fs, server = pytest.importorskip("s3fs"), Server()
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.http.port}",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_MAX_ATTEMPTS": "1",  # so that the retries are gpubnp's
        "NO_PROXY": "127.0.0.1",
        **dict.fromkeys(
            ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"), str(tmp_path / "none")
        ),
    }.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
    monkeypatch.setattr(remote, "FIRST_PAUSE", 0.01)
    s3fs.S3FileSystem.clear_instance_cache()
    server.url = f"s3://{uuid.uuid4().hex}"
    s3fs.S3FileSystem().mkdir(server.url)
    yield server
    s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


def test_a_fit_and_a_study_outlast_the_errors_of_an_object_store(s3, tmp_path):
    requests = iter(range(10**9))
    s3.fails = lambda: next(requests) % 40 < 2
    url = f"{s3.url}/run[1]"
    fit(url, draws=5)
    assert_same_draws(fit(url, state_every=1), fit())
    Folder.at(url).remove("states/mean/c/0/0/0")
    with pytest.raises(bnp.InputError, match="states/mean/c/0/0/0 is missing"):
        bnp.open(url)
    tables = [some_study().run(out, workers=1).table() for out in (f"{s3.url}/study[1]", tmp_path)]
    assert tables[0].equals(tables[1]) and s3.n_failed > 4
    assert sorted(Folder.at(s3.url).names()) == ["run[1]", "study[1]"]


def test_a_report_is_written_to_a_url_and_replaces_no_other_file(s3, monkeypatch):
    monkeypatch.setattr(fit_report, "report", lambda *_: page("a fit"))
    bucket, found = Folder.at(s3.url), fit()
    for _ in range(2):
        found.report(f"{s3.url}/fit[1].html")
    assert bucket.read("fit[1].html") == page("a fit").encode()
    bucket.write("data.csv", b"y")
    with pytest.raises(bnp.InputError, match="is not a report"):
        found.report(f"{s3.url}/data.csv")


def test_the_lease_outlasts_an_outage(s3, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.01)
    monkeypatch.setattr(remote, "RETRY_SECONDS", 0)
    with lock.claim(folder := Folder.at(f"{s3.url}/fit"), ""):
        s3.fails = lambda: True
        wait_for(lambda: s3.n_failed > 3, seconds=30)
        s3.fails = lambda: False
        first = folder.read(lock.LEASE_FILE)
        wait_for(lambda: folder.read(lock.LEASE_FILE) != first, seconds=30)


@pytest.mark.parametrize("trouble", ["kept failing", "refuses access"])
def test_a_store_that_is_down_or_has_no_keys_costs_one_line(trouble, s3, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(remote, "RETRY_SECONDS", 0.3)
    if trouble == "kept failing":
        s3.stop()
    else:
        monkeypatch.delenv("AWS_ACCESS_KEY_ID")
        monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
        pytest.importorskip("s3fs").S3FileSystem.clear_instance_cache()
    (table := tmp_path / "data.csv").write_text("y\n1.5\n2.25\n7.125\n")
    for words in (["fit", str(table), "--value", "y", "--out"], ["summary"]):
        assert main([*words, f"{s3.url}/fit"]) == 1
        (line,) = capsys.readouterr().err.splitlines()
        assert f"{s3.url} {trouble}" in line
