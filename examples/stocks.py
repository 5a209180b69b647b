"""Compare ways to borrow between stocks and commodities, as in Ascolani, Franzolini, Lijoi and Prünster, 6.3.

    python examples/stocks.py stocks_commodities.csv

The table has the columns group (stocks or commodities) and y, the return in January 2021 in percent. The
returns are from Kenneth French's Data Library and the IMF's Primary Commodity Prices.
"""

import argparse
import time

import numpy as np
import pandas as pd

import gpubnp as bnp
from gpubnp.distributions import Gamma
from gpubnp.likelihoods import CorrelatedNormalScale, Normal
from gpubnp.priors import Additive, Pooled

DECEMBER = [5.8591, 3.9731]  # the mean returns of the month before
BASE = {"k0": 1, "a0": 2, "b0": 4}  # for standardised returns
MASS = Gamma(3, 3)  # from the authors' script

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("data")
parser.add_argument("--sweeps", type=int, default=100_000, help="the most for each chain")
parser.add_argument(
    "--means",
    type=float,
    nargs=2,
    default=DECEMBER,
    metavar=("STOCKS", "COMMODITIES"),
    help="the prior means; the authors' script for FuRBI has 10 and -10",
)
arguments = parser.parse_args()

returns = bnp.read_table(arguments.data, value="y", group="group")
group = returns.groups[returns.group_index]
expected = np.where(group == "stocks", *arguments.means)
# A prior mean for each group is a prior mean of zero for what each has in excess of its own.
excess = bnp.Dataset((returns.y - expected) / returns.y.std(), group)
# Groups that share their atoms have one prior mean.
together = bnp.Dataset((returns.y - expected.mean()) / returns.y.std(), group)

analyses = {
    "FuRBI, rho uniform": (Additive(mass=MASS), CorrelatedNormalScale(m0=0, **BASE), excess),
    "FuRBI, rho = -0.95": (Additive(mass=MASS), CorrelatedNormalScale(m0=0, rho=-0.95, **BASE), excess),
    "FuRBI, rho = 0.95": (Additive(mass=MASS), CorrelatedNormalScale(m0=0, rho=0.95, **BASE), excess),
    "exchangeable": (Pooled(kappa=MASS), Normal(m0=0, **BASE), together),
    "GM-dependent": (Additive(mass=MASS), Normal(m0=0, **BASE), together),
    "independent": (Additive(mass=MASS, z=1), Normal(m0=0, **BASE), excess),
}
length, rows = {"max_sweeps": arguments.sweeps, "draws": min(1000, arguments.sweeps // 2)}, {}
for name, (prior, likelihood, data) in analyses.items():
    began = time.process_time()
    fit = bnp.sample(bnp.Model(prior, likelihood), data, **length, seed=1)
    seconds, criteria = time.process_time() - began, fit.criteria()
    rows[name] = {
        "alcpo": criteria["alcpo"],
        "mlcpo": criteria["mlcpo"],
        "largest r_hat": fit.summary()["r_hat"].max(),
        "CPU seconds": seconds,
    }
    if (rho := fit.to_datatree()["posterior"].get("rho")) is not None:
        print(repr(fit), f"rho has the mean {rho.mean():.2f}; P(rho < 0) = {(rho < 0).mean():.2f}", sep="\n")
print(pd.DataFrame(rows).T.round(3).to_string())
