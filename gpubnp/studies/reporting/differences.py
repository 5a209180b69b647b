"""Differences between models on the same replicates. Pairing takes the data's own noise out of the errors."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gpubnp.studies.planning.metrics import is_rmse
from gpubnp.studies.storage.rows import Rows


class Difference(NamedTuple):
    """The model's figure less the reference's, over the `n` replicates in which both are finite."""

    scenario: str
    model: str
    reference: str
    metric: str
    n: int
    mean: float
    mcse: float


def differences(rows: Rows, reference: str, columns: list[str]) -> list[Difference]:
    found, others = [], [model for model in rows.manifest["models"] if model != reference]
    for scenario in rows.manifest["scenarios"] if others else ():
        theirs = _by_replicate(rows, scenario, reference)
        for model in others:
            own = _by_replicate(rows, scenario, model)
            for metric in (name for name in columns if name in own and name in theirs):
                pairs = np.stack([own[metric], theirs[metric]])
                pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
                if n := pairs.shape[1]:
                    found.append(Difference(scenario, model, reference, metric, n, *_paired(pairs, metric)))
    return found


def _by_replicate(rows: Rows, scenario: str, model: str) -> dict[str, np.ndarray]:
    count = rows.manifest["scenarios"][scenario]["replicates"]
    values: dict[str, np.ndarray] = defaultdict(lambda: np.full(count, np.nan))
    for replicate, outcome in rows.of_cell(scenario, model):
        for name, value in () if isinstance(outcome, str) else outcome.items():
            values[name][replicate] = value
    return values


def _paired(pairs: np.ndarray, metric: str) -> tuple[float, float]:
    figures, n = pairs.mean(axis=1), pairs.shape[1]
    if is_rmse(metric):  # by the delta method
        figures = np.sqrt((pairs**2).mean(axis=1))
        pairs = pairs**2 / np.where(figures > 0, 2 * figures, 1)[:, None]
    error = float(np.std(pairs[0] - pairs[1], ddof=1)) / math.sqrt(n) if n > 1 else math.nan
    return float(figures[0] - figures[1]), error
