"""Warnings, in plain words, about how far a fit can be believed."""

from collections.abc import Iterator, Mapping

import numpy as np

from gpubnp.analysis.diagnostics.convergence import Convergence
from gpubnp.analysis.diagnostics.quantities import quantities
from gpubnp.store.trace import Trace

MOST_RHAT = 1.05
FEWEST_EFFECTIVE = 100
FEWEST_DRAWS = 20
FROZEN_SHARE = 0.95  # of a chain's draws at one value
MOST_DUST = 0.2
_COUNTS = {"n_clusters": "clusters", "n_group_clusters": "clusters of groups"}


def diagnose(trace: Trace, most_elements: int = 0) -> dict[str, Convergence]:
    """Of the scalars, and of the first elements of each array."""
    return {name: Convergence(draws) for name, draws in quantities(trace, most_elements)}


def warnings_of(trace: Trace, diagnosed: Mapping[str, Convergence] | None = None) -> list[str]:
    """By default from the scalars alone."""
    diagnosed = diagnosed or diagnose(trace)
    return [*_about_mixing(diagnosed), *_about_truncation(trace, diagnosed)]


def _listing(items: list[str], most: int = 4) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def _frozen_values(counts: np.ndarray) -> list[int] | None:
    """Where each chain sits, if two of them hardly move and sit apart."""
    tallies = [np.bincount(chain) for chain in counts]
    still = {int(tally.argmax()) for tally in tallies if tally.max() >= FROZEN_SHARE * counts.shape[1]}
    return [int(tally.argmax()) for tally in tallies] if len(still) > 1 else None


def _about_mixing(diagnosed: Mapping[str, Convergence]) -> Iterator[str]:
    if broken := [name for name, one in diagnosed.items() if not np.isfinite(one.draws).all()]:
        yield f"Some draws of {_listing(broken)} are not finite, so do not use this fit."
    chains, draws = diagnosed["n_clusters"].draws.shape
    if draws < FEWEST_DRAWS:
        yield f"With {draws} draws a chain there is no telling whether the sampler has converged; take more."
        return
    explained = set()
    for name, what in _COUNTS.items():
        if name in diagnosed and (values := _frozen_values(diagnosed[name].draws)):
            explained.add(name)
            where = _listing(list(map(str, values)), 8)
            yield (
                f"The chains sit frozen at different numbers of {what} ({where}), "
                "so the estimate reflects where they started; run a longer warm-up."
            )
    rest = {name: one for name, one in diagnosed.items() if name not in explained}
    if apart := sorted((name for name in rest if rest[name].rhat > MOST_RHAT), key=lambda n: -rest[n].rhat):
        who = "The chains disagree" if chains > 1 else "The two halves of the chain disagree"
        figures = _listing([f"{name} (R-hat {rest[name].rhat:.2f})" for name in apart])
        yield f"{who} on {figures}; run a longer warm-up and thin more before you rely on this fit."
    enough = min(FEWEST_EFFECTIVE, chains * draws / 4)
    if few := sorted(
        (n for n in rest.keys() - apart if rest[n].ess_bulk < enough), key=lambda n: rest[n].ess_bulk
    ):
        figures = _listing([f"{name} ({rest[name].ess_bulk:.0f})" for name in few])
        yield f"There are few effective draws of {figures}, so these estimates are rough; thin more."


def _about_truncation(trace: Trace, diagnosed: Mapping[str, Convergence]) -> Iterator[str]:
    posterior, plan = trace.draws["posterior"], trace.plan
    if "coarse" in posterior and (share := float((trace.posterior("coarse") != 0).mean())):
        yield (
            f"The limit on atoms made the truncation coarse in {_percent(share)} of the draws, "
            "so the number of small clusters may be off."
        )
    if "dust_share" in posterior and (dust := float(trace.posterior("dust_share").mean())) > MOST_DUST:
        yield (
            f"The truncation left on average {_percent(dust)} of some group's mass in the dust, "
            "so the number of small clusters is approximate and the density bands are too narrow."
        )
    room = getattr(plan.model.prior, "q", None)
    if "n_group_clusters" in diagnosed and isinstance(room, int) and 1 < room < len(plan.data.groups):
        share = float((diagnosed["n_group_clusters"].draws >= room).mean())
        if share > 0.05:
            yield (
                f"All q = {room} distributions were in use in {_percent(share)} of the draws, "
                "so q may have limited the clusters of groups; raise it."
            )


def _percent(share: float) -> str:
    return "under 1%" if share < 0.01 else f"{share:.0%}"
