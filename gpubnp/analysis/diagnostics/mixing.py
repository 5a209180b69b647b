"""Warnings that the chains have not explored the posterior, each with what would help."""

from collections.abc import Iterator, Mapping

import numpy as np

from gpubnp.analysis.diagnostics.convergence import Convergence
from gpubnp.analysis.diagnostics.stopping import MOST_RHAT as TARGET_RHAT
from gpubnp.analysis.diagnostics.stopping import Worst
from gpubnp.analysis.label_draws import evenly
from gpubnp.analysis.rows import Rows, row_groups, subset
from gpubnp.analysis.states import States
from gpubnp.samplers.warmup import rests_on_search
from gpubnp.store.trace import Trace

MOST_RHAT = 1.05
FEWEST_EFFECTIVE = 100
FEWEST_DRAWS = 20
FROZEN_SHARE = 0.95  # of a chain's draws at one value
PROBED_ROWS = 12  # whose densities stand for all
_COUNTS = {"n_clusters": "clusters", "n_group_clusters": "clusters of groups"}


def about_mixing(trace: Trace, diagnosed: Mapping[str, Convergence]) -> Iterator[str]:
    if broken := [name for name, one in diagnosed.items() if not np.isfinite(one.draws).all()]:
        yield f"Some draws of {_listing(broken)} are not finite, so do not use this fit; try another --seed."
    draws = diagnosed["n_clusters"].draws.shape[1]
    if draws < FEWEST_DRAWS:
        yield (
            f"With {draws} draws a chain there is no telling whether the sampler has converged; "
            "use --draws 1000."
        )
        return
    yield from _about_the_start(trace, diagnosed["n_clusters"].draws)
    if faults := [*_worse_modes(diagnosed), *_slow_quantities(trace, diagnosed)]:
        yield " ".join(
            [*faults, *_verdict(trace, diagnosed), *_copies(trace, diagnosed), _remedy(trace, diagnosed)]
        )


def _listing(items: list[str], most: int = 4) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def _about_the_start(trace: Trace, counts: np.ndarray) -> Iterator[str]:
    """A number of clusters is believed if it was reached from both sides, and then kept."""
    plan, k = trace.plan, int(counts[0, 0])
    if not plan.model.likelihood.allocation_steps() or plan.model.likelihood.support == "mixed":
        return  # a matching starts from both ends
    if np.ptp(counts) == 0:
        starts = trace.states("start_clusters") if "start_clusters" in trace.draws["states"] else np.array(k)
        # The search keeps a cluster only if the fit is much worse without it.
        searched = "Search" in plan.program.parts and starts.min() == k
        below = starts.min() < k or k == 1 or searched
        above = starts.max() > k or k == min(plan.layout.n_rows, plan.most_clusters)
        if not (below and above):
            side = "more" if below else "fewer" if above else "fewer or more"
            again = "--chains 8" if plan.settings.far_starts else "no --warmup, --draws or --thin"
            yield (
                f"Every draw has {k} cluster{'s' * (k > 1)}, and no chain came there from {side}, "
                f"so other numbers are not ruled out. Fit again with {again}, "
                "so that chains start on both sides."
            )
    elif rests_on_search(plan, plan.settings):
        yield (
            "The warm-up's search chose the large clusters for every chain, "
            "and with so many groups or rows this sampler seldom changes them. "
            "To check their number, fit with --prior hmfm and the default sampler."
        )


def _worse_modes(diagnosed: Mapping[str, Convergence]) -> Iterator[str]:
    if "log_likelihood" not in diagnosed:
        return
    low, middle, high = np.quantile(diagnosed["log_likelihood"].draws, [0.05, 0.5, 0.95], axis=1)
    best, counts = middle.argmax(), np.median(diagnosed["n_clusters"].draws, axis=1)
    if (worse := np.flatnonzero(high < low[best])).size:
        worst = middle.argmin()
        who = f"Chain {worst} sits" if len(worse) == 1 else f"Chains {_listing(list(map(str, worse)), 8)} sit"
        yield (
            f"{who} in a worse mode: with {counts[worst]:.0f} clusters, the log likelihood of chain {worst} "
            f"is {middle[best] - middle[worst]:,.0f} below that of chain {best}, with {counts[best]:.0f}."
        )


def _frozen_values(counts: np.ndarray) -> list[int] | None:
    """Where each chain sits, if two of them hardly move and sit apart."""
    tallies = [np.bincount(chain) for chain in counts]
    still = {int(tally.argmax()) for tally in tallies if tally.max() >= FROZEN_SHARE * counts.shape[1]}
    return [int(tally.argmax()) for tally in tallies] if len(still) > 1 else None


