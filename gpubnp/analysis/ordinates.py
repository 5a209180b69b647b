"""Predictive ordinates, and the criteria that compare models by them (kernels/analysis/ordinates.cu)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpubnp.analysis.states import States
from gpubnp.backends.backend import Backend
from gpubnp.backends.standalone import Job, run_jobs
from gpubnp.data.dataset import Dataset
from gpubnp.likelihoods.normal import Normal

TILE_POINTS = 64
LOG_ZERO = -1e30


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
    found = {}
    normal = [i for i, (states, _) in enumerate(pairs) if _has_normal_atoms(states)]
    for i, result in zip(normal, run_jobs([_normal_job(*pairs[i]) for i in normal], backend), strict=True):
        reduced = np.empty(result["reduced"].shape)
        reduced[:, np.argsort(pairs[i][1].group_index, kind="stable")] = result["reduced"]
        found[i] = reduced
    others = [i for i in range(len(pairs)) if i not in found]
    jobs = [reduction_job(pairs[i][0].log_mixture(pairs[i][1])) for i in others]
    found |= {i: r["reduced"].astype(float) for i, r in zip(others, run_jobs(jobs, backend), strict=True)}
    return [Ordinates(*found[i]) for i in range(len(pairs))]


def _has_normal_atoms(states: States) -> bool:
    return type(states.likelihood).log_density is Normal.log_density


def reduction_job(log_mixture: np.ndarray) -> Job:
    n_states, n_points = log_mixture.shape
    values = {"n_states": n_states, "n_points": n_points, "log_mixture": np.maximum(log_mixture, LOG_ZERO)}
    return Job("reduce_ordinates", values, -(-n_points // TILE_POINTS))


def _normal_job(states: States, data: Dataset) -> Job:
    """Distances are in standardised units, which float32 can hold. Densities are in the user's."""
    scaling, in_use = states.trace.problem.encoding.scaling, states.in_use
    order = np.argsort(data.group_index, kind="stable")
    groups, point_group = np.unique(data.group_index[order], return_inverse=True)
    variance = states["variance"][in_use]
    log_peak = -0.5 * np.log(2 * np.pi * variance)
    dust = None
    if states.has_dust:
        fresh = states.of_fresh_atom(states.likelihood.log_predictive, data, slice(0, len(states)))
        dust = np.maximum((states["log_dust"][:, data.group_index] + fresh)[:, order], LOG_ZERO)
    values = {
        "n_states": len(states),
        "n_points": len(data),
        "n_atoms": len(variance),
        "n_groups": len(groups),
        "has_dust": states.has_dust,
        "y": np.clip(scaling.standardise(data.y[order], "location"), -1e30, 1e30),
        "point_group": point_group,
        "atom_start": np.append(0, np.cumsum(states["n_atoms"])),
        "mean": scaling.standardise(states["mean"][in_use], "location"),
        "half_precision": 0.5 / scaling.standardise(variance, "variance"),
        "log_height": states["log_weights"][in_use][:, groups] + log_peak[:, None],
        "log_dust_term": dust,
    }
    return Job("reduce_normal_ordinates", values, -(-len(data) // TILE_POINTS))
