"""The nodes that stand for many counts under `hdp` and `hcrv`."""

import numpy as np
import pytest
from scipy.special import gammaln

import gpubnp as bnp
from gpubnp.engine.backends.cpu import CpuBackend
from gpubnp.engine.runner import Runner
from gpubnp.priors.nodes import MOST_COUNTS, NODES, count_nodes
from gpubnp.samplers.plan import ChainSet, FitPlan
from gpubnp.samplers.settings import Settings

X = np.geomspace(1e-12, 1e6, 200)[:, None]


def assert_same_but_for_a_constant(found, expected, scale):
    """Beyond what rounding does to terms of that scale."""
    gap = found - expected
    assert (np.abs(gap - gap[0]) < 1e-10 * scale + 1e-14 * (np.abs(expected) + scale * gammaln(X + 2))).all()


@pytest.mark.parametrize("n_counts", [63, 300, MOST_COUNTS])
def test_the_nodes_stand_for_each_count(n_counts):
    nodes, weights = count_nodes(n_counts)
    expected = gammaln(X + np.arange(2, n_counts))
    assert_same_but_for_a_constant(gammaln(X + nodes) @ weights[2:].T, expected, 1)


@pytest.mark.parametrize("n_groups", [150, 700])
def test_the_terms_give_the_rising_factorials_of_the_counts(n_groups):
    rng = np.random.default_rng(0)
    sizes = np.append(rng.integers(1, 400, n_groups - 1), 3000)
    values = np.minimum(rng.geometric(0.6, sizes.sum()), 12)
    data = bnp.Dataset(values, np.repeat(np.arange(n_groups), sizes))
    plan = FitPlan(bnp.Model(bnp.priors.HDP(), bnp.likelihoods.Observed()), data, Settings(seed=1))
    runner = Runner(CpuBackend(), [ChainSet(plan, range(1))])
    runner.advance(1)
    state = {name: x[0] for name, x in runner.checkpoints()[0].state.items()}

    def check(count, power, n):
        n = n[n > 0]
        expected = (gammaln(X + n) - gammaln(X + 1)).sum(axis=1, keepdims=True)
        assert_same_but_for_a_constant(gammaln(X + count) @ power[:, None], expected, len(n))
        assert len(count) <= min(NODES, len(set(n))) + 2 + (n >= plan.values["Hdp"]["n_bins"]).sum()

    check(plan.values["Hdp"]["size_count"], plan.values["Hdp"]["size_power"], sizes)
    for k in range(state["Chain.n_clusters"][0]):
        terms = slice(*state["Hdp.term_start"][k : k + 2])
        counts = state["Chain.counts"].reshape(-1, n_groups)[k]
        check(state["Hdp.term_count"][terms], state["Hdp.term_power"][terms], counts)
    assert (state["Hdp.term_count"] % 1).any()
