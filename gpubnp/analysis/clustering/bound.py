"""Descent on Jensen's bound on the expected variation of information (Wade and Ghahramani, "Bayesian cluster
analysis: point estimation and credible balls").

With p the similarity, the loss is the sum over items of log |c_i| - 2 log s_i, where s_i is the sum of p_il
over the cluster c_i of item i. Here p is Z Z' / draws, for the sparse [item, cell] indicators Z.
"""

import numpy as np
from scipy import sparse

from gpubnp.analysis.label_draws import LabelDraws

MOST_STEPS = 60
EXACT_ITEMS = 200  # among more, the change in other items' log s_i is taken to first order
LEAST_GAIN = 1e-9


class Descent:
    """Moves many items at once, or merges two clusters. It takes only steps that lower the loss."""

    def __init__(self, draws: LabelDraws) -> None:
        self.n, self.n_draws, self.items = draws.n_items, draws.n_draws, np.arange(draws.n_items)
        starts = np.arange(self.n + 1) * self.n_draws
        ones = np.ones(draws.cells.size, np.float32)
        self.z = sparse.csr_array((ones, draws.cells.ravel(), starts), (self.n, draws.n_cells))
        self.similarity = None
        if self.n <= EXACT_ITEMS:
            dense = self.z.toarray()
            self.similarity = (dense @ dense.T).astype(float) / self.n_draws

    def run(self, start: np.ndarray, few_moves: int = 0) -> tuple[float, np.ndarray]:
        """The loss, up to a constant, and the labels. A step of no more than `few_moves` ends the moves."""
        self._take(start, np.inf)
        for _ in range(MOST_STEPS):
            if self._move() <= few_moves and not self._merge():
                break
        return self.loss, self.labels

    def _sums(self, labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of weight x p over each cluster and an empty one, as [item, cluster]."""
        spread = np.zeros((self.n, labels.max() + 2), float if self.similarity is not None else np.float32)
        spread[self.items, labels] = weights
        if self.similarity is not None:
            return self.similarity @ spread
        return self.z @ (self.z.T @ spread) / self.n_draws

    def _take(self, labels: np.ndarray, to_beat: float) -> bool:
        labels = np.unique(labels, return_inverse=True)[1]
        sums, sizes = self._sums(labels, np.ones(self.n)), np.append(np.bincount(labels), 0)
        own = sums[self.items, labels].astype(float)
        loss = float(_f(sizes).sum() - 2 * np.log(own).sum())
        if gained := loss < to_beat - LEAST_GAIN:
            self.loss, self.labels, self.sums, self.sizes, self.own = loss, labels, sums, sizes, own
        return gained

    def _move(self) -> int:
        """Each item's gain supposes that no other moves, so fewer are moved until the loss falls."""
        labels, sizes, own = self.labels, self.sizes, self.own
        if self.similarity is None:
            joining = self._sums(labels, 1 / own)
            leaving = joining[self.items, labels] - 1 / own
        else:
            member, ratio = labels[:, None] == np.arange(len(sizes)), self.similarity / own
            np.fill_diagonal(ratio, 0)
            joining = np.log1p(ratio) @ member
            leaving = -np.log1p(-np.where(labels[:, None] == labels, ratio, 0)).sum(axis=1)
        costs = _f(sizes + 1) - _f(sizes) - 2 * (np.log1p(self.sums) + joining)
        staying = _f(sizes[labels]) - _f(sizes[labels] - 1) - 2 * (np.log(own) + leaving)
        costs[self.items, labels] = staying
        best = costs.argmin(axis=1)
        gains = staying - costs[self.items, best]
        movers = np.flatnonzero(gains > LEAST_GAIN)
        movers = movers[np.argsort(-gains[movers], kind="stable")]
        while len(movers):
            moved = labels.copy()
            moved[movers] = best[movers]
            if self._take(moved, self.loss):
                break
            movers = movers[: (len(movers) + 2) // 4]
        return len(movers)

    def _merge(self) -> bool:
        labels, sizes = self.labels, self.sizes[:-1]
        rises = np.zeros((len(sizes), len(sizes)))
        np.add.at(rises, labels, np.log1p(self.sums[:, :-1] / self.own[:, None]))
        costs = _f(sizes[:, None] + sizes) - _f(sizes)[:, None] - _f(sizes) - 2 * (rises + rises.T)
        np.fill_diagonal(costs, 0)
        first, second = np.unravel_index(costs.argmin(), costs.shape)
        return costs.min() < -LEAST_GAIN and self._take(np.where(labels == first, second, labels), self.loss)


def _f(sizes: np.ndarray) -> np.ndarray:
    return sizes * np.log(np.maximum(sizes, 1))
