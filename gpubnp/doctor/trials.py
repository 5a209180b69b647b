"""Tiny fits with known answers. The stored ones, in cases/, are sums over every partition."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from gpubnp import likelihoods, priors
from gpubnp.data.dataset import Dataset
from gpubnp.data.toml import read_toml
from gpubnp.engine.backends import Backend, choose_backend
from gpubnp.engine.runner import Runner
from gpubnp.errors import InputError
from gpubnp.samplers.plan import ChainSet, FitPlan
from gpubnp.samplers.settings import Settings
from gpubnp.specification import Model
from gpubnp.store.variables import Draws

SETTINGS = Settings(seed=1, chains=512, warmup=300, draws=300)
CPU_CHAINS = 64
FALSE_ALARM = 1e-4  # the chance that a right sampler fails a trial
ALLOWANCE = 0.005  # for the truncation of the priors; relative above one


@dataclass(frozen=True)
class Trial:
    name: str
    model: Model
    data: Dataset
    exact: Mapping[str, float] | None = None  # without it, the CPU build gives the answer


@dataclass(frozen=True)
class Verdict:
    faults: list[str]
    largest_error: float  # the Monte Carlo standard error of the noisiest figure; relative above one
    sweeps_per_second: float


def stored_trials(prior: str) -> list[Trial]:
    trials = []
    for path in sorted(Path(__file__).with_name("cases").glob(f"{prior}-*.toml")):
        tables = read_toml(path)
        data, exact = Dataset(**tables.pop("data")), tables.pop("exact")
        figures = {f"P(K={k})": p for k, p in enumerate(exact.get("n_clusters", ()), 1)}
        for i, row in enumerate(exact.get("together", ())):
            figures |= {f"P({j}~{i})": p for j, p in enumerate(row[:i])}
        trials.append(Trial(path.stem, Model.from_dict(tables), data, figures | exact["means"]))
    return trials


def simulated(model: Model, sizes: Sequence[int], seed: int) -> Dataset:
    """Groups of these sizes, from up to four atoms of the model's base measure."""
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(len(sizes)), sizes)
    labels = (group + rng.integers(3, size=len(group))) % 4
    return model.likelihood.simulate(np.unique(labels, return_inverse=True)[1], group, rng)[0]


def all_trials() -> list[Trial]:
    """The stored ones, and one for each likelihood that none of them has."""
    trials = [trial for prior in priors.BY_NAME for trial in stored_trials(prior)]
    for name, likelihood in likelihoods.BY_NAME.items():
        for prior in (Model().prior, *(kind() for kind in priors.BY_NAME.values())):
            if any(trial.model.likelihood.name == name for trial in trials):
                break
            with suppress(InputError):  # not every pair has a meaning
                model = Model(prior, likelihood())
                trials.append(Trial(f"{prior.name}-{name}", model, simulated(model, (4, 3), 0)))
    return trials


def _figures(posterior: Mapping[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray]]:
    """Each quantity's draws, as [chain, draw]."""
    for name, values in posterior.items():
        if values[0, 0].size == 1:  # such as the correlations of two groups
            yield name, values.reshape(values.shape[:2])
    if "labels" in posterior:
        labels = posterior["labels"]
        for i in range(labels.shape[-1]):
            yield f"P(K={i + 1})", posterior["n_clusters"] == i + 1
            yield from ((f"P({j}~{i})", labels[..., j] == labels[..., i]) for j in range(i))
    if "group_labels" in posterior:
        groups = posterior["group_labels"]
        yield "first_two_groups_together", groups[..., 0] == groups[..., 1]


def timed(plan: FitPlan, backend: Backend) -> tuple[Draws, float]:
    """The draws, and the sweeps per second of all chains after the warm-up."""
    settings = plan.settings
    runner = Runner(backend, [ChainSet(plan, range(settings.chains))])
    runner.advance(settings.warmup)
    began = time.perf_counter()
    (draws,) = runner.advance(settings.sweeps)
    return draws, settings.chains * (settings.sweeps - settings.warmup) / (time.perf_counter() - began)


def for_cpu(settings: Settings) -> Settings:
    """A core's pace is the same with fewer chains."""
    return replace(settings, chains=min(settings.chains, CPU_CHAINS))


def _estimates(trial: Trial, backend: Backend, settings: Settings) -> tuple[dict[str, Any], float]:
    """Each figure's mean and standard error, and the sweeps per second."""
    keep = ("labels",) if trial.model.likelihood.allocation_steps() else ()
    made, pace = timed(FitPlan(trial.model, trial.data, replace(settings, keep=keep)), backend)
    posterior = made["posterior"]
    estimates = {}
    for name, draws in _figures({name: variable.values for name, variable in posterior.items()}):
        by_chain = draws.mean(axis=1, dtype=float)
        # An event too rare to have been seen has no spread to go by.
        estimates[name] = by_chain.mean(), max(stats.sem(by_chain), 3 / draws.size)
    return estimates, pace


def core_pace(trial: Trial, settings: Settings) -> float:
    return _estimates(trial, choose_backend("cpu"), for_cpu(settings))[1]


def run_trial(trial: Trial, backend: Backend, settings: Settings) -> Verdict:
    found, pace = _estimates(trial, backend, settings)
    if trial.exact is None:
        settings = for_cpu(settings)
        answers = _estimates(trial, choose_backend("cpu"), settings)[0]
        answers = {name: answer for name, answer in answers.items() if name.startswith("P(")}
    else:
        answers = {name: (value, 0) for name, value in trial.exact.items()}
    most = stats.t.isf(FALSE_ALARM / 2 / len(answers), settings.chains - 1)
    faults, errors = [], []
    for name, (answer, its_error) in answers.items():
        mean, error, scale = found[name][0], np.hypot(found[name][1], its_error), max(1, abs(answer))
        if name.startswith("P("):  # too few sightings of an event would also understate its spread
            error = max(error, np.sqrt(abs(answer * (1 - answer)) / (settings.chains * settings.draws)))
        errors.append(error / scale)
        if not abs(mean - answer) <= most * error + ALLOWANCE * scale:
            faults.append(f"{name} is {mean:.4f} ± {error:.4f}, not {answer:.4f}")
    return Verdict(faults, max(errors), pace)
