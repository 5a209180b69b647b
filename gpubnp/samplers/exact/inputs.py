"""What the exact sampler's kernel reads: the Stirling numbers of the data, and an envelope."""

from typing import Any

import numpy as np

from gpubnp.errors import InputError
from gpubnp.priors.hcrv import HCRV
from gpubnp.priors.hdp import HDP
from gpubnp.samplers.exact.envelope import envelope_of
from gpubnp.samplers.exact.posterior import Posterior
from gpubnp.samplers.exact.stirling import stirling_tree
from gpubnp.samplers.target import Target

OTHERWISE = "the sampler blocked has the same posterior"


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


def kernel_values(target: Target) -> dict[str, Any]:
    posterior, nodes, holders = posterior_of(target)
    envelope = envelope_of(posterior, *posterior.support())
    if envelope is None:
        raise InputError(f"the sampler exact found no close envelope for these hyperparameters; {OTHERWISE}")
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
