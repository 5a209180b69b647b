"""How strongly a prior ties its groups together."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from gpubnp.checks import whole_number
from gpubnp.distributions import Beta, Uniform
from gpubnp.elicitation.closed_forms import exact_ties
from gpubnp.elicitation.simulation import MOST_DRAWS, as_model, generator, occupied_cells
from gpubnp.likelihoods.correlated_normal import GroupCoordinates
from gpubnp.likelihoods.correlated_normal_scale import CorrelatedNormalScale
from gpubnp.model.correlation import CorrelationHyper
from gpubnp.model.hyperparameters import Hyper
from gpubnp.model.likelihood import Likelihood
from gpubnp.model.prior import Prior
from gpubnp.model.units import Scaling
from gpubnp.specification import Model

PROBE_SIZE = 20  # of the two simulated groups; ties do not depend on it, and more pairs lessen the noise


@dataclass(frozen=True, repr=False)
class Dependence:
    """`errors` has each figure's Monte Carlo standard error, and is empty where they are exact."""

    tie: float  # two observations of one group share a cluster; also Var P_j(A) / (P_0(A) (1 - P_0(A)))
    hyper_tie: float  # two observations of different groups share a cluster
    atom_correlation: float  # of an atom's coordinates for two groups; 1 where groups share the atom itself
    errors: dict[str, float] = field(default_factory=dict)

    @property
    def correlation(self) -> float:
        """Of two groups' means. Where they share atoms, also that of P_j(A) and P_l(A) for any set A."""
        return self.atom_correlation * self.hyper_tie / self.tie if self.tie else float("nan")

    @property
    def observation_correlation(self) -> float:
        """Of the cluster means of two observations in different groups."""
        return self.atom_correlation * self.hyper_tie

    def __repr__(self) -> str:
        rows = {
            "tie": "tie within a group",
            "hyper_tie": "tie across groups",
            "correlation": "correlation of groups",
        }
        if self.atom_correlation != 1:
            rows |= {"atom_correlation": "correlation of atoms", "observation_correlation": "of observations"}
        lines = [f"Dependence ({'simulated' if self.errors else 'exact'})"]
        for name, title in rows.items():
            error = f" ± {self.errors[name]:.4f}" if name in self.errors else ""
            lines.append(f"  {title:<26}{getattr(self, name):.4f}{error}")
        return "\n".join(lines)


def dependence(model: Model | Prior, *, draws: int | None = None, seed: int | None = None) -> Dependence:
    """Exact where a closed form is known, unless `draws` asks for simulation."""
    model, rng = as_model(model), generator(seed)
    n_draws = whole_number("draws", 2000 if draws is None else draws, 2, MOST_DRAWS)
    rhos = _atom_correlations(model.likelihood, n_draws, rng)
    rho = float(rhos.mean())
    if draws is None and rhos.size == 1 and (exact := exact_ties(model.prior)):
        return Dependence(float(exact[0]), float(exact[1]), rho)
    cells = occupied_cells(model.prior, np.full(2, PROBE_SIZE), n_draws, rng)
    within, across = np.transpose([_tied_shares(*cell) for cell in cells])
    tie, hyper_tie = float(within.mean()), float(across.mean())
    # Each draw's effect on each figure, by the delta method.
    product = rho * across + rhos * hyper_tie
    noise = {"tie": within, "hyper_tie": across, "observation_correlation": product}
    if tie:
        noise["correlation"] = (product - rho * hyper_tie / tie * within) / tie
    if rhos.size > 1:
        noise["atom_correlation"] = rhos
    errors = {name: float(effects.std(ddof=1)) / n_draws**0.5 for name, effects in noise.items()}
    return Dependence(tie, hyper_tie, rho, errors)


def _tied_shares(group: np.ndarray, cluster: np.ndarray, count: np.ndarray) -> tuple[float, float]:
    first, second = (np.bincount(cluster, count * (group == j)) for j in (0, 1))
    pairs = 2 * PROBE_SIZE * (PROBE_SIZE - 1)
    return float(count @ (count - 1)) / pairs, float(first @ second) / PROBE_SIZE**2


def _atom_correlations(likelihood: Likelihood, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Of an atom's means for the first two groups: one figure where it is exact, and otherwise draws."""
    if not isinstance(likelihood, GroupCoordinates):
        return np.ones(1)
    hypers = likelihood.hypers(Scaling())
    rho = np.array([_mean_rho(hypers["rho"])])
    if not isinstance(likelihood, CorrelatedNormalScale):
        return rho
    # Each mean is scaled by an sd of its own, which leaves (E sd)^2 / E sd^2. That falls to 0 at a0 = 1.
    a0 = np.maximum(hypers["a0"].draw(rng, draws if hypers["a0"].random else 1), 1)
    return rho * np.exp(2 * special.gammaln(a0 - 0.5) - special.gammaln(a0) - special.gammaln(a0 - 1))


def _mean_rho(rho: Hyper) -> float:
    if isinstance(rho, CorrelationHyper) and rho.entries:
        return rho.entries[0]
    match rho.value:  # no other hyperprior stays within -1 and 1
        case Uniform(low, high):
            return (low + high) / 2
        case Beta(a, b):
            return a / (a + b)
        case fixed:
            return float(fixed)  # type: ignore[arg-type]
