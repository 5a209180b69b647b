"""Clusters twelve towns of Lombardy by their daily PM10 in 2018 (docs/applications.md).

    python examples/pm10.py pm10.csv

The file has the columns `group` (the town) and `y` (micrograms per cubic metre).
"""

import argparse
import time

import numpy as np

import gpubnp as bnp
from gpubnp.distributions import Beta, Gamma, Normal

LIMIT = 50  # the European Union's, for a day

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("path")
parser.add_argument("--sweeps", type=int, default=40_000, help="the most for each chain")
arguments = parser.parse_args()

table = bnp.read_table(arguments.path, value="y", group="group")
# The readings are whole numbers. With b0 random, clusters of no width on tied values would have an unbounded
# likelihood, so each reading is spread over its rounding interval.
spread = np.random.default_rng(1).uniform(-0.5, 0.5, len(table.y))
data = bnp.Dataset(table.y + spread, table.groups[table.group_index])
model = bnp.Model(
    bnp.priors.NCoRM(
        sigma=Beta(2, 2), phi=Gamma(2, 2), q=12, beta=1
    ),  # q and beta are from the authors' script
    bnp.likelihoods.LogNormal(m0=Normal(0, 10**0.5), k0=Gamma(2, 2), a0=2, b0=Gamma(2, 2)),
)
began = time.process_time()
fit = bnp.sample(model, data, max_sweeps=arguments.sweeps, draws=min(1000, arguments.sweeps // 2), seed=1)
print(f"Sampling took {time.process_time() - began:.0f} CPU seconds.", fit, sep="\n")

towns = fit.exceedance(LIMIT).set_index("group").drop(columns="threshold")
towns["cluster"] = fit.group_partition("vi_bound", search="draws").labels
print(f"\nThe risk of a day above {LIMIT}, and the clusters of towns")
towns = towns.sort_values("mean")
print(towns.round(3))

followed = fit.to_datatree()["posterior"]["group_labels"].sel(group=towns.index.to_numpy()).values
together = (followed[..., None] == followed[..., None, :]).mean(axis=(0, 1))
print("\nThe chance that two towns share a distribution")
for town, chances in zip(towns.index, together, strict=True):
    print(f"{town:>10}", *(f"{chance:.2f}" for chance in chances))
