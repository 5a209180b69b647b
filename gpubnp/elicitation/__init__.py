"""In: a prior, or what a user can state of one.
Out: what it implies, or a prior that meets the statement (docs/elicitation.md)."""

from gpubnp.elicitation.baseline import baseline_distance, from_distance
from gpubnp.elicitation.clusters import cluster_counts
from gpubnp.elicitation.sets import coskewness, set_correlation
from gpubnp.elicitation.simulation import simulate
from gpubnp.elicitation.statements import from_clusters, from_components, from_moments
from gpubnp.elicitation.tables import table_counts
from gpubnp.elicitation.ties import dependence

__all__ = [
    "baseline_distance",
    "cluster_counts",
    "coskewness",
    "dependence",
    "from_clusters",
    "from_components",
    "from_distance",
    "from_moments",
    "set_correlation",
    "simulate",
    "table_counts",
]
