"""A study's task: it simulates, samples and scores one pack of fits, and stores them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from gpubnp import version
from gpubnp.analysis.diagnostics.stopping import round_after, worst_of
from gpubnp.engine.run import CheckpointClock, Run, batches, run_seconds
from gpubnp.engine.workers.worker import Stopped, Worker
from gpubnp.errors import InputError
from gpubnp.samplers.settings import MOST_SWEEPS
from gpubnp.store import checkpoints
from gpubnp.store.lock import Lease
from gpubnp.studies.functions import cause_of
from gpubnp.studies.planning.design import Design
from gpubnp.studies.planning.metrics import OF_TIME
from gpubnp.studies.planning.outside import Outside
from gpubnp.studies.planning.packing import Pack, fits_of
from gpubnp.studies.running.crew import Crew, crew_of
from gpubnp.studies.running.set_up import prepare
from gpubnp.studies.storage.layout import Outcome, PackFiles
from gpubnp.studies.storage.pack_fits import PackFit, stored_progress, write_pack_fits

CHECKPOINT_SECONDS, GPU_CHECKPOINT_SECONDS = 5.0, 20.0  # most packs of short fits are over by then
# A pack goes through in lots. A GPU takes as long for a few chains as for thousands, so the longer the
# chains, the more fits it takes for the host's work on a lot to outlast the card's.
LEAST_LOT, SWEEPS_PER_FIT = 256, 8
T = TypeVar("T")
_Progress = dict[int, tuple[checkpoints.Saved, dict[str, Any]]]  # by position, with each fit's notes


class _StoreFailed(Exception):
    """Carries an error of the store past the handlers for those of a fit."""


class Fitter:
    """Takes fits to their outcomes. `pause` is called between slices, with any run in progress."""

    def __init__(
        self,
        design: Design,
        worker: Worker,
        pause: Callable[[Sequence[PackFit], Run | None], None],
        crew: Crew | None = None,
    ) -> None:
        self.design, self.worker, self.pause = design, worker.silent(), pause
        self._report = worker.report  # a study's progress is in fits, since not all have a known length
        self.crew = crew or Crew(worker)
        self._handed: dict[PackFit, None] = {}  # to the crew, to be scored

    def fit(self, pack_fits: Sequence[PackFit], least: int = 1) -> None:
        """Batches of fewer than `least` fits are left for `finish`, and so is a crew's scoring."""
        for pack_fit in pack_fits:
            if pack_fit.data is not None and pack_fit.outcome is None:
                self._isolating(self._call_outside, [pack_fit])
                self._report(1)
                self.pause([], None)
        # Each turn is a round of the fits that have `ess`.
        while due := [batch for batch in self.batches(pack_fits) if len(batch) >= least]:
            for batch in due:
                self.sample(batch)
                sampled = sum(one.share_done for one in batch if one.outcome is None)
                for pack_fit in batch:
                    self._isolating(self._go_on, [pack_fit])
                left = [one for one in batch if one.outcome is None and one.is_sampled]
                if left and self.crew.offer(partial(self._score, left)):
                    self._handed |= dict.fromkeys(left)
                else:
                    self.score(left)
                self._report(len(left) - sampled)
                self.pause([], None)

    def finish(self, pack_fits: Sequence[PackFit]) -> None:
        """What failed with the crew is tried here, where the fit at fault is found and the card is free."""
        self.fit(pack_fits)
        self.crew.settle()
        self.score(list(self._handed))
        self._handed.clear()

    def batches(self, pack_fits: Sequence[PackFit]) -> list[list[PackFit]]:
        """On a core, fits that are timed share a batch only with those of their own scenario and model."""
        apart = self.design.metrics.wants(*OF_TIME) and not self.worker.has_gpu
        alike = defaultdict(list)
        for one in pack_fits:
            if one.outcome is None and one.data is None and one not in self._handed:
                alike[apart and (one.scenario, one.method)].append(one)
        return [
            [todo[i] for i in batch]
            for todo in alike.values()
            for batch in batches([one.chain_set for one in todo], [one.saved for one in todo], self.worker)
        ]

    def sample(self, batch: list[PackFit]) -> None:
        self._isolating(self._sample, [one for one in batch if not one.is_sampled])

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
        self.worker.backend.check()
        if self.crew.settle():  # which may have held the memory that was wanted
            self._isolating(work, pack_fits)
        elif len(pack_fits) == 1:
            pack_fits[0].outcome = cause
        else:
            self._isolating(work, pack_fits[: len(pack_fits) // 2])
            self._isolating(work, pack_fits[len(pack_fits) // 2 :])

    def _sample(self, pack_fits: list[PackFit]) -> None:
        began, costs = perf_counter(), np.array([run_seconds(one.chain_set) for one in pack_fits])
        run = Run(
            self.worker, [one.chain_set for one in pack_fits], [one.saved for one in pack_fits], narrow=True
        )
        n_fixed = sum(not one.chain_set.plan.settings.ess for one in pack_fits)
        while not run.is_finished:
            start = run.sweep
            run.advance()
            shares = (perf_counter() - began) * costs / costs.sum()
            for pack_fit, seconds in zip(pack_fits, shares.tolist(), strict=True):
                pack_fit.seconds += seconds
            self._report(n_fixed * (run.sweep - start) / run.settings.sweeps)
            if not run.is_finished:
                self.pause(pack_fits, run)
            began = perf_counter()
        for pack_fit, saved in zip(pack_fits, run.saved(), strict=True):
            pack_fit.saved = saved

    def _go_on(self, pack_fits: list[PackFit]) -> None:
        for one in pack_fits:
            if one.outcome is None and one.saved and one.chain_set.plan.settings.ess:
                trace = one.trace
                if later := round_after(trace, worst_of(trace)):
                    one.start_round(later)

    def _call_outside(self, pack_fits: list[PackFit]) -> None:
        (one,), metrics = pack_fits, self.design.metrics
        method, began = self.design.methods[one.method], perf_counter()
        assert isinstance(method, Outside)
        fit = method.call(one.scenario, one.replicate, one.data)
        one.seconds = perf_counter() - began
        with np.errstate(all="ignore"):
            one.outcome = metrics.timed(metrics.score_outside(fit, one.truth), one.seconds)

    def _score(self, pack_fits: list[PackFit]) -> None:
        traces = [one.trace for one in pack_fits]
        with np.errstate(all="ignore"):
            found = self.design.metrics.score(traces, [one.truth for one in pack_fits], self.crew.backend)
        for pack_fit, scores in zip(pack_fits, found, strict=True):
            pack_fit.outcome = self.design.metrics.timed(scores, pack_fit.seconds)
            if not self.design.traces:
                pack_fit.saved = None
            pack_fit.shrink()


@dataclass(frozen=True)
class PackTask:
    """It may run twice, even at once: both runs write the same draws and scores, but for the times."""

    design: Design  # only as much of it as the pack needs
    pack: Pack
    goal: dict[str, Any]
    files: PackFiles
    lease: Lease
    fatal: Mapping[int, str] = field(default_factory=dict)  # by position, the fits that must not be tried
    is_wary: bool = False  # one fit at a time, so that the one which kills a worker is known

    def __call__(self, worker: Worker) -> int:
        """Gives the number of fits that failed."""
        self.lease.check()
        pack_fits = [PackFit(*fit, outcome=self.fatal.get(i)) for i, fit in enumerate(fits_of(self.pack))]
        seconds = GPU_CHECKPOINT_SECONDS if worker.has_gpu else CHECKPOINT_SECONDS
        clock = CheckpointClock(0 if self.is_wary else seconds)

        def pause(running: Sequence[PackFit], run: Run | None) -> None:
            stopping = worker.should_stop()
            if stopping or clock.is_due:
                with clock.saving():
                    states = dict(zip(running, run.saved() if run else [], strict=True))
                    worker.report_saved(self._checkpoint(pack_fits, states))
            if stopping:
                raise Stopped

        # The user's functions need not be safe on threads, and times should not include other work.
        may_overlap = not (self.is_wary or self.design.has_own_scoring or self.design.metrics.wants(*OF_TIME))
        with crew_of(worker, may_overlap) as crew:
            fitter = Fitter(self.design, worker, pause, crew)
            try:
                for lot in self._lots(pack_fits, crew):
                    worker.report_earlier(sum(pack_fit.share_done for pack_fit in lot))
                    for some in ([one] for one in self._watched(lot)) if self.is_wary else [lot]:
                        # A GPU takes the odd fits of all lots together.
                        fitter.fit(some, len(some) // 4 * worker.has_gpu)
                fitter.finish(pack_fits)
            except _StoreFailed as failure:
                raise failure.args[0] from None
            outcomes: list[Outcome] = [pack_fit.outcome or {} for pack_fit in pack_fits]
            self.lease.check()
            if self.design.traces:
                with self.files.folder.writing(self.files.traces) as file:
                    write_pack_fits(file, pack_fits, worker.backend.description, crew.map)
        makers = {one.saved.checkpoint.version for one in pack_fits if one.saved} - {version.__version__}
        self.files.write_outcomes(self.goal, outcomes, min(makers, default=version.__version__))
        self.files.folder.remove(self.files.checkpoint)
        return sum(isinstance(outcome, str) for outcome in outcomes)

    def _lots(self, pack_fits: list[PackFit], crew: Crew) -> Iterator[list[PackFit]]:
        """Each is set up. Earlier work is taken up for all at once, so that no checkpoint loses any of it."""
        progress, scores = self._earlier()
        if self.is_wary or progress or scores:
            for lot in ([one] for one in self._watched(pack_fits)) if self.is_wary else [pack_fits]:
                prepare(self.design, lot)
            self._take_up(pack_fits, progress, scores)
            return iter([pack_fits])
        every = [one.settings for one in self.design.methods.values() if not isinstance(one, Outside)]
        sweeps = max((MOST_SWEEPS if settings.ess else settings.sweeps for settings in every), default=0)
        count = max(1, len(pack_fits) // max(LEAST_LOT, sweeps // SWEEPS_PER_FIT))
        size = -(-len(pack_fits) // count)
        lots = [pack_fits[first : first + size] for first in range(0, len(pack_fits), size)]
        return crew.ahead(partial(prepare, self.design), lots)

    def _watched(self, fits: Iterable[T]) -> Iterator[T]:
        for position, fit in enumerate(fits):
            self.files.folder.write(self.files.suspect, str(position).encode(), sync=False)
            yield fit
        self.files.folder.remove(self.files.suspect)

    def _earlier(self) -> tuple[_Progress, dict[int, Any]]:
        """What earlier runs left, with scores: a checkpoint, or a pack that is to be extended or mended."""
        folder, progress = self.files.folder, {}
        scores: dict[int, Any] = dict(enumerate(self.files.read_outcomes(self.goal) or []))
        if content := self.design.traces and folder.read(self.files.traces):
            with suppress(InputError):  # it is damaged, and a new start leads to the same draws
                progress = stored_progress(content)
        states, notes = checkpoints.decode(folder.read(self.files.checkpoint))
        if notes and notes.get("maker") == [version.__version__, self.files.number]:
            progress |= {int(i): (saved, notes["fits"][i]) for i, saved in states.items()}
            scores |= {int(i): one for i, one in notes["scores"].items() if notes["goal"] == self.goal}
        return progress, scores

    def _take_up(self, pack_fits: list[PackFit], progress: _Progress, scores: dict[int, Any]) -> None:
        for i, pack_fit in enumerate(pack_fits):
            if pack_fit.outcome is None:
                if i in progress:
                    pack_fit.resume(*progress[i])
                needs_draws = self.design.traces and pack_fit.data is None
                if isinstance(scores.get(i), dict) and (pack_fit.is_sampled or not needs_draws):
                    pack_fit.outcome = scores[i]
                    pack_fit.shrink()

    def _checkpoint(self, pack_fits: list[PackFit], running: Mapping[PackFit, checkpoints.Saved]) -> float:
        """Gives a number that grows with the work saved."""
        states = {str(i): saved for i, one in enumerate(pack_fits) if (saved := running.get(one, one.saved))}
        notes: dict[str, Any] = {
            "maker": [version.__version__, self.files.number],
            "goal": self.goal,
            "fits": {i: pack_fits[int(i)].notes for i in states},
            "scores": {i: one.outcome for i, one in enumerate(pack_fits) if isinstance(one.outcome, dict)},
        }
        try:
            self.lease.check()
            self.files.folder.write(self.files.checkpoint, checkpoints.encode(states, notes))
        except Exception as error:
            raise _StoreFailed(error) from None
        sweeps = sum(saved.checkpoint.sweep for i, saved in states.items() if int(i) not in notes["scores"])
        return len(notes["scores"]) + sweeps / MOST_SWEEPS
