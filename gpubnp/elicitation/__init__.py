"""In: a prior, or what a user can state of one.
Out: what it implies, or a prior that meets the statement (docs/elicitation.md)."""

from gpubnp.elicitation.clusters import cluster_counts
from gpubnp.elicitation.simulation import simulate
from gpubnp.elicitation.statements import from_clusters, from_components, from_moments
from gpubnp.elicitation.ties import dependence

__all__ = ["cluster_counts", "dependence", "from_clusters", "from_components", "from_moments", "simulate"]
