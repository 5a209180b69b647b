"""Runs a study. It holds the list of packs, and no data, draws or scores."""

from dataclasses import replace
from functools import partial

from gpubnp.analysis.diagnostics.summary import counted
from gpubnp.engine.workers import Pool, Request
from gpubnp.engine.workers.progress import Progress
from gpubnp.errors import located, warn
from gpubnp.store.folder import Folder
from gpubnp.store.lock import Lease, claim
from gpubnp.studies.planning.design import Design
from gpubnp.studies.planning.packing import Pack, new_packs, size_of
from gpubnp.studies.planning.pilot import Pilot
from gpubnp.studies.reporting.report import write_outputs
from gpubnp.studies.reporting.results import StudyResults
from gpubnp.studies.running.resuming import packs_to_run, warn_of_upgrade
from gpubnp.studies.running.stages import next_stage, stage_reached
from gpubnp.studies.running.task import PackTask
from gpubnp.studies.running.trial import try_cells
from gpubnp.studies.running.work import work_of
from gpubnp.studies.storage.layout import (
    Manifest,
    PackFiles,
    describe_study,
    earlier_manifest,
    goal_of,
    packs_of,
    write_manifest,
)

CRASH = "it killed every worker that ran it, perhaps for want of memory"
MOST_WARNINGS = 5


def run_study(design: Design, pilot: Pilot, place: str, request: Request, progress: Progress) -> StudyResults:
    folder = Folder.at(place)
    with located(place):
        study = describe_study(stage_reached(design, folder), pilot)
        earlier = earlier_manifest(folder, study)
    if not earlier or any(earlier.get(key) != value for key, value in study.items()):
        pilot = try_cells(design, pilot)
    sources = earlier.get("sources", {}) if earlier else {}
    if changed := [name for name, new in study.get("sources", {}).items() if sources.get(name, new) != new]:
        warn(
            f"the function of the {changed[0]} has changed, and the finished fits in {place} keep their "
            "scores from the earlier one; for new scores, choose another output"
        )
    for obstacle in pilot.obstacles[:MOST_WARNINGS]:
        warn(f"fits are likely to fail for {obstacle}")
    with claim(folder, place) as lease:
        with located(place):
            design = stage_reached(design, folder)  # another writer may have come and gone
            earlier = earlier_manifest(folder, study := describe_study(design, pilot))
            packs, backend = packs_of(earlier), earlier["backend"] if earlier else ""
            todo = packs_to_run(folder, earlier, study) if earlier else []
            has_work = bool(todo) or sum(map(size_of, packs)) < design.n_fits
            has_work = has_work or next_stage(design, folder, study | {"packs": packs}) is not None
        if earlier:
            study |= {key: earlier[key] for key in ("earlier_versions",) if key in earlier}
            if has_work:
                study |= warn_of_upgrade(place, earlier)
            else:
                study |= {key: earlier[key] for key in ("format_version", "versions")}
        if has_work:
            with request.open(
                partial(work_of, design, pilot), backend or None, lease, processes=True
            ) as pool:
                backend = backend or pool.backend
                while True:
                    added = new_packs(design, pilot, packs, pool.slots, pool.has_gpu)
                    todo, packs = [*todo, *range(len(packs), len(packs) + len(added))], packs + added
                    manifest = write_manifest(folder, study, packs, backend, "unfinished")
                    _Dispatcher(design, study, packs, lease, pool, progress).run(todo)
                    if not (later := next_stage(design, folder, manifest)):
                        break
                    design, study, todo = later, study | describe_study(later, pilot), []
        else:
            progress.say(f"{place} already holds all the fits of this study")
        write_outputs(folder, study | {"packs": packs, "backend": backend})
        if earlier:
            folder.remove_partial_files()
        return StudyResults(folder, write_manifest(folder, study, packs, backend, "finished"))


class _Dispatcher:
    def __init__(
        self, design: Design, study: Manifest, packs: list[Pack], lease: Lease, pool: Pool, progress: Progress
    ) -> None:
        self.design, self.study, self.packs, self.lease = design, study, packs, lease
        self.pool, self.progress = pool, progress
        self.n_done = self.n_failed = 0
        self._suspects: dict[int, int | None] = {}  # by pack

    def run(self, todo: list[int]) -> None:
        design, pool, progress = self.design, self.pool, self.progress
        self.n_done = design.n_fits - sum(size_of(self.packs[i]) for i in todo)
        earlier = f", of which {self.n_done:,} are done" if self.n_done else ""
        progress.say(f"{counted(design.n_fits, 'fit')}{earlier}; {pool.summary}")
        with progress.bar(design.n_fits, self.n_done, unit="fits"):
            crashed: list[PackTask] = []
            pool.run(map(self._task, todo), progress, self._count, crashed.append)
            while crashed:
                again, crashed = [self._after_crash(task) for task in crashed], []
                pool.run(again, progress, self._count, crashed.append)

    def _task(self, number: int) -> PackTask:
        pack, files = self.packs[number], PackFiles(self.lease.folder, number)
        return PackTask(self._share(pack), pack, goal_of(self.study, pack), files, self.lease)

    def _share(self, pack: Pack) -> Design:
        needed: dict[str, set[int]] = {}
        for part in pack:
            needed.setdefault(part.scenario, set()).update(part.replicates)
        scenarios = {name: self.design.scenarios[name].for_worker(needed[name]) for name in needed}
        methods = {part.method: self.design.methods[part.method] for part in pack}
        return replace(self.design, scenarios=scenarios, methods=methods)

    def _count(self, task: PackTask, n_failed: int) -> None:
        self.n_done, self.n_failed = self.n_done + size_of(task.pack), self.n_failed + n_failed
        self.progress.note(f"{self.n_done:,} stored" + f", {self.n_failed:,} failed" * bool(self.n_failed))

    def _after_crash(self, task: PackTask) -> PackTask:
        """A fit is given up once it has twice been the one at hand. The pack keeps its checkpoint."""
        if not task.is_wary:
            return replace(task, is_wary=True)
        files = task.files
        suspect, earlier = files.folder.read_json(files.suspect), self._suspects.get(files.number, -1)
        self._suspects[files.number] = suspect
        if suspect != earlier:
            return task
        if suspect is None or suspect in task.fatal:
            raise RuntimeError(f"pack {files.number}: {CRASH}")
        return replace(task, fatal={**task.fatal, suspect: CRASH})
