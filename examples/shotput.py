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
parser.add_argument("--sweeps", type=int, default=40_000, help="the most for each chain")
arguments = parser.parse_args()

data = bnp.read_table(arguments.data, value="mark", group="season", unit="athlete", covariates="female")
model = bnp.Model(
    bnp.priors.HMFM(lam=Gamma(208.33, 8.33), gamma=ScaledGamma(13.89, 2007.78)),
    # The authors' script centres the marks on their mean, and takes this k0.
    bnp.likelihoods.RepeatedNormal(m0=data.y.mean(), k0=0.016, a0=2, b0=20, beta0=-2, beta_sd=1),
)
began = time.process_time()
fit = bnp.sample(model, data, max_sweeps=arguments.sweeps, draws=min(1000, arguments.sweeps // 2), seed=1)
print(f"Sampling took {time.process_time() - began:.0f} CPU seconds.", fit, sep="\n")

n_clusters = fit.to_datatree()["posterior"]["n_clusters"]
print("\nMean number of clusters, by chain:", n_clusters.mean("draw").values.round(1))
print("Athlete-seasons in each estimated cluster:", np.bincount(fit.partition("vi_bound").item_labels))
