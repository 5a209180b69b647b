"""The host works on some of a pack's fits while the card has others. Events show it, and no times."""

import threading

import pytest

from gpubnp.engine.batch import Batch
from gpubnp.studies.reporting import report
from gpubnp.studies.running import task
from tests.cuda.emulator import emulated_gpu
from tests.support.runs import some_study

PATIENCE = 60
STUDY = some_study(replicates=6, chains=1, warmup=4, draws=6)


@pytest.fixture(autouse=True)
def _lots_of_two(monkeypatch):
    monkeypatch.setattr(task, "LEAST_LOT", 2)
    monkeypatch.setattr(report, "MOST_METRICS", 0)


def scores(out):
    with emulated_gpu():
        return STUDY.run(out, backend="cuda", workers=1).table()


def test_one_lot_is_scored_and_one_set_up_while_the_card_has_a_third(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(task, "LEAST_LOT", 6)
        at_once = scores(tmp_path / "at once")
    # Each of the three waits for the other two, so they pass only if all are under way on separate threads.
    meeting, met = threading.Barrier(3, timeout=PATIENCE), []
    prepare, score, wanted_atoms = task.prepare, task.Fitter._score, Batch.wanted_atoms

    def meet(what, replicate, its_turn):
        if replicate == its_turn and what not in met:
            meeting.wait()
            met.append(what)

    def preparing(design, lot):
        meet("set-up", lot[0].replicate, 4)
        prepare(design, lot)

    def waiting_for_sweeps(batch):
        meet("sweeps", batch.memory.chain_sets[0].plan.stream[-1], 2)
        return wanted_atoms(batch)

    def scoring(fitter, lot):
        meet("scoring", lot[0].replicate, 0)
        score(fitter, lot)

    monkeypatch.setattr(task, "prepare", preparing)
    monkeypatch.setattr(Batch, "wanted_atoms", waiting_for_sweeps)
    monkeypatch.setattr(task.Fitter, "_score", scoring)
    assert scores(tmp_path / "in lots").equals(at_once)
    assert sorted(met) == ["scoring", "set-up", "sweeps"]
    assert at_once.error.isna().all()


def test_a_fit_whose_scoring_fails_on_another_thread_fails_alone(tmp_path, monkeypatch):
    score, short_of_memory = task.Fitter._score, [0]

    def scoring(fitter, lot):
        if lot[0].replicate in short_of_memory:  # but only once
            short_of_memory.clear()
            raise MemoryError
        score(fitter, [one for one in lot if 1 / (one.replicate - 3)])

    monkeypatch.setattr(task.Fitter, "_score", scoring)
    found = scores(tmp_path)
    assert found.error.fillna("").tolist() == ["", "", "", "ZeroDivisionError: division by zero", "", ""]
    assert found.ari.notna().sum() == 5
