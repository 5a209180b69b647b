"""A study's task: it simulates, samples and scores one pack of fits, and stores them."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from gpubnp.engine.run import CheckpointClock, Run, batches
from gpubnp.engine.workers.worker import Stopped, Worker
from gpubnp.errors import InputError
from gpubnp.samplers.plan import ChainSet
from gpubnp.store import checkpoints
from gpubnp.store.lock import Lease
from gpubnp.store.trace import Trace
from gpubnp.studies.planning.design import Design
from gpubnp.studies.planning.packing import Pack, alone, fits_of
from gpubnp.studies.planning.pilot import cause_of
from gpubnp.studies.storage.layout import Outcome, PackFiles
from gpubnp.studies.storage.pack_fits import PackFit, encode_pack_fits, stored_progress

CHECKPOINT_SECONDS = 5.0  # most packs of short fits are over by then


class _StoreFailed(Exception):
    """Carries an error of the store past the handlers for those of a fit."""


def set_up(design: Design, pack: Pack) -> list[PackFit]:
    pack_fits, simulate = [], lru_cache(1)(lambda name, i: design.scenarios[name].simulate(design.seed, i))
    for scenario, method, replicate in fits_of(pack):
        pack_fits.append(pack_fit := PackFit(scenario, method, replicate))
        try:
            simulated = simulate(scenario, replicate)
            plan, pack_fit.truth = design.methods[method].plan_fit(scenario, replicate, simulated)
            plan.values  # noqa: B018 - so that an error in making them is this fit's alone
            pack_fit.chain_set = ChainSet(plan, range(plan.settings.chains))
        except Exception as error:
            pack_fit.outcome = cause_of(error)
    return pack_fits


class Fitter:
    """Takes fits to their outcomes. `pause` is called between slices, with any run in progress."""

    def __init__(
        self, design: Design, worker: Worker, pause: Callable[[Sequence[PackFit], Run | None], None]
    ) -> None:
        self.design, self.worker, self.pause = design, worker, pause

    def fit(self, pack_fits: Sequence[PackFit]) -> None:
        for batch in self.batches(pack_fits):
            self.sample(batch)
            self.score(batch)
            self.pause([], None)

    def batches(self, pack_fits: Sequence[PackFit]) -> list[list[PackFit]]:
        todo = [pack_fit for pack_fit in pack_fits if pack_fit.outcome is None]
        indices = batches([one.chain_set for one in todo], [one.saved for one in todo], self.worker)
        return [[todo[i] for i in batch] for batch in indices]

    def sample(self, batch: list[PackFit]) -> None:
        self._isolating(self._sample, batch)

    def score(self, pack_fits: Sequence[PackFit]) -> None:
        self._isolating(self._score, [pack_fit for pack_fit in pack_fits if pack_fit.outcome is None])

    def _isolating(self, work: Callable[[list[PackFit]], None], pack_fits: list[PackFit]) -> None:
        """A batch that fails is halved until the fit at fault is alone."""
        try:
            if pack_fits:
                work(pack_fits)
            return
        except (Stopped, _StoreFailed):
            raise
        except Exception as error:
            cause = cause_of(error)
        if len(pack_fits) == 1:
            pack_fits[0].outcome = cause
        else:
            self._isolating(work, pack_fits[: len(pack_fits) // 2])
            self._isolating(work, pack_fits[len(pack_fits) // 2 :])

    def _sample(self, pack_fits: list[PackFit]) -> None:
        run = Run(self.worker, [one.chain_set for one in pack_fits], [one.saved for one in pack_fits])
        while not run.is_finished:
            run.advance()
            if not run.is_finished:
                self.pause(pack_fits, run)
        for pack_fit, saved in zip(pack_fits, run.saved(), strict=True):
            pack_fit.saved = saved

    def _score(self, pack_fits: list[PackFit]) -> None:
        traces = [Trace(one.chain_set.plan, one.saved.draws) for one in pack_fits if one.saved]
        with np.errstate(all="ignore"):
            found = self.design.metrics.score(traces, [one.truth for one in pack_fits], self.worker.backend)
        for pack_fit, scores in zip(pack_fits, found, strict=True):
            pack_fit.outcome = scores
            if not self.design.traces:
                pack_fit.saved = None
            pack_fit.shrink()


@dataclass(frozen=True)
class TrialTask:
    """Runs fits and keeps nothing, to learn whether they kill their worker."""

    design: Design
    pack: Pack

    def __call__(self, worker: Worker) -> None:
        def pause(pack_fits: Sequence[PackFit], run: Run | None) -> None:
            if worker.should_stop():
                raise Stopped

        Fitter(self.design, worker.silent(), pause).fit(set_up(self.design, self.pack))


@dataclass(frozen=True)
class PackTask:
    """It may run twice, even at once: both runs write the same files."""

    design: Design  # only as much of it as the pack needs
    pack: Pack
    goal: dict[str, Any]
    files: PackFiles
    lease: Lease
    fatal: Mapping[int, str] = field(default_factory=dict)  # by position, the fits that must not be tried

    def __call__(self, worker: Worker) -> int:
        """Gives the number of fits that failed."""
        self.lease.check()
        pack_fits = self._pack_fits()
        self._recall(pack_fits)
        worker.report_earlier(sum(pack_fit.sweeps_done for pack_fit in pack_fits))
        clock = CheckpointClock(CHECKPOINT_SECONDS)

        def pause(running: Sequence[PackFit], run: Run | None) -> None:
            stopping = worker.should_stop()
            if stopping or clock.is_due:
                with clock.saving():
                    self._checkpoint(pack_fits, dict(zip(running, run.saved() if run else [], strict=True)))
            if stopping:
                raise Stopped

        try:
            Fitter(self.design, worker, pause).fit(pack_fits)
        except _StoreFailed as failure:
            raise failure.args[0] from None
        outcomes: list[Outcome] = [pack_fit.outcome or {} for pack_fit in pack_fits]
        self.lease.check()
        if self.design.traces:
            self.files.folder.write(
                self.files.traces, encode_pack_fits(pack_fits, worker.backend.description)
            )
        self.files.write_outcomes(self.goal, outcomes)
        self.files.folder.remove(self.files.checkpoint)
        return sum(isinstance(outcome, str) for outcome in outcomes)

    def _pack_fits(self) -> list[PackFit]:
        if not self.fatal:
            return set_up(self.design, self.pack)
        return [
            PackFit(*fit, outcome=self.fatal[i]) if i in self.fatal else set_up(self.design, alone(*fit))[0]
            for i, fit in enumerate(fits_of(self.pack))
        ]

    def _recall(self, pack_fits: list[PackFit]) -> None:
        """Take up what earlier runs left: a checkpoint, or a pack that is to be extended or mended."""
        folder, progress = self.files.folder, {}
        scores: dict[int, Any] = dict(enumerate(self.files.read_outcomes(self.goal) or []))
        if content := self.design.traces and folder.read(self.files.traces):
            with suppress(InputError):  # it is damaged, and a new start leads to the same draws
                progress = stored_progress(content)
        states, notes = checkpoints.decode(folder.read(self.files.checkpoint))
        if notes:
            progress |= {int(i): (saved, notes["state_every"][i]) for i, saved in states.items()}
            scores |= {int(i): one for i, one in notes["scores"].items() if notes["goal"] == self.goal}
        for i, pack_fit in enumerate(pack_fits):
            if pack_fit.outcome is None:
                if i in progress:
                    pack_fit.resume(*progress[i])
                if isinstance(scores.get(i), dict) and (pack_fit.is_sampled or not self.design.traces):
                    pack_fit.outcome = scores[i]
                    pack_fit.shrink()

    def _checkpoint(self, pack_fits: list[PackFit], running: Mapping[PackFit, checkpoints.Saved]) -> None:
        states = {str(i): saved for i, one in enumerate(pack_fits) if (saved := running.get(one, one.saved))}
        notes = {
            "goal": self.goal,
            "state_every": {i: pack_fits[int(i)].chain_set.plan.state_every for i in states},
            "scores": {i: one.outcome for i, one in enumerate(pack_fits) if isinstance(one.outcome, dict)},
        }
        try:
            self.lease.check()
            self.files.folder.write(self.files.checkpoint, checkpoints.encode(states, notes))
        except Exception as error:
            raise _StoreFailed(error) from None
