"""Estimate the colours of galaxies in 25 groups, as in Camerlenghi, Corradin and Ongaro, Appendix H.

    python examples/galaxies.py galaxy_data.csv

The table's first three columns are the colour u - r, the absolute magnitude Mr, and the base-10 logarithm of
the density of the environment. The data are from the first release of the Sloan Digital Sky Survey, and are
in the folder galaxy of the authors' repository, github.com/rcorradin/NeCoRMs.
"""

import argparse
import time

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

import gpubnp as bnp
from gpubnp.distributions import Beta, Gamma, Normal

LEVELS = ["L", "L/M", "M", "M/H", "H"]
RED = 2.2  # a colour between the blue and the red galaxies

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("data")
parser.add_argument("--sweeps", type=int, default=4500, help="for each chain; two thirds are warm-up")
arguments = parser.parse_args()

# The range of colours and the cuts are those of the authors' script.
table = pd.read_csv(arguments.data, usecols=range(3), header=0, names=["colour", "magnitude", "density"])
table = table.query("0 < colour < 4")
table = table.assign(
    luminosity=pd.cut(table["magnitude"], [-np.inf, -22, -21, -20, -19, np.inf], labels=LEVELS[::-1]),
    environment=pd.cut(10 ** table["density"], [0, 0.2, 0.5, 1.4, 6.5, np.inf], labels=LEVELS),
)
group = table["luminosity"].astype(str) + " in " + table["environment"].astype(str)
# With b0 random, clusters of no width on tied values would have an unbounded likelihood, so each colour is
# spread over its rounding interval.
data = bnp.Dataset(table["colour"] + np.random.default_rng(1).uniform(-0.0005, 0.0005, len(table)), group)
model = bnp.Model(
    bnp.priors.CoRM(sigma=Beta(2, 2), phi=Gamma(2, 2)),
    bnp.likelihoods.Normal(m0=Normal(0, 10**0.5), k0=Gamma(2, 2), a0=2, b0=Gamma(2, 2)),
)
began, third = time.process_time(), arguments.sweeps // 3
fit = bnp.sample(model, data, chains=2, warmup=2 * third, draws=third // 5, thin=5, seed=1)
print(f"Sampling took {time.process_time() - began:.0f} CPU seconds.", fit, sep="\n")

baseline = fit.baseline_density(np.linspace(0, 4, 201))
peaks = find_peaks(baseline["mean"], prominence=0.02)[0]
print("\nThe baseline density has its modes at", baseline["y"].to_numpy()[peaks].round(2))

chances = fit.exceedance(RED).set_index("group")["mean"]
red = table.assign(red=group.map(chances)).pivot_table("red", "luminosity", "environment", observed=True)
print(f"\nThe chance of a colour above {RED}\n{red.round(2)}")
