"""Runs and scores a short fit of each scenario and model before a study starts, to find mistakes."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpubnp.analysis.scores import Scores
from gpubnp.engine.backends import choose_backend
from gpubnp.engine.runner import Runner
from gpubnp.errors import InputError, warn
from gpubnp.samplers.plan import ChainSet
from gpubnp.store.trace import Trace
from gpubnp.studies.functions import BadReturn, explained, own_frames
from gpubnp.studies.planning.design import Design
from gpubnp.studies.planning.outside import Outside
from gpubnp.studies.planning.pilot import FIT_SECONDS, TRIED_REPLICATES, Cell, Pilot

SHORT_SWEEPS = 8  # of warm-up, and as many draws
ALL_SECONDS = 10  # after which only a scenario or a model that is yet to be tried is
REPEAT_SECONDS = 1  # an outside method that is quicker is called twice


def try_cells(design: Design, pilot: Pilot) -> Pilot:
    """Raises an InputError for a mistake in the user's functions. Adds the cost of outside methods."""
    cells, deadline = [], time.monotonic() + ALL_SECONDS
    scenarios: set[str] = set()
    costs: dict[str, float] = {}
    for cell in pilot.cells:
        is_new = cell.scenario not in scenarios or cell.method not in costs
        if cell.replicate is not None and (is_new or time.monotonic() < deadline):
            scenarios.add(cell.scenario)
            costs[cell.method] = _try(design, cell)
        is_outside = isinstance(design.methods[cell.method], Outside)
        cells.append(replace(cell, seconds=FIT_SECONDS + costs.get(cell.method, 0)) if is_outside else cell)
    return replace(pilot, cells=cells)


def _try(design: Design, cell: Cell) -> float:
    """The seconds of one fit. A function that fails on some data alone is no mistake."""
    errors = []
    for replicate, is_short in _attempts(design, cell):
        try:
            scores, seconds = _timed(design, cell, replicate, is_short)
        except Exception as error:
            if not (own_frames(error) or isinstance(error, BadReturn)):
                return 0.0  # the fits will record it
            errors.append(error)
            continue
        if isinstance(design.methods[cell.method], Outside) and seconds < REPEAT_SECONDS:
            return _repeat(design, cell, replicate, scores)
        return seconds
    place = f"the scenario {cell.scenario} with the model {cell.method}"
    raise InputError(f"{place}: {explained(errors[0])}") from errors[0]


def _attempts(design: Design, cell: Cell) -> Iterator[tuple[int, bool]]:
    first = cell.replicate or 0
    for replicate in range(first, min(first + TRIED_REPLICATES, design.scenarios[cell.scenario].replicates)):
        yield replicate, True
    if not isinstance(design.methods[cell.method], Outside) and (
        design.metrics.own or design.metrics.estimates
    ):
        yield first, False  # a function of the fit may need all its draws


def _repeat(design: Design, cell: Cell, replicate: int, scores: Scores) -> float:
    """This call imports nothing, and so tells the cost."""
    try:
        again, seconds = _timed(design, cell, replicate, True)
    except Exception:
        again, seconds = {}, 0.0
    if not np.array_equal(list(scores.values()), list(again.values()), equal_nan=True):
        warn(
            f"the model {cell.method.partition('(')[0]} gives other results from call to call, so the study "
            "cannot be repeated; take all random numbers from the generator"
        )
    return seconds


def _timed(design: Design, cell: Cell, replicate: int, is_short: bool) -> tuple[Scores, float]:
    method, began = design.methods[cell.method], time.perf_counter()
    simulated = design.scenarios[cell.scenario].simulate(design.seed, replicate)
    if isinstance(method, Outside):
        data, truth = method.given(simulated)
        fit = method.call(cell.scenario, replicate, data)
        with np.errstate(all="ignore"):
            return design.metrics.score_outside(fit, truth), time.perf_counter() - began
    plan, truth = method.plan_fit(cell.scenario, replicate, simulated)
    settings = replace(plan.settings, warmup=min(plan.settings.warmup, 1000), thin=1, ess=None)
    if is_short:
        settings = replace(settings, warmup=SHORT_SWEEPS, draws=min(settings.draws, SHORT_SWEEPS))
    plan, backend = plan.with_settings(settings), choose_backend("cpu")
    (draws,) = Runner(backend, [ChainSet(plan, range(settings.chains))]).advance(settings.sweeps)
    with np.errstate(all="ignore"):
        return design.metrics.score([Trace(plan, draws)], [truth], backend)[0], time.perf_counter() - began
