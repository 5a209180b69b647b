"""What a store of format 1 leaves unsaid: the defaults of gpubnp 0.1.0, and its units. Never change them."""

from typing import Any

import numpy as np

from gpubnp.data.dataset import Dataset
from gpubnp.distributions import Beta, Distribution, Gamma, LogNormal, Uniform
from gpubnp.samplers.target import Target
from gpubnp.store.hyperpriors import Hyperpriors, in_force, in_units

_Defaults = dict[str, float | Distribution]
_NORMAL: _Defaults = {"m0": 0, "k0": Gamma(1, 10), "a0": 2, "b0": Gamma(1, 2)}
_CORRELATED: _Defaults = {"m0": 0, "s0": 1.5, "rho": Uniform(-1, 1)}
_COMPOUND: _Defaults = {"sigma": Beta(2, 6), "phi": Gamma(2, 2)}
DEFAULTS: dict[str, _Defaults] = {  # for standardised data
    "additive": {"mass": Gamma(2, 2), "z": Uniform(0, 1)},
    "corm": _COMPOUND | {"mass": Gamma(2, 2)},
    "hcrv": {"alpha": 2, "alpha0": 1},
    "hdp": {"alpha": Gamma(1, 0.5), "alpha0": Gamma(1, 0.5)},
    "hmfm": {"lam": Gamma(2, 0.4), "gamma": Gamma(1, 2)},
    "hngg": {"kappa": Gamma(1, 1), "sigma": Beta(2, 18), "kappa0": Gamma(1, 1), "sigma0": Beta(2, 18)},
    "ncorm": _COMPOUND | {"beta": 0.05},
    "pooled": {"kappa": Gamma(2, 2), "sigma": 0},
    "correlated_normal": _CORRELATED | {"sd": Gamma(2, 4)},
    "correlated_normal_scale": _NORMAL | {"rho": Uniform(-1, 1)},
    "independent_normal": {"m0": 0, "s0": 1.5, "a0": 2, "b0": Gamma(1, 2)},
    "lognormal": _NORMAL,
    "multivariate_normal": _CORRELATED | {"variance": Gamma(3, 3)},
    "normal": _NORMAL,
    "observed": {},
    "poisson": {"a0": 1, "b0": LogNormal(-2, 2.5)},
    "repeated_normal": _NORMAL | {"beta0": 0, "beta_sd": 1},
}
_WITH_UNITS = ("m0", "s0", "sd", "b0", "variance", "beta0", "beta_sd")


def hyperpriors_of(target: Target) -> Hyperpriors:
    found = in_force(target)
    for kind, given in target.model.to_dict().items():
        for name, default in DEFAULTS[given["name"]].items():
            if name in found[kind] and name not in given:
                found[kind][name] = _entry(given["name"], name, default, target.data)
    return found


def _entry(component: str, name: str, default: float | Distribution, data: Dataset) -> Any:
    if name not in _WITH_UNITS or component == "poisson":
        return in_units(default, None, 0, 1)
    if component == "multivariate_normal":
        return [_in_units_of(y[~np.isnan(y)], name, default) for y in data.y.reshape(len(data), -1).T]
    if name in ("beta0", "beta_sd"):
        design = () if data.covariates is None else data.covariates.T
        spreads = [float(x.std() if np.ptp(x) > 0 else abs(x[0])) or 1.0 for x in design]
        return [in_units(default, None, 0, _location_and_scale(data.y)[1] / spread) for spread in spreads]
    return _in_units_of(np.log(data.y) if component == "lognormal" else data.y, name, default)


def _in_units_of(y: np.ndarray, name: str, default: float | Distribution) -> Any:
    location, scale = _location_and_scale(y)
    variance, b0 = _rounding_floors((y - location) / scale)
    least = {"sd": variance**0.5, "variance": variance, "b0": b0}.get(name, 0)
    factor = scale**2 if name in ("b0", "variance") else scale
    return in_units(default, min(least, 1e9) if least > 1e-12 else None, location * (name == "m0"), factor)


def _location_and_scale(y: np.ndarray) -> tuple[float, float]:
    location = float(np.median(y))
    distances = np.abs(y - location)
    if not distances.any():
        return location, abs(location) or 1.0
    typical = float(np.quantile(distances[distances > 0], 0.75, method="lower"))
    return location, typical * float(np.sqrt(np.mean((distances[distances <= 100 * typical] / typical) ** 2)))


def _rounding_floors(y: np.ndarray) -> tuple[float, float]:
    values, counts = np.unique(y, return_counts=True)
    if len(values) < 5 or not (tied := np.flatnonzero(counts > 1)).size:
        return 0.0, 0.0
    gaps = np.pad(np.diff(values), 2, constant_values=np.inf)
    squares = np.min([gaps[tied + shift] for shift in range(4)], axis=0) ** 2
    return float(squares[counts[tied].argmax()] / 6), float((counts[tied] * squares).max() / 24)
