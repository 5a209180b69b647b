"""CPU time of both samplers for `hcrv` with `observed`, on 10 groups and 50 values."""

import time

import numpy as np

import gpubnp as bnp
from gpubnp.engine.backends import choose_backend
from gpubnp.engine.runner import Runner
from gpubnp.samplers.exact.sampler import MOST_ROWS
from gpubnp.samplers.plan import ChainSet, FitPlan
from gpubnp.samplers.settings import Settings

SWEEPS = 5000

model = bnp.Model(bnp.priors.HCRV(), bnp.likelihoods.Observed())
rng = np.random.default_rng(1)
weights = rng.dirichlet(np.ones(50), 10)
print("observations  sampler  set-up (s)  sweep (µs)")
for n in (2_000, 20_000, 200_000, 2_000_000):
    data = bnp.Dataset.from_counts(rng.multinomial(n // 10, weights))
    for sampler in ("blocked", "exact") if n <= MOST_ROWS else ("blocked",):
        settings = Settings(seed=1, chains=1, warmup=100, draws=SWEEPS, sampler=sampler, state_every=100)
        began = time.process_time()
        runner = Runner(choose_backend("cpu"), [ChainSet(FitPlan(model, data, settings), range(1))])
        runner.advance(settings.warmup)
        ready = time.process_time()
        runner.advance(settings.sweeps)
        sweep = 1e6 * (time.process_time() - ready) / SWEEPS
        print(f"{n:12,}  {sampler:7}  {ready - began:10.2f}  {sweep:10.0f}", flush=True)
