import json
import shutil
import warnings

import pytest

import gpubnp as bnp
from gpubnp.engine import runner
from gpubnp.engine.workers.worker import Stopped, Worker
from gpubnp.store import lock
from gpubnp.store.folder import Folder
from gpubnp.studies.planning import packing
from gpubnp.studies.running.task import Fitter
from tests.store.test_formats import unpack
from tests.support.runs import (
    APART,
    HARMS,
    assert_same_draws,
    contents,
    counting_sweeps,
    files_limited_to,
    some_study,
)

SIZE = {"replicates": 5, "draws": 300, "metrics": ["l1", "lpml", "cce", "ess"]}
SWEEPS = 5 * 2 * 320


def run(out, **changes):
    return some_study(**SIZE | changes).run(out, workers=1)


def table(out):
    return Folder.at(out).read("results.csv")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    run(out := tmp_path_factory.mktemp("unbroken"))
    return out


@pytest.mark.parametrize("traces", [True, False])
def test_an_interrupted_study_goes_on_inside_a_pack(traces, tmp_path, unbroken, monkeypatch):
    monkeypatch.setattr(packing, "MOST_FITS", 3)
    monkeypatch.setattr("gpubnp.engine.run.CPU_BATCH_SECONDS", 0)
    with counting_sweeps(100, fail_at=18) as before, pytest.raises(KeyboardInterrupt):
        run(tmp_path, traces=traces)
    assert table(tmp_path) is None
    with pytest.warns(UserWarning, match="unfinished"):
        partial = bnp.open(tmp_path)
    assert partial.table().replicate.tolist() == [0, 1, 2]
    assert "3 of its 5 fits are done" in partial.warnings()[0]
    with counting_sweeps() as after:
        results = run(tmp_path, traces=traces)
    assert sum(before) + sum(after) == SWEEPS
    assert table(tmp_path) == table(unbroken)
    assert not list(tmp_path.glob("checkpoints/*"))
    for replicate in (3, 4) if traces else ():
        assert_same_draws(*(one.fit("apart", "hmfm", replicate) for one in (results, bnp.open(unbroken))))


def test_a_task_that_is_asked_to_stop_saves_its_work(tmp_path, unbroken, monkeypatch):
    with counting_sweeps(100) as before, monkeypatch.context() as patch, pytest.raises(Stopped):
        patch.setattr(
            "gpubnp.engine.workers.threads.Worker", lambda *given: Worker(*given[:3], lambda: len(before) > 1)
        )
        run(tmp_path)
    with counting_sweeps() as after:
        run(tmp_path)
    assert sum(before) + sum(after) == SWEEPS
    assert table(tmp_path) == table(unbroken)


@pytest.mark.parametrize("fail_at", [None, 1])
def test_a_full_disk_stops_the_study_and_fails_no_fit(fail_at, tmp_path, unbroken):
    with (
        counting_sweeps(100, fail_at),
        files_limited_to(10_000),
        pytest.raises(OSError, match="same command"),
    ):
        run(tmp_path)
    assert not list(tmp_path.glob("results/*"))
    run(tmp_path)
    assert table(tmp_path) == table(unbroken)


def test_a_study_at_a_url_is_extended_to_what_one_run_gives(tmp_path, unbroken):
    url = f"memory://{tmp_path.name}/study"
    with counting_sweeps() as sweeps:
        run(url, replicates=2, draws=70)
        run(url, draws=70, metrics=[])
        run(url, metrics=[])
        results = run(url)
        run(url)
    assert sum(sweeps) == SWEEPS
    assert table(url) == table(unbroken)
    assert_same_draws(results.fit("apart", "hmfm", 1), bnp.open(unbroken / "apart/hmfm/1"))
    run(url, models={"hmfm": {}, "hdp": {"prior": "hdp", "draws": 5}})
    assert table(url).startswith(table(unbroken)) and table(url).count(b",hdp,") == 5


def test_a_study_of_metrics_alone_is_extended_by_running_again(tmp_path, unbroken):
    run(tmp_path, traces=False, draws=10)
    run(tmp_path, traces=False)
    assert table(tmp_path) == table(unbroken)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 2}, "seed is 1, not 2"),
        ({"traces": False}, "traces is True"),
        ({"warmup": 21}, "models.hmfm.warmup is 20, not 21"),
        ({"draws": 299}, "draws is 300, not 299"),
        ({"replicates": 4}, "replicates is 5, not 4"),
        ({"models": {"hmfm": {"prior": "hdp"}}}, "prior.name is 'hmfm', not 'hdp'"),
        ({"models": {"other": {}}}, r"has \[models.hmfm\] too"),
        ({"scenarios": {"apart": APART | {"means": [0, 5]}}}, r"apart.means is \[0, 4\], not \[0, 5\]"),
    ],
)
def test_another_study_is_refused_and_nothing_changes(changes, message, unbroken):
    before = contents(unbroken)
    with pytest.raises(bnp.InputError, match=message):
        run(unbroken, **changes)
    assert contents(unbroken) == before


def test_a_changed_function_a_second_writer_and_a_foreign_folder_are_refused(tmp_path):
    def study(scale):
        return some_study(scenarios={"own": {"function": lambda rng: bnp.Dataset(scale * rng.random(5))}})

    study(1).run(out := tmp_path / "out", workers=1)
    with pytest.raises(bnp.InputError, match="the scenario own gave other data"):
        study(2).run(out)
    with lock.claim(Folder.at(out), ""), pytest.raises(bnp.InputError, match="another run is writing"):
        study(1).run(out)
    with pytest.raises(bnp.InputError, match="not the folder of a study"):
        study(1).run(tmp_path)
    with pytest.raises(bnp.InputError, match="not the store of a fit"):
        study(1).sample("own", "hmfm", store=out)


