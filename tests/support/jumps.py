"""Tests a likelihood's coordinates by a chain that has only hmfm's splits and merges once it is warm.

Beside the Gibbs steps, which mix quickly on tiny data, a fault of the jumps would hardly show.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special, stats

import gpubnp as bnp
from gpubnp.model.steps import between
from gpubnp.samplers import plan
from gpubnp.samplers.moves.split_merge import SplitMerge
from tests.support.enumeration import assert_means, counts_of, enumerate_posterior, log_rising, sample_tiny
from tests.support.marginals import FINITE


def mean_components(data, log_marginal):
    m, of_cluster = np.arange(1, 40), cache(lambda *rows: log_marginal(np.array(rows)))
    sizes = np.bincount(data.group_index)[:, None]
    of_m = stats.poisson.logpmf(m - 1, FINITE.lam) - log_rising(FINITE.gamma * m, sizes).sum(axis=0)

    def log_joint(labels):
        counts = counts_of(labels, data.group_index)
        clusters = sum(of_cluster(*np.flatnonzero(labels == k)) for k in range(len(counts)))
        ways = special.gammaln(m + 1) - special.gammaln(np.maximum(m + 1 - len(counts), 0))
        return of_m + ways + log_rising(FINITE.gamma, counts).sum() + clusters

    return enumerate_posterior(len(data), log_joint, {"m": m}).means["m"]


def assert_jumps_keep_posterior(likelihood, data, log_marginal, monkeypatch):
    """It shows an error of 0.2 in the log density of the base measure."""
    usual = plan.SAMPLERS["blocked"]

    def jumps_alone(target, settings):
        program = usual(target, settings)
        kept = ([s] if "_jump" in s.stage else between(0, settings.warmup, [s]) for s in program.steps)
        return replace(program, steps=tuple(step for steps in kept for step in steps))

    monkeypatch.setitem(plan.SAMPLERS, "blocked", jumps_alone)
    monkeypatch.setattr(SplitMerge, "rate", lambda *_: 1.0)
    m = sample_tiny(bnp.Model(FINITE, likelihood), data, draws=300, thin=10)["n_components"].values
    assert (np.diff(m) != 0).mean() > 0.1
    assert_means({"E(M)": (m, mean_components(data, log_marginal))}, most_error=0.025)
