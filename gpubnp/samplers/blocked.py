"""The blocked Gibbs sweep that serves every model: allocate, tally, prior, likelihood."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from gpubnp.model.component import Step
from gpubnp.moves.search import Search
from gpubnp.moves.split_merge import SplitMerge
from gpubnp.samplers import Program

if TYPE_CHECKING:
    from gpubnp.sampling.problem import Problem

TALLY = (Step("tally_tile"), Step("gather_clusters"), Step("count_labels"))


def in_sweep(sweep: int, steps: Iterable[Step]) -> list[Step]:
    return [replace(step, first=sweep, last=sweep + 1) for step in steps]


def from_sweep(sweep: int, steps: Iterable[Step]) -> list[Step]:
    return [replace(step, first=max(step.first, sweep)) for step in steps]


def at_start(steps: Iterable[Step]) -> list[Step]:
    return in_sweep(0, steps)


def after_start(steps: Iterable[Step]) -> list[Step]:
    return from_sweep(1, steps)


def program(problem: "Problem") -> Program:
    prior, likelihood, layout = problem.model.prior, problem.model.likelihood, problem.layout
    allocation, search = likelihood.allocation_steps(), Search.of(problem)
    prior_start = search.end if search else 0
    steps = at_start(likelihood.first_label_steps())
    jumps = SplitMerge.of(problem)
    steps += from_sweep(prior_start + 1, jumps.steps(after_search=bool(search))) if jumps else []
    if allocation:
        densities = likelihood.density_steps() if prior.has_densities else []
        steps += from_sweep(prior_start + 1, likelihood.steps_before_allocation(prior))
        steps += from_sweep(prior_start + 1, [*densities, *prior.steps_before_allocation(layout)])
        steps += after_start(allocation)
    steps += search.label_steps() if search else []
    steps += TALLY if allocation else at_start(TALLY)
    steps += search.weight_steps() if search else []
    steps += in_sweep(prior_start, prior.start_steps(layout))
    steps += from_sweep(prior_start, prior.update_steps(layout)) + likelihood.update_steps()
    if prior.has_dust and allocation:
        steps += likelihood.predictive_steps()
    steps += search.scoring_steps() if search else []
    return Program(
        tuple(steps), {type(move).__name__: move.kernel_values for move in (search, jumps) if move}
    )
