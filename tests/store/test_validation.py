"""The checks of stored states and draws refuse none that a sampler makes."""

from dataclasses import replace

from gpubnp.engine.backends import choose_backend
from gpubnp.engine.runner import Runner
from gpubnp.samplers.plan import ChainSet
from gpubnp.store.validation import can_go_on, check_draws
from tests.cuda.models import covering_cases


def test_every_stage_leaves_a_state_that_passes():
    for case, _ in covering_cases():
        for plan in case.plans:
            chain_set = ChainSet(plan, range(1, 2))
            runner = Runner(choose_backend("cpu"), [chain_set])
            for sweep in (1, 2, 7, 20, 45, plan.settings.warmup):
                runner.advance(sweep)
                assert can_go_on(chain_set, runner.checkpoints()[0]), (str(case), sweep)
            (draws,) = runner.advance(plan.settings.sweeps)
            check_draws(plan.with_settings(replace(plan.settings, chains=1)), draws)
