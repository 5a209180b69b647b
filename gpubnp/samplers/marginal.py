"""The marginal sampler of `hmfm`, an independent check on the blocked one (kernels/samplers/marginal.cuh)."""

from dataclasses import replace

from gpubnp.errors import InputError
from gpubnp.model.steps import TALLY, Step, after_start, at_start, from_sweep, in_sweep
from gpubnp.priors.hmfm import HMFM
from gpubnp.samplers.moves.search import Search
from gpubnp.samplers.program import Program
from gpubnp.samplers.settings import Settings
from gpubnp.samplers.target import Target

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
    search = Search.of(target, settings)
    start = search.end if search else 0
    steps = at_start(likelihood.first_label_steps())
    if search:
        parts["Search"] = search.kernel_values
        steps += [replace(step, last=start + 1) for step in after_start(likelihood.allocation_steps())]
        steps += search.label_steps()
    steps += [Step(f"{likelihood.kernel}_reseat", start + 1), *TALLY]
    steps += search.weight_steps() if search else []
    steps += in_sweep(start, [Step("marginal_start")])
    # The weights are only reported. The atoms also serve the update of the likelihood's hyperparameters.
    steps += from_sweep(start, [Step("marginal_prior"), Step("hmfm_weights")]) + likelihood.update_steps()
    steps += search.scoring_steps() if search else []
    return Program(tuple(steps), parts)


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
