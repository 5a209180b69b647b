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
parser.add_argument("--sweeps", type=int, default=40_000, help="the most for each chain")
parser.add_argument("--variance", type=float, help="fixes each column's; the authors' script has 1")
arguments = parser.parse_args()

raw = bnp.read_table(arguments.data, value=SCORES).y
scores = pd.DataFrame((raw - np.nanmean(raw, axis=0)) / np.nanstd(raw, axis=0), columns=SCORES)
data = bnp.read_table(scores, value=SCORES, group_by_missing=True)
model = bnp.Model(
    bnp.priors.Additive(mass=0.1, z=0.5),
    bnp.likelihoods.MultivariateNormal(variance=arguments.variance or Gamma(3, 3), m0=0, s0=1),
)
began = time.process_time()
fit = bnp.sample(model, data, max_sweeps=arguments.sweeps, draws=min(1000, arguments.sweeps // 2), seed=1)
print(f"Sampling took {time.process_time() - began:.0f} CPU seconds.", fit, sep="\n")

clusters = scores.groupby(fit.partition("vi_bound", search="draws").labels)
print("\nThe clusters' mean scores and shares")
print(clusters.mean().assign(share=clusters.size() / len(scores)).round(3))