def _copies(trace: Trace, diagnosed: Mapping[str, Convergence]) -> Iterator[str]:
    counts = set(np.median(diagnosed["n_clusters"].draws, axis=1))
    are_multiples = len(counts) > 1 and min(counts) > 1 and all(k % min(counts) == 0 for k in counts)
    if are_multiples and trace.plan.model.prior.has_symmetric_weights:
        yield (
            "Some chains seem to hold every cluster more than once, which evens out the groups' weights; "
            "a hyperprior that allows a larger gamma, or --prior hdp, needs no such copies."
        )


def _slow_quantities(trace: Trace, diagnosed: Mapping[str, Convergence]) -> Iterator[str]:
    """The scalars are held to the run's own target, if it has one."""
    chains, draws = diagnosed["n_clusters"].draws.shape
    rest, target = dict(diagnosed), trace.plan.settings.ess
    for name, what in _COUNTS.items():
        if name in rest and (values := _frozen_values(rest[name].draws)):
            del rest[name]
            listed = _listing(list(map(str, values)), 8)
            yield f"The chains sit frozen at different numbers of {what} ({listed})."
    usual = MOST_RHAT, min(FEWEST_EFFECTIVE, chains * draws / 4)
    limits = {name: (TARGET_RHAT, target) if target and "[" not in name else usual for name in rest}
    if apart := sorted((n for n in rest if rest[n].rhat > limits[n][0]), key=lambda n: -rest[n].rhat):
        who = "The chains" if chains > 1 else "The two halves of the chain"
        verb, digits = ("disagree", 2) if rest[apart[0]].rhat > MOST_RHAT else ("differ slightly", 3)
        yield f"{who} {verb} on {_listing([f'{n} (R-hat {rest[n].rhat:.{digits}f})' for n in apart])}."
    few = [name for name in rest if name not in apart and rest[name].ess_bulk < limits[name][1]]
    if few := sorted(few, key=lambda name: rest[name].ess_bulk):
        yield f"There are few effective draws of {_listing([f'{n} ({rest[n].ess_bulk:.0f})' for n in few])}."


def _verdict(trace: Trace, diagnosed: Mapping[str, Convergence]) -> Iterator[str]:
    """The densities often settle long before the number of clusters does."""
    chains, states = trace.draws["states"]["n_atoms"].values.shape
    if states < FEWEST_DRAWS:
        return
    worst = Worst.of(
        {str(i): Convergence(row.reshape(chains, states)) for i, row in enumerate(_log_densities(trace))}
    )
    count = diagnosed["n_clusters"]
    if worst.rhat > MOST_RHAT or worst.ess < min(FEWEST_EFFECTIVE, chains * states / 4):
        yield "The densities have not converged either, so do not rely on this fit yet."
    elif count.rhat > TARGET_RHAT or count.ess_bulk < (trace.plan.settings.ess or FEWEST_EFFECTIVE):
        yield "The densities have converged; the number of clusters has not."
    else:
        yield "The densities and the number of clusters have converged."


def _log_densities(trace: Trace) -> np.ndarray:
    """As [row, state], for rows that span the data's range."""
    plan = trace.plan
    group, row_of_observation = row_groups(plan.data)
    order = np.argsort(plan.encoding.features[0]) if plan.encoding.n_axes else np.arange(len(group))
    numbers = np.unique(order[evenly(len(order), PROBED_ROWS) + len(order) // (2 * PROBED_ROWS)])
    own = numbers if row_of_observation is None else np.flatnonzero(np.isin(row_of_observation, numbers))
    return States(trace).log_mixture(Rows(numbers, group[numbers], subset(plan.data, own))).T


def _remedy(trace: Trace, diagnosed: Mapping[str, Convergence]) -> str:
    settings = trace.plan.settings
    if settings.ess is None:
        return "To go on until it has converged, add --ess 400 to the same command (ess=400 in Python)."
    worst = Worst.of({name: one for name, one in diagnosed.items() if "[" not in name})
    if worst.meets(settings.ess):
        return f"To go on, add --ess {4 * settings.ess} to the same command (ess in Python)."
    sweeps = float(f"{settings.sweeps * (1 + np.clip(2 * settings.ess / worst.ess, 2, 20)):.2g}")
    return (
        f"The run stopped at its limit, after {settings.sweeps:,} sweeps. To go on, add "
        f"--max-sweeps {sweeps:.0f} to the same command (max_sweeps in Python)."
    )
