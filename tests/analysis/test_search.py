"""The partition search, against enumeration and against losses written out plainly."""

from itertools import combinations

import numpy as np
import pytest
from scipy import special, stats

from gpubnp.analysis.clustering import losses, search
from gpubnp.analysis.clustering.agreement import compare_partitions
from gpubnp.analysis.clustering.search import LOSSES, best_partitions, expected_losses
from gpubnp.analysis.label_draws import LabelDraws


def all_partitions(n):
    found = [[0]]
    for _ in range(n - 1):
        found = [[*labels, k] for labels in found for k in range(max(labels) + 2)]
    return np.array(found)


def plain_losses(candidates, draws, loss):
    """Through n x n matrices, which the search never makes."""
    a, b = (1.0 * (labels[:, :, None] == labels[:, None]) for labels in (candidates, draws))
    if loss == "binder":
        return np.abs(a - b.mean(axis=0)).sum(axis=(1, 2)) / 2
    if loss == "vi_bound":
        p = b.mean(axis=0)
        return (np.log2(a.sum(axis=2) * p.sum(axis=1)) - 2 * np.log2((a * p).sum(axis=2))).mean(axis=1)
    both = np.log2(a.transpose(1, 0, 2) @ b.transpose(1, 2, 0)).mean(axis=(0, 2))
    return np.log2(a.sum(axis=2)).mean(axis=1) + np.log2(b.sum(axis=2)).mean() - 2 * both


def noisy_draws(rng, n, n_draws):
    """A few modes, each with some of its items scattered."""
    modes = rng.integers(rng.integers(2, 6), size=(rng.integers(1, 4), n))
    draws = modes[rng.integers(len(modes), size=n_draws)]
    return np.where(rng.random(draws.shape) < rng.uniform(0, 0.6), rng.integers(7, size=draws.shape), draws)


@pytest.mark.parametrize("loss", LOSSES)
def test_finds_the_optimum_that_enumeration_finds(loss):
    rng = np.random.default_rng(1)
    cases = [noisy_draws(rng, n, 41) for n in range(1, 9) for _ in range(25)]
    candidates = {n: all_partitions(n) for n in range(1, 9)}
    for draws, found in zip(cases, best_partitions([LabelDraws(d) for d in cases], loss), strict=True):
        least = plain_losses(candidates[draws.shape[1]], draws, loss).min()
        assert plain_losses(found.labels[None], draws, loss)[0] == pytest.approx(least, abs=1e-9)
        assert found.expected_loss == pytest.approx(least, abs=1e-9)


@pytest.mark.parametrize("loss", LOSSES)
def test_beats_every_draw_and_reports_its_loss_over_all_of_them(loss):
    rng = np.random.default_rng(2)
    for _ in range(4):
        draws = noisy_draws(rng, 70, 300)
        found = best_partitions([LabelDraws(draws)], loss)[0]
        assert found.expected_loss == pytest.approx(plain_losses(found.labels[None], draws, loss)[0])
        assert found.expected_loss <= plain_losses(draws, draws, loss).min() + 1e-9
        assert (np.diff(np.bincount(found.labels)) <= 0).all()


@pytest.mark.parametrize("loss", LOSSES)
def test_the_search_over_draws_gives_the_best_one(loss, monkeypatch):
    monkeypatch.setattr(losses, "JOB_LABELS", 500)  # several jobs for each
    rng = np.random.default_rng(5)
    cases = [noisy_draws(rng, n, 60) for n in (1, 9, 50)]
    found = best_partitions([LabelDraws(draws) for draws in cases], loss, search="draws")
    for draws, best in zip(cases, found, strict=True):
        assert any(compare_partitions(best.labels, draw)["ari"] == 1 for draw in draws)
        assert best.expected_loss == pytest.approx(plain_losses(draws, draws, loss).min(), abs=1e-9)
        assert best.expected_loss == pytest.approx(plain_losses(best.labels[None], draws, loss)[0], abs=1e-9)


