"""What `corm` and `ncorm` share: the kernels' struct and steps, and a draw from the prior."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from gpubnp.data.layout import Layout
from gpubnp.distributions import Beta, Gamma
from gpubnp.model.component import State
from gpubnp.model.hyperparameters import Domain, Hyper, HyperValue, hyper
from gpubnp.model.prior import Prior
from gpubnp.model.steps import Step
from gpubnp.model.units import Scaling

# The quadrature reaches far enough for sigma and phi down to these floors.
INDEX = Domain("between 0 and 1", 0, 1, 1e-3, 0.999)
SCORE_SHAPE = Domain("positive", 0, np.inf, 1e-3, 1e4)
CONCENTRATION = Domain("positive", 0, np.inf, 1e-4, 1e5)

# The limit on fresh atoms falls as the groups grow, within these bounds, which keeps the states small.
FRESH_CELLS, FRESH_ATOMS = 2**19, (256, 4096)

# A sweep has one further round of the jumps' steps, and more for each so many rows in all and in a measure.
MOST_MORE_ROUNDS, ROWS_A_ROUND, MEASURE_ROWS_A_ROUND = 3, 800, 2

# A simulation adds jumps until the dust hides this many ties between rows, or it holds this many scores.
HIDDEN_TIES, MOST_SCORES = 1e-3, 2**18


def quadrature() -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on the real line: a trapezoid rule, stretched so as to reach from -14 to 3,800."""
    spacing, core = 0.16, 3.0
    x = spacing * np.arange(-14, 50)
    return core * np.sinh(x), core * spacing * np.cosh(x)


@dataclass(frozen=True, kw_only=True, repr=False)
class Compound(Prior):
    # Overlapping clusters say little of sigma, and their number grows as rows^sigma: so it leans low.
    sigma: HyperValue = hyper(Beta(2, 6), INDEX)
    phi: HyperValue = hyper(Gamma(2, 2), SCORE_SHAPE)

    struct, has_dust = "Corm", True

    @property
    def stable(self) -> bool:
        return True

    def hypers(self, scaling: Scaling) -> dict[str, Hyper]:
        """The struct serves both priors, so it has hyperparameters that this one never reads."""
        return {"mass": Hyper(1.0), "beta": Hyper(1.0)} | super().hypers(scaling)

    def new_group_log_weights(self, log_base_weights: np.ndarray, state: State) -> np.ndarray:
        """The mean of m_k s_k / T over the scores m, with 1 / T as the integral of e^(-u T) over u.

        The dust enters at its mean, so it has no score.
        """
        phi, log_jumps, log_dust = float(state["phi"]), log_base_weights[:-1], log_base_weights[-1]
        span = 18 - max(log_dust, -5000)
        log_u = np.linspace(0, span, int(min(2 * span, 2000))) - 14 - np.log(phi)
        log_rates, dust_rate = log_jumps[:, None] + log_u, np.exp(log_dust + log_u)
        laplace = np.exp(phi * (special.log_expit(-log_rates).sum(axis=0) - dust_rate))
        weights = np.append(special.expit(log_rates) @ laplace, dust_rate @ laplace)
        return np.log(np.maximum(weights / weights.sum(), 1e-300))

    def _values(self, n_groups: int, n_measures: int, n_parts: int) -> dict[str, Any]:
        offsets, weights = quadrature()
        return {
            "is_stable": int(self.stable),
            "has_nesting": 0,
            "n_measures": n_measures,
            "n_parts": n_parts,
            "n_nodes": len(offsets),
            "most_fresh": int(np.clip(FRESH_CELLS // max(n_groups, n_measures), *FRESH_ATOMS)),
            "node_offset": offsets,
            "node_weight": weights,
            "first_tile": np.empty(0),
        }

    def _jump_steps(self, layout: Layout) -> list[Step]:
        """The jumps, u and phi hold each other back, so they take more rounds where rounds cost little."""
        stages = ["follow", "weigh_jumps", "jumps"]
        stages += ["weigh_phi", "phi"] if self.is_random("phi") else []
        stages += ["sigma"] if self.stable and self.is_random("sigma") else []
        stages += ["propose_fresh", "weigh_fresh", "fresh"]
        rows_a_measure = layout.n_rows // min(self.n_candidates or layout.n_groups, layout.n_groups)
        more = min(
            MOST_MORE_ROUNDS, 1 + layout.n_rows // ROWS_A_ROUND, rows_a_measure // MEASURE_ROWS_A_ROUND
        )
        return [Step(f"corm_{stage}") for stage in [*stages, "latent"] * more + stages]

    def _simulate_labels(
        self, sizes: np.ndarray, drawn: dict[str, np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        """Labels for measures with these numbers of rows, laid end to end."""
        phi, log_weights, arrival = float(drawn["phi"]), np.empty((0, len(sizes))), 0.0
        while True:
            arrivals = arrival + rng.exponential(size=max(64, len(log_weights))).cumsum()
            if self.stable:
                log_jumps, log_edge, log_dust = _stable_jumps(arrivals, float(drawn["sigma"]))
            else:
                log_jumps, log_edge, log_dust = _beta_jumps(arrivals / drawn["mass"], phi, rng)
                log_dust += np.log(drawn["mass"])
            shape = (len(arrivals), len(sizes))
            log_scores = np.log(rng.gamma(phi + 1, size=shape)) - rng.exponential(size=shape) / phi
            log_weights = np.vstack([log_weights, log_jumps[:, None] + log_scores])
            arrival, log_dust = arrivals[-1], log_dust + np.log(phi)
            log_totals = np.logaddexp(special.logsumexp(log_weights, axis=0), log_dust)
            log_rate = special.logsumexp(np.log(sizes) - log_totals)
            log_ties = 2 * log_rate + np.log1p(phi) + log_edge + log_dust
            if log_ties < np.log(HIDDEN_TIES) or (log_weights.size >= MOST_SCORES and shape[0] >= 512):
                break
        cumulative = np.exp(log_weights - log_totals).cumsum(axis=0)
        atoms = np.concatenate(
            [np.searchsorted(cumulative[:, j], rng.random(n)) for j, n in enumerate(sizes)]
        )
        in_dust = atoms == len(log_weights)
        atoms[in_dust] += np.arange(in_dust.sum())
        return np.unique(atoms, return_inverse=True)[1]


def _stable_jumps(arrivals: np.ndarray, sigma: float) -> tuple[np.ndarray, float, float]:
    """The logarithms of decreasing jumps, of the last of them, and of the mean sum of all below that."""
    log_jumps = -np.log(arrivals) / sigma
    return log_jumps, log_jumps[-1], np.log(sigma / (1 - sigma)) + (1 - sigma) * log_jumps[-1]


def _beta_jumps(
    arrivals: np.ndarray, phi: float, rng: np.random.Generator
) -> tuple[np.ndarray, float, float]:
    """The same for unit mass. The logits' intensity (1 - s)^phi is thinned from min(1, e^(-phi logit))."""
    logits = np.where(arrivals < 1 / phi, -np.log(phi * arrivals) / phi, 1 / phi - arrivals)
    kept = rng.exponential(size=len(logits)) > phi * np.log1p(np.exp(-np.abs(logits)))
    log_jumps, last = special.log_expit(logits), logits[-1]
    log_dust = last if last < -40 else np.log(-np.expm1(phi * special.log_expit(-last)) / phi)
    return np.where(kept, log_jumps, -np.inf), log_jumps[-1], log_dust
