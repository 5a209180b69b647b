"""Independent draws for `hcrv` and `hdp` with `observed` (kernels/samplers/exact/sampler.cu)."""

from gpubnp.distributions import Beta
from gpubnp.errors import InputError
from gpubnp.likelihoods.observed import Observed
from gpubnp.model.steps import TALLY, Step, at_start
from gpubnp.priors.hdp import HDP
from gpubnp.samplers.program import Program
from gpubnp.samplers.settings import Settings
from gpubnp.samplers.target import Target

MOST_ROWS = 200_000  # the time to set up grows faster than they do


def program(target: Target, settings: Settings) -> Program:
    from gpubnp.samplers.exact import inputs  # SciPy is slow to import

    _check(target, inputs.OTHERWISE)
    # No sweep needs the one before it, so only those that are kept are run.
    first = settings.warmup + settings.thin - 1
    draw = [Step(stage, first, every=settings.thin) for stage in ("exact_base", "hdp_weights")]
    steps = at_start([*target.model.likelihood.first_label_steps(), *TALLY]) + draw
    return Program(tuple(steps), {"Exact": inputs.kernel_values(target)})


def _check(target: Target, otherwise: str) -> None:
    prior, likelihood, n_rows = target.model.prior, target.model.likelihood, target.layout.n_rows
    if not isinstance(prior, HDP):
        raise InputError(f"the sampler exact is for the priors hcrv and hdp, not {prior.name}")
    if prior.struct != HDP.struct:
        raise InputError(f"the sampler exact needs sigma = sigma0 = 0; {otherwise}")
    if not isinstance(likelihood, Observed):
        raise InputError(
            f"the sampler exact needs the likelihood observed, since under {likelihood.name} "
            "the clusters are unknown and have no closed-form posterior"
        )
    if isinstance(prior.alpha, Beta) or isinstance(prior.alpha0, Beta):
        raise InputError(
            f"the sampler exact takes no beta hyperprior, whose density may be unbounded; {otherwise}"
        )
    if n_rows > MOST_ROWS:
        raise InputError(
            f"the sampler exact takes up to {MOST_ROWS:,} observations, not {n_rows:,}; {otherwise}"
        )
