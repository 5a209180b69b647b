"""The warning about value columns that lie in a plane, onto which a full covariance matrix collapses."""

from collections.abc import Iterator

import numpy as np

from gpubnp.likelihoods.columns import names_of, table_of
from gpubnp.store.trace import Trace

LEAST_RESIDUAL = 1e-6  # of a column's sd


def about_collinearity(trace: Trace) -> Iterator[str]:
    data, likelihood = trace.plan.data, trace.plan.model.likelihood
    if likelihood.name != "full_normal" or not likelihood.is_random("scale"):
        return
    y = table_of(data)[~np.isnan(table_of(data)).any(axis=1)]
    if len(y) <= 2 * y.shape[1]:
        return
    y = y - y.mean(axis=0)
    residuals = np.abs(np.diagonal(np.linalg.qr(y, "r")))
    for name in names_of(data)[residuals <= LEAST_RESIDUAL * np.linalg.norm(y, axis=0)][:1]:
        yield (
            f"The column {name} is constant, or a linear function of those before it, so every cluster is "
            "flat and their number means little; leave the column out, or fix scale."
        )
