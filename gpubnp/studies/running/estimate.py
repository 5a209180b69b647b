"""What a study will cost, from short trial fits on this machine."""

import io
import time
import zipfile
from dataclasses import dataclass, replace

from gpubnp.analysis.diagnostics.summary import counted
from gpubnp.engine.workers.worker import Worker
from gpubnp.samplers.length import sweep_limit
from gpubnp.store.sizes import in_bytes
from gpubnp.studies.planning.design import Design
from gpubnp.studies.planning.outside import Outside
from gpubnp.studies.planning.packing import Part, alone
from gpubnp.studies.planning.pilot import Cell, Pilot, raw_bytes
from gpubnp.studies.running.set_up import set_up
from gpubnp.studies.running.task import Fitter
from gpubnp.studies.running.trial import try_cells
from gpubnp.studies.storage.pack_fits import PackFit, write_pack_fits

TRIAL_SECONDS = 0.2  # by the rough rule; a longer fit is tried in a shortened form
TRIAL_FITS = 16
ROUNDS_SECONDS = 3  # a fit with `ess` is followed for so long, by the same rule
ALL_TRIALS_SECONDS = 5  # cells not reached by then are judged by those that were
SCORE_BYTES = 50  # of one metric of one fit, as JSON and as CSV


@dataclass(frozen=True)
class Estimate:
    fits: int
    disk_bytes: float
    core_seconds: float

    def text(self, cores: int) -> str:
        return (
            f"{counted(self.fits, 'fit')}\n"
            f"disk: about {in_bytes(self.disk_bytes)}\n"
            f"time: about {_in_time(self.core_seconds / cores)} on {counted(cores, 'core')} like these"
        )


def _in_time(seconds: float) -> str:
    for unit, length in (("day", 86400), ("hour", 3600), ("minute", 60)):
        if seconds >= 2 * length:
            return counted(round(seconds / length), unit)
    return counted(max(1, round(seconds)), "second")


def estimate(design: Design, pilot: Pilot) -> Estimate:
    pilot = try_cells(design, pilot)
    cells = [cell for cell in pilot.cells if cell.replicate is not None]
    # In this order the first few trials take in every model.
    order = {name: i for i, name in enumerate(design.scenarios)}
    cells.sort(key=lambda cell: order[cell.scenario] * 0.618 % 1)
    _trial(design, cells[0], 0.0)  # loads the libraries
    ratios: dict[Cell, tuple[float, float]] = {}
    deadline = time.monotonic() + ALL_TRIALS_SECONDS
    for cell in cells:
        if ratios and time.monotonic() > deadline:
            break
        ratios[cell] = _trial(design, cell, TRIAL_SECONDS)
    usual = [sum(values) / len(ratios) for values in zip(*ratios.values(), strict=True)]
    of_method = {cell.method: found for cell, found in ratios.items()}
    seconds, size = 0.0, float(SCORE_BYTES * design.n_fits * (1 + len(design.metrics.names)))
    for cell in cells:
        pace, packing = ratios.get(cell, of_method.get(cell.method, usual))
        count = design.scenarios[cell.scenario].replicates
        if "files" in pilot.data[cell.scenario]:
            count = round(sum(pilot.size(cell, i) for i in range(count)))
        seconds, size = seconds + count * pace * cell.seconds, size + count * packing * cell.n_bytes
    return Estimate(design.n_fits, size, seconds)


def _trial(design: Design, cell: Cell, seconds: float) -> tuple[float, float]:
    """The time and the disk that a fit takes, each as a multiple of the cell's rough figure."""
    method, first = design.methods[cell.method], cell.replicate or 0
    if isinstance(method, Outside):  # which has been timed
        return 1.0, 0.0
    share, settings = min(1, seconds / cell.seconds), method.settings
    shorter = replace(
        settings, warmup=int(share * settings.warmup), draws=max(1, int(share * settings.draws))
    )
    if settings.ess:
        plan = set_up(design, alone(cell.scenario, cell.method, first))[0].chain_set.plan
        room = int(ROUNDS_SECONDS * bool(seconds) / plan.sweep_seconds / settings.chains)
        limit = max(plan.settings.sweeps, min(room, sweep_limit(settings, plan.sweep_seconds)))
        shorter = replace(settings, max_sweeps=limit)
    design = replace(design, methods={cell.method: replace(method, settings=shorter)})
    count = min(
        TRIAL_FITS, max(1, int(seconds / cell.seconds)), design.scenarios[cell.scenario].replicates - first
    )
    fitter, began = Fitter(design, Worker("cpu"), lambda pack_fits, run: None), time.thread_time()
    pack_fits = set_up(design, [Part(cell.scenario, cell.method, first, first + count)])
    if settings.ess:
        fitter.fit(pack_fits)
    for batch in fitter.batches(pack_fits):
        fitter.sample(batch)
    sampled = time.thread_time()
    fitter.score(pack_fits)
    scoring, done = time.thread_time() - sampled, [one for one in pack_fits if isinstance(one.outcome, dict)]
    taken = (sampled - began) * settings.sweeps / shorter.sweeps + scoring
    return taken / count / cell.seconds, _packing(done) if design.traces and done else 0.0


def _packing(pack_fits: list[PackFit]) -> float:
    """The size of these fits' chunks in a pack, over their rough size."""
    write_pack_fits(file := io.BytesIO(), pack_fits, "")
    with zipfile.ZipFile(file) as archive:
        size = sum(one.file_size for one in archive.infolist() if not one.filename.endswith(".json"))
    return size / sum(raw_bytes(one.chain_set.plan) for one in pack_fits)
