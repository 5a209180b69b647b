"""The CUDA build against posteriors that were summed over every partition."""

from dataclasses import replace

import numpy as np
import pytest

from gpubnp import priors
from gpubnp.doctor import trials
from gpubnp.engine.backends import choose_backend
from gpubnp.engine.runner import Runner
from gpubnp.samplers.plan import ChainSet, FitPlan
from tests.cuda.emulator import emulated_gpu
from tests.cuda.runs import finish

EMULATED = replace(trials.SETTINGS, chains=32, warmup=25, draws=50)
each_prior = pytest.mark.parametrize("prior", priors.BY_NAME)


@each_prior
def test_a_prior_gives_an_exact_posterior_under_the_emulator(prior):
    with emulated_gpu():
        verdict = trials.run_trial(trials.stored_trials(prior)[0], choose_backend("cuda"), EMULATED)
    assert not verdict.faults


@each_prior
def test_whole_chains_take_the_path_that_they_take_on_the_cpu(prior, gpu):
    """So the CPU's far longer tests speak for this build too. Rounding may part a chain from its twin."""
    for trial in trials.stored_trials(prior):
        plan = FitPlan(trial.model, trial.data, replace(EMULATED, warmup=5, draws=15))
        cpu, cuda = (finish(Runner(choose_backend(x), [ChainSet(plan, range(4))])) for x in ("cpu", "cuda"))
        same = [
            np.isclose(cuda[key], values, 1e-2, 1e-3).reshape(4, -1).all(axis=1)
            for key, values in cpu.items()
            if key[1] == "posterior"
        ]
        assert np.all(same, axis=0).sum() >= 3, trial.name


@pytest.mark.gpu
@pytest.mark.parametrize("trial", trials.all_trials(), ids=lambda trial: trial.name)
def test_every_trial_on_hardware(trial):
    assert not trials.run_trial(trial, choose_backend("cuda"), trials.SETTINGS).faults
