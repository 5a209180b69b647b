"""Models that between them run every stage, found from the lists of priors, likelihoods and samplers."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

from gpubnp import InputError, Model, likelihoods, priors, samplers
from gpubnp.doctor.trials import simulated
from gpubnp.sampling.problem import Problem
from gpubnp.sampling.settings import Settings

# None is a multiple of 32. Many groups make two blocks, with tiles of many groups, of one and of part of one.
MANY_GROUPS = (2100, *(1 + i % 7 for i in range(150)), 131, *(1 + i % 3 for i in range(125)))
TWO_GROUPS = (2100, 77)
SETTINGS = Settings(seed=5, chains=2, warmup=100, draws=6, state_every=2, keep=("labels",))


@dataclass(frozen=True)
class Case:
    model: Model
    sampler: str = "blocked"

    def __str__(self):
        return f"{self.model.prior.name}-{self.model.likelihood.name}-{self.sampler}"

    def problem(self, sizes, stream=0, **settings):
        settings = replace(SETTINGS, sampler=self.sampler, **settings)
        return Problem(self.model, simulated(self.model, sizes, stream), settings, (stream,))

    def large_problem(self, **settings):
        with suppress(InputError):
            return self.problem(MANY_GROUPS, **settings)
        return self.problem(TWO_GROUPS, **settings)

    def stages(self):
        return {step.stage for step in self.problem((5, 4)).program.steps}


@cache
def covering_cases():
    """Each has a stage that none before it has. The default model's parts are tried first."""
    usual = Model()
    kinds = (
        sorted(priors.BY_NAME.values(), key=lambda kind: kind is not type(usual.prior)),
        sorted(likelihoods.BY_NAME.values(), key=lambda kind: kind is not type(usual.likelihood)),
    )
    cases, seen = [], set()
    for sampler, prior, likelihood in product(sorted(samplers.NAMES), *kinds):
        with suppress(InputError):  # not every pair has a meaning
            case = Case(Model(prior(), likelihood()), sampler)
            if new := (case.stages() | {prior, likelihood}) - seen:
                cases.append(case)
                seen |= new
    return cases
