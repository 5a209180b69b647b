"""Cluster pupils on four scores with gaps, as in Ascolani, Franzolini, Lijoi and Prünster, section 6.4.

    python examples/brandsma.py brandsma.csv

The table has the columns iqv, iqp, lpr and apr of the data set `brandsma` (Brandsma and Knuver, 1989) in the
R package mice. In R:  write.csv(mice::brandsma, "brandsma.csv")
"""

import argparse
import time

import numpy as np
import pandas as pd

import gpubnp as bnp
from gpubnp.distributions import Gamma

SCORES = ["iqv", "iqp", "lpr", "apr"]

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("data")
parser.add_argument("--sweeps", type=int, default=25_000, help="for each chain; the first half is warm-up")
arguments = parser.parse_args()

raw = bnp.read_table(arguments.data, value=SCORES).y
scores = pd.DataFrame((raw - np.nanmean(raw, axis=0)) / np.nanstd(raw, axis=0), columns=SCORES)
data = bnp.read_table(scores, value=SCORES, group_by_missing=True)
model = bnp.Model(
    bnp.priors.Additive(mass=0.1, z=0.5),
    bnp.likelihoods.MultivariateNormal(variance=Gamma(3, 3), m0=0, s0=1),
)
chains, half = 4, arguments.sweeps // 2
began = time.process_time()
fit = bnp.sample(model, data, chains=chains, warmup=half, draws=half // 10, thin=10, seed=1)
seconds = time.process_time() - began
print(f"{seconds:.1f} CPU seconds, {1000 * seconds / (chains * arguments.sweeps):.3f} ms a sweep")

n_clusters = fit.to_datatree()["posterior"]["n_clusters"]
print("Mean number of clusters, by chain:", n_clusters.mean("draw").values.round(1))
clusters = scores.groupby(fit.partition().labels)
print(clusters.mean().assign(share=clusters.size() / len(scores)).round(3))
for warning in fit.warnings():
    print("Warning:", warning)
