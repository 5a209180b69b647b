"""Cluster students across schools with the hierarchical NGG, as in Argiento, Cremaschi and Vannucci, 4.2.

    python examples/school.py school.csv

The table has the columns group (the school) and y (a tenth grader's mathematics score). It is the sample of
the 2002 Educational Longitudinal Study in Hoff, "A First Course in Bayesian Statistical Methods", chapter 8.
"""

import argparse
import time

import pandas as pd

import gpubnp as bnp
from gpubnp.distributions import Beta, Gamma

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("data")
parser.add_argument("--sweeps", type=int, default=60_000, help="the most for each chain")
arguments = parser.parse_args()

scores = bnp.read_table(arguments.data, value="y", group="group")
model = bnp.Model(
    bnp.priors.HNGG(kappa=Gamma(1, 1), sigma=Beta(2, 18), kappa0=Gamma(1, 1), sigma0=Beta(2, 18)),
    bnp.likelihoods.IndependentNormal(m0=50, s0=5, a0=0.5, b0=50),
)
began = time.process_time()
fit = bnp.sample(model, scores, max_sweeps=arguments.sweeps, draws=min(1000, arguments.sweeps // 2), seed=1)
print(f"Sampling took {time.process_time() - began:.0f} CPU seconds.", fit, sep="\n")

partition = fit.partition("binder", search="draws")
clusters = pd.Series(scores.y).groupby(partition.labels).agg(["size", "mean", "std"])
print(f"\nThe clusters of the best draw under Binder's loss:\n{clusters.round(1)}")

tables = fit.to_datatree()["posterior"]["n_tables"].mean(["chain", "draw"]).to_series().sort_values()
print("\nThe schools with the fewest and the most tables, on average:")
print(pd.concat([tables.head(3), tables.tail(3)]).round(1).to_string())
