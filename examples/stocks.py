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
from gpubnp.likelihoods import CorrelatedNormalScale, Normal
from gpubnp.priors import Additive, Pooled

DECEMBER = {"stocks": 5.8591, "commodities": 3.9731}  # the mean returns of the month before
BASE = {"k0": 1, "a0": 2, "b0": 4}  # for standardised returns

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("data")
parser.add_argument("--sweeps", type=int, default=50_000, help="for each chain; the first fifth is warm-up")
arguments = parser.parse_args()

returns = bnp.read_table(arguments.data, value="y", group="group")
group = returns.groups[returns.group_index]
expected = np.array([DECEMBER[name] for name in group])
# A prior mean for each group is a prior mean of zero for what each has in excess of its own.
excess = bnp.Dataset((returns.y - expected) / returns.y.std(), group)
# Groups that share their atoms have one prior mean.
together = bnp.Dataset((returns.y - expected.mean()) / returns.y.std(), group)

analyses = {
    "FuRBI, rho uniform": (Additive(), CorrelatedNormalScale(m0=0, **BASE), excess),
    "FuRBI, rho = -0.95": (Additive(), CorrelatedNormalScale(m0=0, rho=-0.95, **BASE), excess),
    "FuRBI, rho = 0.95": (Additive(), CorrelatedNormalScale(m0=0, rho=0.95, **BASE), excess),
    "exchangeable": (Pooled(), Normal(m0=0, **BASE), together),
    "GM-dependent": (Additive(), Normal(m0=0, **BASE), together),
    "independent": (Additive(z=1), Normal(m0=0, **BASE), excess),
}
chains, warmup, rows = 4, arguments.sweeps // 5, {}
for name, (prior, likelihood, data) in analyses.items():
    began = time.process_time()
    fit = bnp.sample(
        bnp.Model(prior, likelihood), data, chains=chains, warmup=warmup, draws=warmup, thin=4, seed=1
    )
    seconds, criteria, summary = time.process_time() - began, fit.criteria(), fit.summary()
    rows[name] = {
        "alcpo": criteria["alcpo"],
        "mlcpo": criteria["mlcpo"],
        "largest r_hat": summary["r_hat"].max(),
        "CPU seconds": seconds,
        "ms a sweep": 1000 * seconds / (chains * arguments.sweeps),
    }
    if (rho := fit.to_datatree()["posterior"].get("rho")) is not None:
        print(f"rho has the mean {rho.mean():.2f}; P(rho < 0) = {(rho < 0).mean():.2f}")
print(pd.DataFrame(rows).T.round(3))
