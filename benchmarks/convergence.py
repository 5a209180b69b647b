"""How long a default fit takes to reach its effective draws of the number of clusters."""

import time

import numpy as np

import gpubnp as bnp
from benchmarks.common import Table, case, figure
from benchmarks.peers import SAME_MODEL, peer_pace
from gpubnp.analysis.diagnostics.convergence import Convergence
from gpubnp.distributions import Gamma, ScaledGamma
from gpubnp.samplers.length import DEFAULT_ESS

# The authors' package needs this form of hyperprior for gamma, and a fixed base measure.
MODEL = bnp.Model(
    bnp.priors.HMFM(lam=Gamma(2, 0.4), gamma=ScaledGamma(1, 0.4)),
    bnp.likelihoods.Normal(m0=0, k0=0.1, a0=2, b0=0.25),
)


def skewed(groups: int, rows: int, spread: float) -> bnp.Dataset:
    """Gamma variates whose groups differ in scale. Like most real data, they are no mixture of normals."""
    rng = np.random.default_rng(groups)
    group = np.repeat(np.arange(groups), rows)
    y = rng.gamma(4, np.exp(rng.normal(0, spread, groups))[group])
    return bnp.Dataset((y - y.mean()) / y.std(), group)


def seconds_to_converge() -> Table:
    yield ["case", "default fit: CPU s", "mean K", "ESS", "R-hat", "CPU s for 400", f"`{SAME_MODEL}`"]
    for name, (model, data), peer_sweeps in (
        ("two-groups", case("two-groups"), 40_000),
        ("fifteen-groups", case("fifteen-groups"), 60_000),
        ("skewed, 12 × 350", (MODEL, skewed(12, 350, 0.2)), 5000),
        ("skewed, 100 × 20", (MODEL, skewed(100, 20, 0.2)), 5000),
    ):
        began = time.process_time()
        fit = bnp.sample(model, data, seed=1, backend="cpu")
        seconds, settings = time.process_time() - began, fit._trace.plan.settings
        k = Convergence(fit._trace.posterior("n_clusters"))
        kept = seconds * (1 - settings.warmup / settings.sweeps)
        ours = [figure(seconds), f"{k.draws.mean():.1f}", figure(k.ess_bulk), f"{k.rhat:.3f}"]
        yield [name, *ours, figure(kept * DEFAULT_ESS / k.ess_bulk), _of_peer(model, data, peer_sweeps)]


def _of_peer(model: bnp.Model, data: bnp.Dataset, sweeps: int) -> str:
    peer = peer_pace(SAME_MODEL, model, data, sweeps)
    if not peer:
        return "not installed"
    seconds = peer.seconds * sweeps
    if not peer.effective_per_second * seconds >= 20:
        changes = np.count_nonzero(np.diff(peer.k))
        return f"not reached: mean K {peer.k.mean():.1f}, with {changes:,} changes in {figure(seconds)} s"
    return figure(DEFAULT_ESS / peer.effective_per_second)
