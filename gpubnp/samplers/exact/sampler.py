"""Independent draws for `hcrv` and `hdp` with `observed` (kernels/samplers/exact/sampler.cu)."""

from typing import Any

import numpy as np

from gpubnp.distributions import Beta
from gpubnp.errors import InputError
from gpubnp.likelihoods.observed import Observed
from gpubnp.model.steps import TALLY, Step, at_start
from gpubnp.priors.hcrv import HCRV
from gpubnp.priors.hdp import HDP
from gpubnp.samplers.exact.envelope import envelope_of
from gpubnp.samplers.exact.posterior import Posterior
from gpubnp.samplers.exact.stirling import stirling_tree
from gpubnp.samplers.program import Program
from gpubnp.samplers.settings import Settings
from gpubnp.samplers.target import Target

MOST_ROWS = 200_000  # the time to set up grows faster than they do
_OTHERWISE = "the sampler blocked has the same posterior"


def program(target: Target, settings: Settings) -> Program:
    _check(target)
    # No sweep needs the one before it, so only those that are kept are run.
    first = settings.warmup + settings.thin - 1
    draw = [Step(stage, first, every=settings.thin) for stage in ("exact_base", "hdp_weights")]
    steps = at_start([*target.model.likelihood.first_label_steps(), *TALLY]) + draw
    return Program(tuple(steps), {"Exact": _kernel_values(target)})


def _check(target: Target) -> None:
    prior, likelihood, n_rows = target.model.prior, target.model.likelihood, target.layout.n_rows
    if not isinstance(prior, HDP):
        raise InputError(f"the sampler exact is for the priors hcrv and hdp, not {prior.name}")
    if prior.struct != HDP.struct:
        raise InputError(f"the sampler exact needs sigma = sigma0 = 0; {_OTHERWISE}")
    if not isinstance(likelihood, Observed):
        raise InputError(
            f"the sampler exact needs the likelihood observed, since under {likelihood.name} "
            "the clusters are unknown and have no closed-form posterior"
        )
    if isinstance(prior.alpha, Beta) or isinstance(prior.alpha0, Beta):
        raise InputError(
            f"the sampler exact takes no beta hyperprior, whose density may be unbounded; {_OTHERWISE}"
        )
    if n_rows > MOST_ROWS:
        raise InputError(
            f"the sampler exact takes up to {MOST_ROWS:,} observations, not {n_rows:,}; {_OTHERWISE}"
        )


def posterior_of(target: Target) -> tuple[Posterior, list[np.ndarray], np.ndarray]:
    """Also the tree of Stirling numbers, and how many groups have each value."""
    d, labels = target.layout.n_groups, target.encoding.kernel_values["value_index"]
    cells, counts = np.unique(labels.astype(np.int64) * d + target.encoding.row_group, return_counts=True)
    holders, hypers = np.bincount(cells // d), target.hypers[HDP.struct]
    nodes = stirling_tree(np.split(counts, np.cumsum(holders)[:-1]))
    sizes = np.unique(target.layout.group_sizes, return_counts=True)
    is_hcrv = isinstance(target.model.prior, HCRV)
    return (
        Posterior(is_hcrv, hypers["alpha"], hypers["alpha0"], len(holders), len(cells), nodes[1], *sizes),
        nodes,
        holders,
    )


def _kernel_values(target: Target) -> dict[str, Any]:
    posterior, nodes, holders = posterior_of(target)
    envelope = envelope_of(posterior, *posterior.support())
    if envelope is None:
        raise InputError(f"the sampler exact found no close envelope for these hyperparameters; {_OTHERWISE}")
    return {
        "prior": HDP.struct,
        "n_values": posterior.n_values,
        "least_tables": posterior.least_tables,
        "n_stirling": sum(map(len, nodes)),
        "log_stirling": np.concatenate(nodes),
        "node_start": np.cumsum([0, *map(len, nodes)]),
        "holders": holders,
        "n_boxes": len(envelope.bound),
        "box_low": envelope.low,
        "box_width": envelope.width,
        "box_bound": envelope.bound,
        "box_cumulative": np.cumsum(envelope.chance),
    }
