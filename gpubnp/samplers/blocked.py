"""The blocked Gibbs sweep that serves every model: allocate, tally, prior, likelihood."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from gpubnp.model.component import Step
from gpubnp.samplers import Program

if TYPE_CHECKING:
    from gpubnp.sampling.problem import Problem

TALLY = (Step("tally_tile"), Step("gather_clusters"), Step("count_labels"))


def at_start(steps: Iterable[Step]) -> list[Step]:
    return [replace(step, first=0, last=1) for step in steps]


def after_start(steps: Iterable[Step]) -> list[Step]:
    return [replace(step, first=max(step.first, 1)) for step in steps]


def program(problem: "Problem") -> Program:
    prior, likelihood, layout = problem.model.prior, problem.model.likelihood, problem.layout
    allocation = likelihood.allocation_steps()
    steps = at_start(likelihood.first_label_steps())
    if allocation:
        densities = likelihood.density_steps() if prior.has_densities else []
        steps += after_start([*densities, *prior.steps_before_allocation(layout), *allocation])
    steps += TALLY if allocation else at_start(TALLY)
    steps += at_start(prior.start_steps(layout))
    steps += prior.update_steps(layout) + likelihood.update_steps()
    if prior.has_dust and allocation:
        steps += likelihood.predictive_steps()
    return Program(tuple(steps))
