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
parser.add_argument("--sweeps", type=int, default=10_000, help="for each chain; the first fifth is warm-up")
arguments = parser.parse_args()

scores = bnp.read_table(arguments.data, value="y", group="group")
model = bnp.Model(
    bnp.priors.HNGG(kappa=Gamma(1, 1), sigma=Beta(2, 18), kappa0=Gamma(1, 1), sigma0=Beta(2, 18)),
    bnp.likelihoods.IndependentNormal(m0=50, s0=5, a0=0.5, b0=50),
)
warmup, thin, began = arguments.sweeps // 5, 4, time.process_time()
fit = bnp.sample(model, scores, chains=4, warmup=warmup, draws=warmup, thin=thin, seed=1)
seconds = time.process_time() - began
print(fit)
print(f"\n{seconds:.0f} CPU seconds, or {1000 * seconds / (4 * arguments.sweeps):.2f} ms a sweep")

for loss in ("binder", "vi"):
    clusters = pd.Series(scores.y).groupby(fit.partition(loss).labels).agg(["size", "mean", "std"])
    print(f"\n{len(clusters)} clusters by the loss {loss}; the largest:\n{clusters.head(8).round(1)}")

tables = fit.to_datatree()["posterior"]["n_tables"].mean(["chain", "draw"]).to_series().sort_values()
print("\nThe schools with the fewest and the most tables, on average:")
print(pd.concat([tables.head(3), tables.tail(3)]).round(1).to_string())
