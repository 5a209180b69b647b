"""Tries each scenario with each model before a study starts, to learn its cost and to find mistakes."""

from dataclasses import dataclass, field
from typing import Any

from gpubnp.data.dataset import fingerprint
from gpubnp.engine.workers.costs import USUAL_ROUNDS
from gpubnp.errors import InputError, located, refuse_unknown
from gpubnp.limits import MAX_STUDY_FIT_BYTES
from gpubnp.samplers.plan import FitPlan
from gpubnp.store.outputs import outputs_of
from gpubnp.store.sizes import check_store_size, fit_bytes, in_bytes
from gpubnp.studies.functions import explained
from gpubnp.studies.planning.design import Design
from gpubnp.studies.planning.outside import Outside
from gpubnp.studies.scenarios.files import Files
from gpubnp.studies.scenarios.mixtures import Simulated
from gpubnp.studies.scenarios.scenario import Scenario
from gpubnp.studies.scoring.estimands import MEASURES, true_values

TRIED_REPLICATES = 3
FIT_SECONDS = 0.003  # to simulate, set up and score one fit, however short


@dataclass(frozen=True)
class Cell:
    """One scenario with one model."""

    scenario: str
    method: str
    replicate: int | None = None  # the first that could be set up
    seconds: float = FIT_SECONDS  # of that fit, roughly
    n_bytes: float = 0


@dataclass
class Pilot:
    cells: list[Cell] = field(default_factory=list)
    obstacles: list[str] = field(default_factory=list)  # of the cells in which no fit could be set up
    data: dict[str, dict[str, Any]] = field(default_factory=dict)  # by scenario, what tells its data apart

    def size(self, cell: Cell, replicate: int) -> float:
        """How a replicate's data compare with those that were tried."""
        files = self.data[cell.scenario].get("files")
        return 1.0 if not files or cell.replicate is None else files[replicate][1] / files[cell.replicate][1]


def run_pilot(design: Design) -> Pilot:
    """Raises an InputError if no fit at all can be set up, or if the study passes a limit."""
    found, traced = Pilot(), {"n_group_clusters"}
    known: set[str] = set()
    for scenario in design.scenarios.values():
        with located(f"[scenarios.{scenario.name}]"):
            samples, found.data[scenario.name] = _samples(scenario, design.seed)
        known.update(*(true_values(one[1]) for one in samples.values() if not isinstance(one, Exception)))
        for method in design.methods.values():
            place, cause = f"the scenario {scenario.name} with the model {method.name}", None
            for replicate, sample in samples.items():
                try:
                    if isinstance(sample, Exception):
                        raise sample
                    if isinstance(method, Outside):
                        method.given(sample)
                        found.cells.append(Cell(scenario.name, method.name, replicate))
                        break
                    plan, _ = method.plan_fit(scenario.name, replicate, sample)
                    outputs = outputs_of(plan)
                except Exception as error:
                    cause = cause or explained(error)
                    continue
                traced.update(output.field.name for output in outputs if output.section == "posterior")
                with located(place):
                    found.cells.append(Cell(scenario.name, method.name, replicate, *_costs(plan)))
                break
            else:
                found.cells.append(Cell(scenario.name, method.name))
                found.obstacles.append(f"{place}: {cause}")
    if len(found.obstacles) == len(found.cells):
        raise InputError(found.obstacles[0])
    metrics = design.metrics
    if not any(isinstance(method, Outside) for method in design.methods.values()):  # which may give any
        refuse_unknown("traced quantity", metrics.quantities("mean"), sorted(traced))
        estimated = sorted(traced | metrics.estimates.keys())
        refuse_unknown("traced or estimated quantity", metrics.quantities(*MEASURES), estimated)
    refuse_unknown("true value of", metrics.quantities("bias", "rmse", "coverage"), sorted(known))
    if metrics.wants("density_coverage") and "density" not in known:
        raise InputError(
            "density_coverage needs a scenario that knows its density; "
            "for draws from a prior other than hmfm with gamma weights, add population = 10000"
        )
    if design.traces:
        size = sum(cell.n_bytes * design.scenarios[cell.scenario].replicates for cell in found.cells)
        check_store_size(size, "set traces = false, to keep the metrics alone")
    return found


def _samples(scenario: Scenario, seed: int) -> tuple[dict[int, Simulated | Exception], dict[str, Any]]:
    samples: dict[int, Simulated | Exception] = {}
    for replicate in range(min(TRIED_REPLICATES, scenario.replicates)):
        try:
            samples[replicate] = scenario.simulate(seed, replicate)
        except Exception as error:
            samples[replicate] = error
    if isinstance(scenario.source, Files):
        return samples, {"files": scenario.source.listing()}
    prints = {i: fingerprint(one[0]) for i, one in samples.items() if not isinstance(one, Exception)}
    if prints and fingerprint(scenario.simulate(seed, min(prints))[0]) != prints[min(prints)]:
        raise InputError("its data differ from call to call; take all random numbers from the generator")
    return samples, {"fingerprints": {str(i): digest[:16] for i, digest in prints.items()}}


def raw_bytes(plan: FitPlan) -> float:
    """Of a fit's draws, data and last state, before compression."""
    return fit_bytes(plan) + 3 * plan.data.y.nbytes + 4000 * plan.settings.chains


def _costs(plan: FitPlan) -> tuple[float, float]:
    settings, size = plan.settings, fit_bytes(plan)
    if size > MAX_STUDY_FIT_BYTES:
        raise InputError(
            f"one fit's draws would take about {in_bytes(size)}, past the limit in a study of "
            f"{in_bytes(MAX_STUDY_FIT_BYTES)}; keep fewer draws, or use gpubnp fit"
        )
    seconds = plan.sweep_seconds * settings.sweeps * settings.chains * (USUAL_ROUNDS if settings.ess else 1)
    return FIT_SECONDS + seconds, raw_bytes(plan)
