"""Cluster shot putters' seasons, as in Colombi, Argiento, Camerlenghi and Paci, section 5.

    python examples/shotput.py shotput.csv

The table has the columns season, athlete, female (0 or 1) and mark (in metres). The marks are from
tilastopaja.eu, and come with the authors' R package for "Hierarchical mixture of finite mixtures".
"""

import argparse
import time

import numpy as np

import gpubnp as bnp
from gpubnp.distributions import Gamma, ScaledGamma

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("data")
parser.add_argument("--sweeps", type=int, default=20_000, help="for each chain; the first half is warm-up")
arguments = parser.parse_args()

data = bnp.read_table(arguments.data, value="mark", group="season", unit="athlete", covariates="female")
model = bnp.Model(
    bnp.priors.HMFM(lam=Gamma(208.33, 8.33), gamma=ScaledGamma(13.89, 2007.78)),
    # The authors' script centres the marks on their mean, and takes this k0.
    bnp.likelihoods.RepeatedNormal(m0=data.y.mean(), k0=0.016, a0=2, b0=20, beta0=-2, beta_sd=1),
)
chains, half = 4, arguments.sweeps // 2
began = time.process_time()
fit = bnp.sample(model, data, chains=chains, warmup=half, draws=half // 10, thin=10, seed=1)
seconds = time.process_time() - began
print(f"{seconds:.1f} CPU seconds, {1000 * seconds / (chains * arguments.sweeps):.3f} ms a sweep")

posterior, summary = fit.to_datatree()["posterior"], fit.summary()
print("Mean number of clusters, by chain:", posterior["n_clusters"].mean("draw").values.round(1))
print("Athlete-seasons in each estimated cluster:", np.bincount(fit.partition().item_labels))
print(summary[summary.index.str.startswith("beta")].round(2))
for warning in fit.warnings():
    print("Warning:", warning)