def two_normals(apart, n, n_draws):
    """Labels drawn from their exact posterior, given the parameters."""
    rng = np.random.default_rng(6)
    y = (
        np.tile(stats.norm.ppf((np.arange(n // 2) + 0.5) / (n // 2)), 2)
        + np.repeat([-0.5, 0.5], n // 2) * apart
    )
    return y, LabelDraws(1 * (rng.random((n_draws, n)) < special.expit(apart * y)))


@pytest.mark.parametrize(("apart", "under_vi", "under_bound"), [(1.5, 1, 1), (2.15, 1, 2), (2.9, 2, 2)])
def test_the_bound_splits_two_normals_that_vi_merges(apart, under_vi, under_bound):
    y, draws = two_normals(apart, 1000, 300)
    vi, bound = (best_partitions([draws], loss)[0].labels for loss in ("vi", "vi_bound"))
    assert (vi.max() + 1, bound.max() + 1) == (under_vi, under_bound)
    ours, *rivals = expected_losses([draws] * 3, [bound, y > 0, y > np.inf], "vi_bound")
    assert ours <= min(rivals) + 1e-9


def test_splitting_lumps_comes_near_a_search_with_room_for_all(monkeypatch):
    draws = noisy_draws(np.random.default_rng(7), 400, 100)
    draws[:, :240] = np.repeat(
        np.random.default_rng(8).integers(20, size=(100, 120)), 2, axis=1
    )  # sure pairs
    [roomy] = best_partitions([LabelDraws(draws)], "binder")
    monkeypatch.setattr(search, "PASS_WORK", 0)
    [cramped] = best_partitions([LabelDraws(draws)], "binder")
    assert cramped.labels.max() >= 120
    assert np.array_equal(cramped.labels[:240:2], cramped.labels[1:240:2])
    assert cramped.expected_loss == pytest.approx(plain_losses(cramped.labels[None], draws, "binder")[0])
    assert cramped.expected_loss < 1.002 * roomy.expected_loss


def test_has_room_for_more_clusters_than_any_draw():
    draws = np.random.default_rng(3).integers(4, size=(200, 90))  # every pair is probably apart
    assert best_partitions([LabelDraws(draws)], "binder")[0].labels.max() == 89


def test_recovers_hundreds_of_clusters():
    truth = np.arange(600) // 3
    found = best_partitions([LabelDraws(np.tile(truth, (5, 1)))], "vi")[0]
    assert np.array_equal(found.labels, truth)


@pytest.mark.parametrize("loss", LOSSES)
def test_expected_loss_of_a_given_partition(loss):
    rng = np.random.default_rng(4)
    draws, given = noisy_draws(rng, 37, 53), rng.integers(5, size=37) * 10
    expected = plain_losses(given[None], draws, loss)[0]
    assert expected_losses([LabelDraws(draws)], [given], loss)[0] == pytest.approx(expected)


def test_indices_follow_their_definitions():
    a, b = np.array([0, 0, 0, 1, 1, 1]), np.array(list("xxyyzz"))
    found = compare_partitions(a, b)
    assert found["rand"] == pytest.approx(
        np.mean([(a[i] == a[j]) == (b[i] == b[j]) for i, j in combinations(range(6), 2)])
    )
    assert found["ari"] == pytest.approx((2 - 6 * 3 / 15) / (4.5 - 6 * 3 / 15))
    assert found["vi"] == pytest.approx(plain_losses(a[None], b[None], "vi")[0])
    assert compare_partitions(np.zeros(8), np.arange(8)) == {"ari": 0, "rand": 0, "vi": 3, "nvi": 1}
    for same in (np.zeros(1), np.zeros(5), np.arange(5)):
        assert compare_partitions(same, same) == {"ari": 1, "rand": 1, "vi": 0, "nvi": 0}
