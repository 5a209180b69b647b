"""Whether a run has met its target of effective draws, and the round to follow if it has not."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gpubnp.analysis.diagnostics.convergence import Convergence
from gpubnp.analysis.diagnostics.quantities import array_sizes, scalars
from gpubnp.samplers.length import next_round, sweep_limit
from gpubnp.samplers.moves.split_merge import SplitMerge
from gpubnp.samplers.settings import Settings
from gpubnp.store.trace import Trace

MOST_RHAT = 1.01
# R-hat of four chains is about 1 + 4 / ESS, so a round that just met the target would fail half the time.
MARGIN = 1.6
# Fewer effective draws than these say only that the chains are apart, not how long they will be.
FEWEST_TO_JUDGE, BLIND_GROWTH = 20, 4
SPARE_ATOMS = 1  # what the rest of a sweep costs


@dataclass(frozen=True)
class Worst:
    """Over the scalars that move."""

    rhat: float
    ess: float

    @classmethod
    def of(cls, diagnosed: Mapping[str, Convergence]) -> "Worst":
        moving = [one for one in diagnosed.values() if not np.isnan(one.rhat)]
        rhat = max((one.rhat for one in moving), default=1.0)
        return cls(rhat, min((one.ess_least for one in moving), default=np.inf))

    def meets(self, ess: int) -> bool:
        return self.rhat <= MOST_RHAT and self.ess >= ess

    def __str__(self) -> str:
        return f"R-hat {self.rhat:.2f}, ESS {self.ess:,.0f}"


def worst_of(trace: Trace) -> Worst:
    # An array of one element, such as the rho of two groups, is a scalar too.
    single = {name: trace.posterior(name) for name, size in array_sizes(trace).items() if size == 1}
    found = scalars(trace) | {name: draws.reshape(draws.shape[:2]) for name, draws in single.items()}
    return Worst.of({name: Convergence(draws) for name, draws in found.items()})


def round_after(trace: Trace, worst: Worst) -> Settings | None:
    """None if the run has no target, has met it, or is at its limit."""
    settings = trace.plan.settings
    if settings.ess is None or worst.meets(settings.ess):
        return None
    growth = MARGIN * max(settings.ess, 100 * settings.chains) / worst.ess
    growth = BLIND_GROWTH if worst.ess < FEWEST_TO_JUDGE else growth
    atoms = float(trace.states("n_atoms").mean())
    jumps = SplitMerge.of(trace.plan) if settings.sampler == "blocked" else None
    seconds = trace.plan.atom_seconds * (atoms + SPARE_ATOMS) * (jumps.relative_cost(atoms) if jumps else 1)
    return next_round(settings, growth, sweep_limit(settings, seconds))
