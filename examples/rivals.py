"""A methods paper's table and figure: two priors against scikit-learn's variational mixture."""

import sys
from pathlib import Path

import numpy as np
from scipy import stats
from sklearn.mixture import BayesianGaussianMixture

import gpubnp as bnp


def variational(data, rng, level):
    """One mixture of all groups, in which each has its own weights. The bands are the variational ones."""
    y, shape = data.y[:, None], (400, 10)  # draws, components
    fit = BayesianGaussianMixture(n_components=10, max_iter=2000, random_state=rng.integers(2**31))
    fit.set_params(mean_precision_prior=0.1, covariance_prior=[[y.var() / 10]]).fit(y)  # or clusters merge
    counts = np.eye(len(data.groups))[data.group_index].T @ fit.predict_proba(y)
    weights = np.stack([rng.dirichlet(row + 0.1, shape[0]) for row in counts], axis=1)
    df = fit.degrees_of_freedom_
    sd = np.sqrt(fit.covariances_.ravel() * df / rng.chisquare(df, shape))
    mean = rng.normal(fit.means_.ravel(), sd / np.sqrt(fit.mean_precision_))

    def density(points):
        draws = weights @ stats.norm.pdf(points, mean[..., None], sd[..., None])
        return draws.mean(axis=0), *np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)

    return {"labels": fit.predict(y), "density": density}


mixture = {"means": [-3, 0, 3], "variances": [0.5, 0.5, 1], "weights": [[1, 1, 0], [0, 1, 2], [1, 0, 1]]}
study = bnp.Study(
    scenarios={"three groups": mixture | {"grid": {"sizes": [20, 50, 125]}}},
    models={"hmfm": {"prior": "hmfm"}, "hdp": {"prior": "hdp"}, "scikit-learn": {"function": variational}},
    metrics=(shown := ["ari", "l1", "density_coverage", "seconds"]),
    replicates=int(sys.argv[1]) if sys.argv[1:] else 30,
    chains=2,
    ess=200,  # each fit goes on until it has converged,
    thin=4,  # from a short first round
)
results = study.run("rivals", progress=True)
print(results, results.to_markdown(shown, reference="scikit-learn"), sep="\n\n")
Path("rivals/table.tex").write_text(results.to_latex(shown))
results.plot(shown).savefig("rivals/figure.png", dpi=130)
