"""The time of a sweep, and the effective draws that it gives."""

import tempfile
import time
from dataclasses import dataclass

import numpy as np

import gpubnp as bnp
from benchmarks.common import Table, case, figure
from gpubnp.analysis.diagnostics.convergence import Convergence

CHAINS, WARMUP, THIN = 4, 1000, 10
LEAST_DRAWS, MOST_GROWTH = 20, 30


@dataclass(frozen=True)
class Pace:
    seconds: float  # of CPU time, for one sweep of one chain
    k: np.ndarray  # the number of clusters, as [chain, draw]
    thin: int

    @property
    def effective_per_second(self) -> float:
        """NaN where no chain's K moves."""
        if not self.k.std(axis=1).any():
            return np.nan
        return Convergence(self.k.astype(float)).ess_bulk / (self.k.size * self.thin * self.seconds)

    def cells(self) -> list[str]:
        effective = self.effective_per_second
        return [figure(1e6 * self.seconds), "K is constant" if np.isnan(effective) else figure(effective)]


def pace_of(model: bnp.Model, data: bnp.Dataset, seconds: float) -> Pace:
    """A run is extended in its store until a part is long enough to time, on one core and with storing."""
    with tempfile.TemporaryDirectory() as folder:
        options = {"chains": CHAINS, "warmup": WARMUP, "thin": THIN, "seed": 1, "state_every": 100}

        def extend(draws: int) -> tuple[float, bnp.Fit]:
            began = time.process_time()
            fit = bnp.sample(
                model, data, draws=draws, store=f"{folder}/fit.zarr", workers=1, backend="cpu", **options
            )
            return time.process_time() - began, fit

        extend(1)
        fixed, draws, added = min(extend(2)[0], extend(3)[0]), 3, LEAST_DRAWS
        while True:
            taken, fit = extend(draws := draws + added)
            if taken - fixed > 0.7 * seconds:
                break
            added = int(added * seconds / max(taken - fixed, seconds / MOST_GROWTH))
        k = fit.to_datatree()["posterior"]["n_clusters"].values
    return Pace((taken - fixed) / (CHAINS * added * THIN), k, THIN)


def every_prior() -> Table:
    datasets = {name: case(name)[1] for name in ("two-groups", "many-groups")}
    yield [
        "prior",
        *(cell for name in datasets for cell in (f"{name}: µs a sweep", "effective draws a second")),
    ]
    for name, prior in bnp.priors.BY_NAME.items():
        paces = [pace_of(bnp.Model(prior()), data, 1.5) for data in datasets.values()]
        yield [f"`{name}`", *(cell for pace in paces for cell in pace.cells())]
