"""The FuRBI paper's two-step rivals: fill the gaps once, then cluster. They need scikit-learn.

Its imputer by chained equations stands in for the R package mice.
"""

from sklearn.cluster import KMeans
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.metrics import pairwise_distances, silhouette_score

import gpubnp as bnp
from gpubnp.distributions import Gamma


def filled(data, rng):
    imputer = IterativeImputer(sample_posterior=True, max_iter=5, random_state=rng.integers(2**31))
    return imputer.fit_transform(data.y)


def k_means(data, rng):
    """With the number of clusters, from 2 to 15, that has the best mean silhouette."""
    y, seed = filled(data, rng), rng.integers(2**31)
    distances = pairwise_distances(y)
    tried = (KMeans(count, random_state=seed).fit_predict(y) for count in range(2, 16))
    return {
        "labels": max(tried, key=lambda labels: silhouette_score(distances, labels, metric="precomputed"))
    }


def dirichlet_process(data, rng):
    """Its labels are one draw, whose Rand index has the posterior's mean as its own."""
    model = bnp.Model(
        bnp.priors.Pooled(kappa=0.1), bnp.likelihoods.MultivariateNormal(variance=Gamma(3, 3), m0=0, s0=1)
    )
    length = {"chains": 1, "warmup": 2000, "draws": 1000, "thin": 4}
    fit = bnp.sample(
        model, bnp.Dataset(filled(data, rng)), **length, seed=int(rng.integers(2**31)), workers=1
    )
    draws = fit.to_datatree()
    return {
        "labels": draws["states"]["labels"].values[0, -1],
        "n_clusters": float(draws["posterior"]["n_clusters"].mean()),
    }
