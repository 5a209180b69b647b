"""The blocked Gibbs sweep that serves every model: allocate, tally, prior, likelihood."""

from gpubnp.model.steps import TALLY, after_start, at_start, from_sweep, in_sweep
from gpubnp.samplers.moves.search import Search
from gpubnp.samplers.moves.split_merge import SplitMerge
from gpubnp.samplers.program import Program
from gpubnp.samplers.settings import Settings
from gpubnp.samplers.target import Target


def program(target: Target, settings: Settings) -> Program:
    prior, likelihood, layout = target.model.prior, target.model.likelihood, target.layout
    allocation, search = likelihood.allocation_steps(), Search.of(target, settings)
    prior_start = search.end if search else 0
    steps = at_start(likelihood.first_label_steps())
    jumps = SplitMerge.of(target, settings)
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
