"""Models that between them run every stage, found from the lists of priors, likelihoods and samplers."""

from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property
from itertools import product

from gpubnp import InputError, Model, likelihoods, priors
from gpubnp.distributions import Gamma, Normal, Uniform
from gpubnp.doctor.trials import simulated, stored_trials
from gpubnp.samplers.plan import SAMPLERS, FitPlan
from gpubnp.samplers.settings import Settings

# None is a multiple of 32. Many groups make two blocks, with tiles of many groups, of one and of part of one.
MANY_GROUPS = (2100, *(1 + i % 7 for i in range(150)), 131, *(1 + i % 3 for i in range(125)))
TWO_GROUPS = (2100, 77)
SOME_GROUPS = (131, *(1 + i % 7 for i in range(34)))  # few enough for every move that splits and merges
FOLDED_GROUPS = (*MANY_GROUPS, *(2,) * 30)  # so many that `additive` keeps no counts
SETTINGS = Settings(seed=5, chains=2, warmup=100, draws=6, state_every=2, keep=("labels",))
SPECIAL = [Model(priors.Additive(z=1))]  # values that have stages of their own


def stages_of(plan):
    return {step.stage for step in (*plan.program.steps, *plan.recording_steps)}


@dataclass(frozen=True)
class Case:
    model: Model
    sampler: str = "blocked"

    def __str__(self):
        return f"{self.model.prior.name}-{self.model.likelihood.name}-{self.sampler}"

    def plan(self, sizes, stream=0, **settings):
        settings = replace(SETTINGS, sampler=self.sampler, **settings)
        return FitPlan(self.model, simulated(self.model, sizes, stream), settings, (stream,))

    def large_plan(self, **settings):
        with suppress(InputError):
            return self.plan(MANY_GROUPS, **settings)
        return self.plan(TWO_GROUPS, **settings)

    @cached_property
    def plans(self):
        """Data large enough for the warm-up's search, and smaller data if those have stages of their own."""
        large = self.large_plan()
        if large.menus and self.model.likelihood.name == "normal":
            return [large, self.plan(FOLDED_GROUPS)]
        with suppress(InputError):
            smaller = self.plan(SOME_GROUPS)
            if stages_of(smaller) - stages_of(large):
                return [large, smaller]
        return [large]

    @cached_property
    def stages(self):
        return set().union(*map(stages_of, self.plans))


@cache
def with_hyperpriors(kind):
    """A hyperparameter's update runs only if it is random. Each gets the last law that it takes."""
    component = kind()
    for field, law in product(fields(kind), (Uniform(0.1, 0.6), Gamma(9, 3), Normal(0, 1))):
        with suppress(InputError):
            component = replace(component, **{field.name: law})
    return component


def every_case():
    """The default model's parts come first, and the stored exact cases add other hyperparameters."""
    usual = Model()
    kinds = (
        sorted(priors.BY_NAME.values(), key=lambda kind: kind is not type(usual.prior)),
        sorted(likelihoods.BY_NAME.values(), key=lambda kind: kind is not type(usual.likelihood)),
    )
    for sampler in sorted(SAMPLERS):
        for prior, likelihood in product(*kinds):
            with suppress(InputError):  # not every pair has a meaning
                yield Case(Model(prior(), with_hyperpriors(likelihood)), sampler)
        for model in (*(trial.model for prior in priors.BY_NAME for trial in stored_trials(prior)), *SPECIAL):
            yield Case(model, sampler)


@cache
def covering_cases():
    """Each case with the stages to compare: all for a new part of a model, or else those not yet seen."""
    cases, seen = [], set()
    for case in every_case():
        with suppress(InputError):  # nor does every sampler serve every model
            parts = {type(case.model.prior), type(case.model.likelihood), case.sampler}
            if stages := case.stages - seen if parts <= seen else case.stages:
                cases.append((case, stages))
                seen |= stages | parts
    return cases
