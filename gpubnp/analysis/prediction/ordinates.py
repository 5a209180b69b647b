"""Predictive ordinates, and the criteria that compare models by them (kernels/analysis/ordinates.cu)."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpubnp.analysis.rows import Rows, row_groups
from gpubnp.analysis.states import BLOCK_VALUES, States
from gpubnp.data.dataset import Dataset
from gpubnp.engine.backends.backend import Backend
from gpubnp.engine.backends.standalone import Job, run_jobs
from gpubnp.store import menus

TILE_POINTS = 64
LOG_ZERO = -1e30
# A kernel evaluates their atoms' normal densities. Any other likelihood evaluates its own, in NumPy.
NORMAL_ATOMS = ("normal", "independent_normal", "lognormal", "correlated_normal", "correlated_normal_scale")


class Ordinates(NamedTuple):
    """Each has a value for each row."""

    log_predictive: np.ndarray  # the log of the posterior mean density
    log_cpo: np.ndarray  # the log of its harmonic mean, which estimates the density given the other rows
    variance: np.ndarray  # of the log density


def criteria(ordinates: Ordinates) -> dict[str, float]:
    """WAIC is on the deviance scale, where lower is better. For the others higher is better."""
    log_cpo, penalty = ordinates.log_cpo, float(ordinates.variance.sum())
    return {
        "lpml": float(log_cpo.sum()),
        "alcpo": float(log_cpo.mean()),
        "mlcpo": float(np.median(log_cpo)),
        "waic": -2 * (float(ordinates.log_predictive.sum()) - penalty),
        "p_waic": penalty,
    }


def ordinates_of(pairs: Sequence[tuple[States, Dataset]], backend: Backend | None = None) -> list[Ordinates]:
    """For each pair, of the rows of the data set under those states."""
    found = [np.empty((3, len(row_groups(data)[0]))) for _, data in pairs]
    places: list[tuple[np.ndarray, np.ndarray, np.ndarray | float]] = []

    def jobs() -> Iterator[Job]:
        for (states, data), reduced in zip(pairs, found, strict=True):
            for numbers, job, shift in _jobs(states, data):
                places.append((reduced, numbers, shift))
                yield job

    for i, result in enumerate(run_jobs(jobs(), backend)):
        reduced, numbers, shift = places[i]
        reduced[:, numbers] = result["reduced"]
        reduced[:2, numbers] += shift
    return [Ordinates(*reduced) for reduced in found]


def _jobs(states: States, data: Dataset) -> Iterator[tuple[np.ndarray, Job, np.ndarray | float]]:
    """For each block: its rows, its job, and what to add to the job's logarithms."""
    make: Callable[[States, Rows], tuple[Job, np.ndarray | float]] = _reduction_job
    most_groups = None
    if states.likelihood.name in NORMAL_ATOMS:
        make, most_groups = _normal_job, max(1, BLOCK_VALUES // int(states.n_terms.sum()))
    for rows, part in states.row_blocks(data, most_groups):
        yield rows.numbers, *make(part, rows)


def _job(stage: str, states: States, rows: Rows, values: dict[str, object]) -> Job:
    n_points = len(rows.numbers)
    return Job(stage, {"n_states": len(states), "n_points": n_points, **values}, -(-n_points // TILE_POINTS))


def _reduction_job(states: States, rows: Rows) -> tuple[Job, float]:
    log_mixture = np.maximum(states.log_mixture(rows), LOG_ZERO).astype(np.float32)
    return _job("reduce_ordinates", states, rows, {"log_mixture": log_mixture}), 0.0


def _normal_job(states: States, rows: Rows) -> tuple[Job, np.ndarray]:
    """The kernel works in standardised units, which float32 can hold."""
    scaling, y = states.trace.plan.encoding.scaling, rows.data.y
    log_jacobian = np.full(len(y), -np.log(scaling.scale))
    if states.likelihood.support == "positive":
        inside = y > 0
        y = np.log(np.where(inside, y, 1))
        log_jacobian = np.where(inside, log_jacobian - y, LOG_ZERO)
    groups, point_group = np.unique(rows.group, return_inverse=True)
    state, atom = np.nonzero(np.arange(states["n_atoms"].max()) < states["n_atoms"][:, None])

    def of_atoms(name: str) -> np.ndarray:
        """As [atom of any state, group], or with one column for all groups."""
        if name == "log_weights" and states.trace.has_menus:
            return menus.log_weights({name: states[name] for name in menus.NAMES}, groups)[state, atom]
        if name not in states.dims:
            return np.reshape(states.trace.fixed_hypers[name], (1, 1))
        index = {"atom": atom[:, None], "group": groups}
        return states[name][(state[:, None], *(index[dim] for dim in states.dims[name]))]

    mean = scaling.standardise(of_atoms("mean"), "location")
    variance = of_atoms("variance") if "variance" in states.dims else of_atoms("sd") ** 2
    variance = scaling.standardise(variance, "variance")
    dust = None
    if states.has_dust:
        dust = states["log_dust"][:, rows.group] + states.log_predictive(rows.data) - log_jacobian
        dust = np.maximum(dust, LOG_ZERO).astype(np.float32)
    values = {
        "n_atoms": len(atom),
        "n_groups": len(groups),
        "n_coordinates": mean.shape[1],
        "has_dust": states.has_dust,
        "y": np.clip(scaling.standardise(y, "location"), -1e30, 1e30),
        "point_group": point_group,
        "atom_start": np.append(0, np.cumsum(states["n_atoms"])),
        "mean": mean,
        "half_precision": 0.5 / variance,
        "log_height": of_atoms("log_weights") - 0.5 * np.log(2 * np.pi * variance).astype(np.float32),
        "log_dust_term": dust,
    }
    return _job("reduce_normal_ordinates", states, rows, values), log_jacobian
