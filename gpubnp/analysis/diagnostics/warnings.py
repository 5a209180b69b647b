"""Warnings, in plain words, about how far a fit can be believed."""

from collections.abc import Iterator, Mapping

from gpubnp.analysis.diagnostics.convergence import Convergence
from gpubnp.analysis.diagnostics.mixing import about_mixing
from gpubnp.analysis.diagnostics.quantities import quantities
from gpubnp.store.trace import Trace

MOST_DUST = 0.2


def diagnose(trace: Trace, most_elements: int = 0) -> dict[str, Convergence]:
    """Of the scalars, and of the first elements of each array."""
    return {name: Convergence(draws) for name, draws in quantities(trace, most_elements)}


def warnings_of(trace: Trace, diagnosed: Mapping[str, Convergence] | None = None) -> list[str]:
    """By default from the scalars alone."""
    diagnosed = diagnosed or diagnose(trace)
    return [*about_mixing(trace, diagnosed), *_about_truncation(trace, diagnosed)]


def _about_truncation(trace: Trace, diagnosed: Mapping[str, Convergence]) -> Iterator[str]:
    posterior, plan = trace.draws["posterior"], trace.plan
    if "coarse" in posterior and (share := float((trace.posterior("coarse") != 0).mean())):
        yield (
            f"The limit on atoms made the truncation coarse in {_percent(share)} of the draws, "
            "so the number of small clusters may be off; --prior hmfm needs no truncation."
        )
    if "dust_share" in posterior and (dust := float(trace.posterior("dust_share").mean())) > MOST_DUST:
        yield (
            f"The truncation left on average {_percent(dust)} of some group's mass in the dust, "
            "so the number of small clusters is approximate and the density bands are too narrow; "
            "--prior hmfm needs no truncation."
        )
    room = getattr(plan.model.prior, "q", None)
    if "n_group_clusters" in diagnosed and isinstance(room, int) and 1 < room < len(plan.data.groups):
        share = float((diagnosed["n_group_clusters"].draws >= room).mean())
        if share > 0.05:
            yield (
                f"All q = {room} distributions were in use in {_percent(share)} of the draws, "
                f"so q may have limited the clusters of groups; set q = {2 * room} in the model file."
            )


def _percent(share: float) -> str:
    return "under 1%" if share < 0.01 else f"{share:.0%}"
