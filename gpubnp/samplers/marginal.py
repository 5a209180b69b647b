"""The marginal sampler of `hmfm`, an independent check on the blocked one (kernels/samplers/marginal.cuh)."""

from gpubnp.errors import InputError
from gpubnp.model.steps import TALLY, Step, at_start, from_sweep
from gpubnp.priors.hmfm import HMFM
from gpubnp.samplers.program import Program
from gpubnp.samplers.settings import Settings
from gpubnp.samplers.target import Target
from gpubnp.samplers.warmup import Warmup

MOST_TOTAL_COUNT = 1e11  # past it, differences of log Gamma lose their digits


def program(target: Target, settings: Settings) -> Program:
    prior, likelihood = target.model.prior, target.model.likelihood
    if not isinstance(prior, HMFM):
        raise InputError(f"the sampler marginal is for the prior hmfm, not {prior.name}")
    n_sums, n_work = _room(target)
    parts = {
        "Marginal": {
            "prior": prior.struct,
            "likelihood": likelihood.struct,
            "n_sums": n_sums,
            "n_work": n_work,
        }
    }
    warmup = Warmup.of(target, settings)
    steps = at_start(likelihood.first_label_steps()) + warmup.while_searching(likelihood.allocation_steps())
    steps += warmup.label_steps() + warmup.while_exact([Step(f"{likelihood.kernel}_reseat")])
    steps += [*TALLY, *warmup.takeover_steps([Step("marginal_start")])]
    # The weights are only reported. The atoms also serve the update of the likelihood's hyperparameters.
    steps += (
        from_sweep(warmup.takeover, [Step("marginal_prior"), Step("hmfm_weights")])
        + likelihood.update_steps()
    )
    return Program(tuple(steps + warmup.scoring_steps()), parts | warmup.parts)


def _room(target: Target) -> tuple[int, int]:
    """The numbers of sums and of scratch values for a cluster, in kernels/samplers/marginal_labels.cu."""
    likelihood = target.model.likelihood
    match likelihood.kernel:
        case "normal" | "repeated_normal":
            return 3, 0
        case "poisson":
            if target.data.y.sum() > MOST_TOTAL_COUNT:
                raise InputError(
                    f"the sampler marginal takes counts that sum to at most {MOST_TOTAL_COUNT:g}; use blocked"
                )
            return 2, 0
        case "correlated_normal":
            d = target.layout.n_groups
        case "multivariate_normal":
            d = target.encoding.n_axes
        case "observed":
            raise InputError(
                "the sampler marginal moves the labels, which the likelihood observed fixes; use blocked"
            )
        case _:
            raise InputError(
                f"the sampler marginal integrates the atoms out, which needs a conjugate base measure, "
                f"and it has none for the likelihood {likelihood.name}; use blocked"
            )
    return 2 * d, d * (d + 3) // 2
