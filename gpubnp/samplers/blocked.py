"""The blocked Gibbs sweep that serves every model: allocate, tally, prior, likelihood."""

from gpubnp.model.declarations import stages
from gpubnp.model.steps import at_start, from_sweep, tally_steps
from gpubnp.samplers.moves.base_moves import BaseMoves
from gpubnp.samplers.moves.split_merge import SplitMerge
from gpubnp.samplers.program import Program
from gpubnp.samplers.settings import Settings
from gpubnp.samplers.target import Target
from gpubnp.samplers.warmup import Warmup


def program(target: Target, settings: Settings) -> Program:
    prior, likelihood, layout = target.model.prior, target.model.likelihood, target.layout
    allocation, jumps = likelihood.allocation_steps(), SplitMerge.of(target)
    warmup, base = Warmup.of(target, settings), BaseMoves.of(target)
    steps = at_start(likelihood.first_label_steps())
    if allocation:
        moves = likelihood.steps_before_allocation(prior)
        moves += likelihood.density_steps() if prior.has_densities else []
        moves += prior.steps_before_allocation(layout)
        moves += jumps.steps(allocation) if jumps else base.before_allocation + allocation
        steps += warmup.while_searching(allocation)
        steps += warmup.while_exact(moves + base.after_allocation)
    steps += warmup.label_steps()
    tally = tally_steps(len(layout.tile_start) - 1)
    steps += tally if allocation else at_start(tally)
    steps += warmup.takeover_steps(prior.start_steps(layout))
    updates = jumps.prior_steps() if jumps else prior.update_steps(layout)
    steps += from_sweep(warmup.takeover, updates) + likelihood.update_steps()
    if prior.has_dust and allocation:
        steps += likelihood.predictive_steps()
    steps += warmup.scoring_steps()
    parts = warmup.parts | (jumps.parts(settings.tuning) if jumps else base.parts)
    for struct in sorted({"Links", "Matching"} & {stages()[step.stage].struct for step in steps}):
        parts[struct] = {"prior": prior.struct, "likelihood": likelihood.struct}
    return Program(tuple(steps), parts)
