"""The warnings, from draws made to deserve each."""

import numpy as np
import pytest

import gpubnp as bnp
from gpubnp.analysis.clustering.partition import Partition, note_on_merging
from gpubnp.analysis.clustering.search import best_partitions
from gpubnp.analysis.diagnostics.warnings import warnings_of
from gpubnp.analysis.label_draws import LabelDraws
from gpubnp.samplers.plan import FitPlan
from gpubnp.samplers.settings import Settings
from gpubnp.store.trace import Trace
from gpubnp.store.variables import Variable

NOISE = np.random.default_rng(0).normal(size=(4, 500))
COUNTS = np.random.default_rng(1).integers(2, 6, size=(4, 500))
CHAIN = np.arange(4)[:, None]
SOUND = {"n_clusters": COUNTS, "sigma": NOISE, "dust_share": 0 * NOISE + 0.01, "coarse": 0 * COUNTS}


def warnings_from(starts=(1, 5, 2, 3), **changes):
    plan = FitPlan(bnp.Model(bnp.priors.NCoRM(q=3)), bnp.Dataset(np.arange(5.0), range(5)), Settings(seed=1))
    posterior = {k: Variable(("chain", "draw", "group")[: v.ndim], v) for k, v in (SOUND | changes).items()}
    kept = {"start_clusters": np.array(starts)[:, None], "n_atoms": COUNTS[:, :1]}
    states = {name: Variable(("chain", "state"), values) for name, values in kept.items()}
    return warnings_of(Trace(plan, {"posterior": posterior, "states": states}))


def test_sound_chains_get_none():
    assert warnings_from() == []
    assert warnings_from(n_clusters=0 * COUNTS + 4) == []


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"n_clusters": 0 * COUNTS + 3 + CHAIN // 3}, "frozen at different numbers of clusters (3, 3, 3, 4)"),
        ({"n_clusters": 0 * COUNTS + 4, "starts": (4, 4, 4, 4)}, "no chain came there from fewer or more"),
        ({"n_clusters": 0 * COUNTS + 4, "starts": (1, 4, 3, 2)}, "no chain came there from more"),
        ({"log_likelihood": NOISE - 50 * (CHAIN == 2)}, "Chain 2 sits in a worse mode"),
        ({"sigma": NOISE + CHAIN}, "add --ess 400"),
        ({"sigma": NOISE + CHAIN}, "The chains disagree on sigma"),
        ({"sigma": np.repeat(np.tile(NOISE[:, :10], 2), 25, axis=1)}, "few effective draws of sigma"),
        ({"sigma": np.where(NOISE > 3, np.nan, NOISE)}, "sigma are not finite"),
        ({"n_clusters": COUNTS[:, :10]}, "no telling"),
        ({"coarse": 1 * (COUNTS == 2)}, "limit on atoms"),
        ({"dust_share": 0 * NOISE + 0.4}, "40% of some group's mass in the dust"),
        ({"group_labels": np.tile([0, 1, 2, 2, 2], (4, 500, 1))}, "All q = 3"),
    ],
)
def test_each_fault_gets_its_own(changes, words):
    [warning] = warnings_from(**changes)
    assert words in warning


def test_the_densities_are_told_from_the_number_of_clusters():
    group = np.arange(1000) % 40
    data = bnp.Dataset(np.random.default_rng(0).normal(5 * (np.arange(1000) // 500)), group)
    trace = bnp.sample(bnp.Model(), data, seed=1, draws=250, thin=4)._trace
    posterior = trace.draws["posterior"]
    posterior["n_clusters"] = Variable(("chain", "draw"), 0 * COUNTS[:, :250] + 2 + 2 * (CHAIN > 1))
    [warning] = warnings_of(trace)
    assert "The densities have converged; the number of clusters has not" in warning
    assert "hold every cluster more than once" in warning
    trace.draws["states"]["mean"].values[0] += 0.5
    assert "The densities have not converged either" in warnings_of(trace)[0]


def partition_of(labels, loss="vi"):
    draws = LabelDraws(labels)
    return Partition(best_partitions([draws], loss)[0], loss, draws, {}, bnp.Dataset(labels[0]))


@pytest.mark.parametrize(("flips", "merged"), [(0.02, False), (0.3, True)])
def test_a_merger_of_overlapping_clusters_is_noted(flips, merged):
    labels = (np.arange(100) % 2) ^ (np.random.default_rng(2).random((60, 100)) < flips)
    assert (note_on_merging(partition_of(labels)) is not None) == merged
    assert note_on_merging(partition_of(labels, "binder")) is None


def test_certainty_ignores_how_draws_number_their_clusters():
    labels = np.array([[0, 0, 0, 1, 1, 1], [2, 2, 2, 0, 0, 0], [1, 1, 0, 0, 0, 0], [1, 1, 1, 0, 0, 2]])
    partition = partition_of(labels)
    assert partition.labels.tolist() == [0, 0, 0, 1, 1, 1]
    assert partition.certainty.tolist() == [1, 1, 0.75, 1, 1, 0.75]
