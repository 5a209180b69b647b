"""How strongly a prior ties its groups together."""

from dataclasses import dataclass, field

import numpy as np

from gpubnp.distributions import Beta, Uniform
from gpubnp.elicitation.closed_forms import exact_ties
from gpubnp.elicitation.simulation import as_model, generator, occupied_cells
from gpubnp.model.likelihood import Likelihood
from gpubnp.model.model import Model
from gpubnp.model.prior import Prior
from gpubnp.model.units import Scaling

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
    rho = _atom_correlation(model.likelihood)
    if draws is None and (exact := exact_ties(model.prior)):
        return Dependence(float(exact[0]), float(exact[1]), rho)
    cells = occupied_cells(model.prior, np.full(2, PROBE_SIZE), 2000 if draws is None else draws, rng)
    within, across = np.transpose([_tied_shares(*cell) for cell in cells])
    tie, hyper_tie = float(within.mean()), float(across.mean())
    noise = {"tie": within, "hyper_tie": across, "observation_correlation": rho * across}
    if tie:
        noise["correlation"] = rho * (across - hyper_tie / tie * within) / tie  # by the delta method
    return Dependence(
        tie, hyper_tie, rho, {k: float(v.std(ddof=1)) / len(v) ** 0.5 for k, v in noise.items()}
    )


def _tied_shares(group: np.ndarray, cluster: np.ndarray, count: np.ndarray) -> tuple[float, float]:
    first, second = (np.bincount(cluster, count * (group == j)) for j in (0, 1))
    pairs = 2 * PROBE_SIZE * (PROBE_SIZE - 1)
    return float(count @ (count - 1)) / pairs, float(first @ second) / PROBE_SIZE**2


def _atom_correlation(likelihood: Likelihood) -> float:
    """The prior mean of a FuRBI likelihood's rho. No other law stays within -1 and 1."""
    rho = likelihood.hypers(Scaling()).get("rho")
    match 1.0 if rho is None else rho.value:
        case Uniform(low, high):
            return (low + high) / 2
        case Beta(a, b):
            return a / (a + b)
        case fixed:
            return float(fixed)  # type: ignore[arg-type]