def test_failing_fits_are_recorded_while_their_batch_goes_on_and_are_tried_again(
    tmp_path, unbroken, monkeypatch
):
    advance, score = runner.Runner.run_to, Fitter._score

    def failing_advance(self, *arguments):
        if any(block.plan.stream[-1] == 1 for block in self.chain_sets):
            raise MemoryError("one chain needs 1 TB")
        return advance(self, *arguments)

    def failing_score(self, pack_fits):
        score(self, [pack_fit for pack_fit in pack_fits if 1 / (pack_fit.replicate - 3)])

    with monkeypatch.context() as patch:
        patch.setattr(runner.Runner, "run_to", failing_advance)
        patch.setattr(Fitter, "_score", failing_score)
        found = run(tmp_path).table()
    causes = ["", "MemoryError: one chain needs 1 TB", "", "ZeroDivisionError: division by zero", ""]
    assert found.error.fillna("").tolist() == causes
    assert found.lpml[::2].tolist() == bnp.open(unbroken).table().lpml[::2].tolist()
    assert "1 TB" in (tmp_path / "report.html").read_text()
    with counting_sweeps() as sweeps:
        run(tmp_path)
    assert sum(sweeps) == SWEEPS / 5
    assert table(tmp_path) == table(unbroken)


def test_a_model_that_suits_no_replicate_is_foretold(tmp_path):
    with pytest.warns(UserWarning, match="likely to fail for the scenario apart with the model log"):
        found = run(tmp_path, models={"hmfm": {}, "log": {"likelihood": "lognormal"}}).table()
    assert found.error.notna().tolist() == [False] * 5 + [True] * 5


@pytest.mark.parametrize("harm", HARMS)
def test_each_lost_file_is_named_or_changes_nothing_and_is_mended(harm, tmp_path, unbroken, monkeypatch):
    monkeypatch.setattr("gpubnp.studies.reporting.report.MOST_METRICS", 0)
    out, expected = shutil.copytree(unbroken, tmp_path / "study"), bnp.open(unbroken)
    for name in map(str, contents(out)):
        HARMS[harm](out / name)
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            if name.startswith(("results/", "traces/")):
                with pytest.raises(bnp.InputError, match=f"{name} is .* mends it"):
                    bnp.open(out).fit("apart", "hmfm", 4)
            else:
                assert bnp.open(out).table().equals(expected.table())
            with counting_sweeps() as sweeps:
                results = run(out)
        if name.startswith(("results/", "traces/", "study.json")):
            assert any(f"{name} is" in str(one.message) for one in said)
        assert sum(sweeps) == SWEEPS * name.startswith("traces/")
        assert table(out) == table(unbroken) and contents(out).keys() == contents(unbroken).keys()
        assert_same_draws(*(one.fit("apart", "hmfm", 4) for one in (results, expected)))


def test_a_changed_score_is_found(tmp_path, unbroken):
    path = shutil.copytree(unbroken, tmp_path / "study") / "results/000000.json"
    path.write_text(path.read_text().replace('"lpml": -', '"lpml": -1'))
    with pytest.raises(bnp.InputError, match=r"results/000000\.json is cut short or altered"):
        bnp.open(tmp_path / "study").table()


def old_study(**changes):
    """As in format-1.zip."""
    return some_study(**{"replicates": 2, "draws": 6} | changes)


@pytest.mark.parametrize("harm", HARMS)
def test_a_lost_manifest_of_format_1_is_named_and_nothing_changes(harm, tmp_path):
    out = unpack(1, tmp_path) / "study"
    HARMS[harm](out / "study.json")
    before = contents(out)
    for action in (bnp.open, old_study().run):
        with pytest.raises(bnp.InputError, match=r"study\.json is .* keep the folder"):
            action(out)
    assert contents(out) == before


def test_a_study_of_the_last_release_keeps_its_packs_and_goes_on(tmp_path):
    out, kept = unpack(1, tmp_path / "a") / "study", bnp.open(unpack(1, tmp_path / "b") / "study")
    manifest = json.loads((out / "study.json").read_text())
    manifest["packs"].append([["apart", "hmfm", 2, 3]])
    manifest["scenarios"]["apart"]["replicates"] = 3
    (out / "study.json").write_text(json.dumps(manifest | {"status": "unfinished"}))
    (out / "checkpoints").mkdir(exist_ok=True)
    shutil.copy(tmp_path / "a/fit.zarr/checkpoints/0.npz", out / "checkpoints/000001.npz")
    with counting_sweeps() as sweeps, pytest.warns(UserWarning) as said:
        results = old_study(replicates=3).run(out, workers=1)
    assert any("begun by gpubnp 0.1.0" in str(one.message) for one in said)
    assert sum(sweeps) == 2 * 26
    assert results.table().n_clusters[:2].equals(kept.table().n_clusters)
    with pytest.raises(bnp.InputError, match=r"0\.1\.0 finished some of its fits"):
        old_study(replicates=3, draws=7).run(out, workers=1)
    with counting_sweeps() as sweeps, warnings.catch_warnings(action="ignore"):  # of another backend
        results = old_study(replicates=3, metrics=["lpml"]).run(out, workers=1)
    assert not sweeps and results.table().lpml.notna().all()
    assert_same_draws(*(one.fit("apart", "hmfm", 1) for one in (results, kept)))
    with pytest.raises(bnp.InputError, match=r"0\.1\.0 finished some of its fits"):
        old_study(replicates=3, metrics=["lpml"], draws=7).run(out, workers=1)
