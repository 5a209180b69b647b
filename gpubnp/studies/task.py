"""A study's task: it simulates, samples and scores one pack of fits, and stores them."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from gpubnp.errors import InputError
from gpubnp.sampling.memory import Block
from gpubnp.sampling.run import CheckpointClock, Run, batches
from gpubnp.studies.design import Design
from gpubnp.studies.members import Member, encode_members, stored_progress
from gpubnp.studies.packing import Pack, alone, fits_of
from gpubnp.studies.store import Outcome, PackFiles
from gpubnp.studies.survey import cause_of
from gpubnp.traces import checkpoints
from gpubnp.traces.lock import Lease
from gpubnp.traces.trace import Trace
from gpubnp.workers.worker import Stopped, Worker

CHECKPOINT_SECONDS = 5.0  # most packs of short fits are over by then


class _StoreFailed(Exception):
    """Carries an error of the store past the handlers for those of a fit."""


def set_up(design: Design, pack: Pack) -> list[Member]:
    members, simulate = [], lru_cache(1)(lambda name, i: design.scenarios[name].simulate(design.seed, i))
    for scenario, method, replicate in fits_of(pack):
        members.append(member := Member(scenario, method, replicate))
        try:
            simulated = simulate(scenario, replicate)
            problem, member.truth = design.methods[method].pose(scenario, replicate, simulated)
            problem.values  # noqa: B018 - so that an error in making them is this fit's alone
            member.block = Block(problem, range(problem.settings.chains))
        except Exception as error:
            member.outcome = cause_of(error)
    return members


class Fitter:
    """Takes members to their outcomes. `pause` is called between slices, with any run in progress."""

    def __init__(
        self, design: Design, worker: Worker, pause: Callable[[Sequence[Member], Run | None], None]
    ) -> None:
        self.design, self.worker, self.pause = design, worker, pause

    def fit(self, members: Sequence[Member]) -> None:
        for batch in self.batches(members):
            self.sample(batch)
            self.score(batch)
            self.pause([], None)

    def batches(self, members: Sequence[Member]) -> list[list[Member]]:
        todo = [member for member in members if member.outcome is None]
        indices = batches([one.block for one in todo], [one.saved for one in todo], self.worker)
        return [[todo[i] for i in batch] for batch in indices]

    def sample(self, batch: list[Member]) -> None:
        self._isolating(self._sample, batch)

    def score(self, members: Sequence[Member]) -> None:
        self._isolating(self._score, [member for member in members if member.outcome is None])

    def _isolating(self, work: Callable[[list[Member]], None], members: list[Member]) -> None:
        """A batch that fails is halved until the fit at fault is alone."""
        try:
            if members:
                work(members)
            return
        except (Stopped, _StoreFailed):
            raise
        except Exception as error:
            cause = cause_of(error)
        if len(members) == 1:
            members[0].outcome = cause
        else:
            self._isolating(work, members[: len(members) // 2])
            self._isolating(work, members[len(members) // 2 :])

    def _sample(self, members: list[Member]) -> None:
        run = Run(self.worker, [one.block for one in members], [one.saved for one in members])
        while not run.is_finished:
            run.advance()
            if not run.is_finished:
                self.pause(members, run)
        for member, saved in zip(members, run.saved(), strict=True):
            member.saved = saved

    def _score(self, members: list[Member]) -> None:
        traces = [Trace(one.block.problem, one.saved.draws) for one in members if one.saved]
        with np.errstate(all="ignore"):
            found = self.design.metrics.score(traces, [one.truth for one in members], self.worker.backend)
        for member, scores in zip(members, found, strict=True):
            member.outcome = scores
            if not self.design.traces:
                member.saved = None
            member.shrink()


@dataclass(frozen=True)
class TrialTask:
    """Runs fits and keeps nothing, to learn whether they kill their worker."""

    design: Design
    pack: Pack

    def __call__(self, worker: Worker) -> None:
        def pause(members: Sequence[Member], run: Run | None) -> None:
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
        members = self._members()
        self._recall(members)
        worker.report_earlier(sum(member.sweeps_done for member in members))
        clock = CheckpointClock(CHECKPOINT_SECONDS)

        def pause(running: Sequence[Member], run: Run | None) -> None:
            stopping = worker.should_stop()
            if stopping or clock.is_due:
                with clock.saving():
                    self._checkpoint(members, dict(zip(running, run.saved() if run else [], strict=True)))
            if stopping:
                raise Stopped

        try:
            Fitter(self.design, worker, pause).fit(members)
        except _StoreFailed as failure:
            raise failure.args[0] from None
        outcomes: list[Outcome] = [member.outcome or {} for member in members]
        self.lease.check()
        if self.design.traces:
            self.files.folder.write(self.files.traces, encode_members(members, worker.backend.description))
        self.files.write_outcomes(self.goal, outcomes)
        self.files.folder.remove(self.files.checkpoint)
        return sum(isinstance(outcome, str) for outcome in outcomes)

    def _members(self) -> list[Member]:
        if not self.fatal:
            return set_up(self.design, self.pack)
        return [
            Member(*fit, outcome=self.fatal[i]) if i in self.fatal else set_up(self.design, alone(*fit))[0]
            for i, fit in enumerate(fits_of(self.pack))
        ]

    def _recall(self, members: list[Member]) -> None:
        """Take up what earlier runs left: a checkpoint, or a pack that is to be extended or mended."""
        folder, progress = self.files.folder, {}
        scores: dict[int, Any] = dict(enumerate(self.files.read_outcomes(self.goal) or []))
        if content := self.design.traces and folder.read(self.files.traces):
            with suppress(InputError):  # it is damaged, and a new start leads to the same draws
                progress = stored_progress(content)
        blocks, notes = checkpoints.decode(folder.read(self.files.checkpoint))
        if notes:
            progress |= {int(i): (saved, notes["state_every"][i]) for i, saved in blocks.items()}
            scores |= {int(i): one for i, one in notes["scores"].items() if notes["goal"] == self.goal}
        for i, member in enumerate(members):
            if member.outcome is None:
                if i in progress:
                    member.resume(*progress[i])
                if isinstance(scores.get(i), dict) and (member.is_sampled or not self.design.traces):
                    member.outcome = scores[i]
                    member.shrink()

    def _checkpoint(self, members: list[Member], running: Mapping[Member, checkpoints.Saved]) -> None:
        blocks = {str(i): saved for i, one in enumerate(members) if (saved := running.get(one, one.saved))}
        notes = {
            "goal": self.goal,
            "state_every": {i: members[int(i)].block.problem.state_every for i in blocks},
            "scores": {i: one.outcome for i, one in enumerate(members) if isinstance(one.outcome, dict)},
        }
        try:
            self.lease.check()
            self.files.folder.write(self.files.checkpoint, checkpoints.encode(blocks, notes))
        except Exception as error:
            raise _StoreFailed(error) from None
