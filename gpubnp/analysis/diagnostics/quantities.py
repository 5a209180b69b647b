"""The traced quantities that do not depend on how clusters are numbered, and so can be diagnosed."""

from collections.abc import Iterator
from itertools import product
from math import prod

import numpy as np

from gpubnp.store.trace import Trace, coordinates

_LABELLED = {"atom", "row", "observation", "distribution"}  # dimensions whose order means nothing in a draw
_NOT_PARAMETERS = {"coarse", "dust_share", "group_labels"}


def count_distinct(labels: np.ndarray) -> np.ndarray:
    """Along the last axis."""
    ordered = np.sort(labels, axis=-1)
    return 1 + np.count_nonzero(ordered[..., 1:] != ordered[..., :-1], axis=-1)


def _names(trace: Trace, scalar: bool) -> list[str]:
    labelled = _LABELLED | set(trace.plan.model.prior.coordinates())
    return [
        name
        for name, (dims, _) in sorted(trace.draws["posterior"].items())
        if name not in _NOT_PARAMETERS and (len(dims) == 2) == scalar and labelled.isdisjoint(dims)
    ]


def scalars(trace: Trace) -> dict[str, np.ndarray]:
    """As [chain, draw], with the numbers of clusters first."""
    found = {"n_clusters": trace.posterior("n_clusters")}
    if "group_labels" in trace.draws["posterior"] and "n_group_clusters" not in trace.draws["posterior"]:
        found["n_group_clusters"] = count_distinct(trace.posterior("group_labels"))
    return found | {name: trace.posterior(name) for name in _names(trace, True) if name not in found}


def array_sizes(trace: Trace) -> dict[str, int]:
    return {name: prod(trace.draws["posterior"][name].values.shape[2:]) for name in _names(trace, False)}


def quantities(trace: Trace, most_elements: int | None) -> Iterator[tuple[str, np.ndarray]]:
    """As [chain, draw]: the scalars, then the first elements of each array, named as in `gamma[A]`."""
    yield from scalars(trace).items()
    labels = {} if most_elements == 0 else coordinates(trace.plan)
    for name in _names(trace, False) if labels else ():
        dims, stored = trace.draws["posterior"][name]
        axes = [
            labels.get(d.removeprefix("other_"), range(n)) for d, n in zip(dims, stored.shape, strict=True)
        ]
        values = np.asarray(stored[:, :, :most_elements])
        columns = np.moveaxis(values.reshape(*values.shape[:2], -1), -1, 0)[:most_elements]
        for index, draws in zip(product(*axes[2:]), columns, strict=False):
            yield f"{name}[{', '.join(map(str, index))}]", np.ascontiguousarray(draws)
