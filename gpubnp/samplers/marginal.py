"""The samplers that integrate the weights and atoms out (kernels/samplers/marginal/)."""

from dataclasses import dataclass
from typing import Any

from gpubnp.errors import InputError
from gpubnp.model.steps import TALLY, Step, at_start, from_sweep
from gpubnp.samplers.program import Program
from gpubnp.samplers.settings import Settings
from gpubnp.samplers.target import Target
from gpubnp.samplers.warmup import Warmup

MOST_TOTAL_COUNT = 1e11  # past it, differences of log Gamma lose their digits
FRANCHISES, FURBI = ("hdp", "hngg", "hcrv", "stable_hcrv"), ("pooled", "additive", "corm")
# What stands in for the stages of a blocked update that draw the tables, integrate them out, or need weights.
REPLACED = {
    "hdp_bins": (),
    "hdp_condense": (),
    "hdp_terms": (),
    "hdp_base": ("franchise_hdp", "hdp_publish"),
    "hngg_seatings": (),
    "hngg_tables": ("franchise_hngg",),
    "hcrv_rehearsal": (),  # its sums would be those of the old tilts
    "hcrv_hypers": ("hcrv_tilts", "hcrv_hypers"),
    "hngg_base": ("hngg_base_afresh",),
    "corm_latent": (),
    "corm_weights": ("corm_weights_given_u",),
}


@dataclass(frozen=True)
class Scheme:
    """A prior's part in the sweep."""

    struct: str
    links: dict[str, Any]  # a struct's name, or 0 for none
    reseat: str
    start: list[Step]
    update: list[Step]


def program(target: Target, settings: Settings) -> Program:
    prior, likelihood = target.model.prior, target.model.likelihood
    scheme, warmup = _scheme(target), Warmup.of(target, settings)
    parts = {"Seats": _seats(target), scheme.struct: scheme.links | {"seats": "Seats"}}
    steps = at_start(likelihood.first_label_steps()) + warmup.while_searching(likelihood.allocation_steps())
    steps += warmup.label_steps()
    steps += warmup.while_exact([Step(f"{likelihood.kernel}_collapse"), Step(scheme.reseat)])
    steps += [*TALLY, *warmup.takeover_steps(scheme.start)]
    # The weights are only reported. The atoms also serve the update of the likelihood's hyperparameters.
    steps += from_sweep(warmup.takeover, scheme.update) + likelihood.update_steps()
    steps += likelihood.predictive_steps() if prior.has_dust else []
    return Program(tuple(steps + warmup.scoring_steps()), parts | warmup.parts)


def _scheme(target: Target) -> Scheme:
    prior = target.model.prior
    if prior.name == "hmfm":
        update = [Step("marginal_prior"), Step("hmfm_weights")]
        return Scheme(
            "Marginal", {"prior": prior.struct}, "marginal_reseat", [Step("marginal_start")], update
        )
    # Of any repeated stages, one round is enough.
    start, blocked = prior.start_steps(target.layout), dict.fromkeys(prior.update_steps(target.layout))
    update = [Step(stage) for step in blocked for stage in REPLACED.get(step.stage, [step.stage])]
    if prior.name in FURBI:
        return Scheme("MarginalFurbi", {"prior": prior.struct}, f"{prior.name}_reseat", start, update)
    if prior.name in FRANCHISES:
        links = {"hdp": 0, "hngg": 0, prior.struct.lower(): prior.struct}
        return Scheme("Franchise", links, "franchise_reseat", [*start, Step("franchise_start")], update)
    served = ", ".join(("hmfm", *FRANCHISES, *FURBI))
    raise InputError(
        f"the sampler marginal is for the priors {served}, and not for {prior.name}; use blocked"
    )


def _seats(target: Target) -> dict[str, Any]:
    prior, likelihood = target.model.prior, target.model.likelihood
    # Under these, much depends on which clusters of different groups are one.
    pairs_clusters = likelihood.name == "correlated_normal" or prior.name == "additive"
    sizes = dict(zip(("n_sums", "n_base", "n_work"), _room(target), strict=True))
    return {"likelihood": likelihood.struct, "has_exchanges": int(pairs_clusters), **sizes}


def _room(target: Target) -> tuple[int, int, int]:
    """The sizes `n_sums`, `n_base` and `n_work` of kernels/samplers/marginal/seats.cuh."""
    likelihood = target.model.likelihood
    match likelihood.kernel:
        case "normal" | "repeated_normal":
            return 3, 3, 0
        case "poisson":
            if target.data.y.sum() > MOST_TOTAL_COUNT:
                raise InputError(
                    f"the sampler marginal takes counts that sum to at most {MOST_TOTAL_COUNT:g}; use blocked"
                )
            return 2, 2, 0
        case "correlated_normal":
            d = target.layout.n_groups
        case "multivariate_normal":
            d = target.encoding.n_axes
        case "observed":
            raise InputError(
                "the sampler marginal moves the labels, which the likelihood observed fixes; use blocked"
            )
        case "independent_normal" | "correlated_normal_scale":
            raise InputError(
                f"the sampler marginal integrates the atoms out, which needs a conjugate base measure, "
                f"and that of the likelihood {likelihood.name} is not; use blocked"
            )
        case _:
            raise InputError(
                f"the sampler marginal is not implemented for the likelihood {likelihood.name}; use blocked"
            )
    return 2 * d, d * d, d * (d + 3) // 2
