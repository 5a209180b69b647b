"""Simulates the data of a pack's fits, and plans their sampling."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache

from gpubnp.samplers.plan import ChainSet
from gpubnp.samplers.target import find_seeds
from gpubnp.studies.functions import cause_of
from gpubnp.studies.planning.design import Design
from gpubnp.studies.planning.outside import Outside
from gpubnp.studies.planning.packing import Pack, fits_of
from gpubnp.studies.scenarios.mixtures import Simulated
from gpubnp.studies.storage.pack_fits import PackFit


def set_up(design: Design, pack: Pack) -> list[PackFit]:
    prepare(design, pack_fits := [PackFit(*fit) for fit in fits_of(pack)])
    return pack_fits


def prepare(design: Design, pack_fits: Sequence[PackFit]) -> None:
    """Each step is taken for all fits before the next, so that some can be taken for many at once."""
    simulated: dict[PackFit, Simulated] = {}
    replicate = lru_cache(1)(lambda name, i: design.scenarios[name].simulate(design.seed, i))

    def simulate(one: PackFit) -> None:
        simulated[one] = replicate(one.scenario, one.replicate)

    def plan(one: PackFit) -> None:
        method = design.methods[one.method]
        if isinstance(method, Outside):
            one.data, one.truth = method.given(simulated[one])
        else:
            plan, one.truth = method.plan_fit(one.scenario, one.replicate, simulated[one])
            one.chain_set = ChainSet(plan, range(plan.settings.chains))

    _each(pack_fits, simulate)
    _each(pack_fits, plan)
    planned = [one for one in pack_fits if one.outcome is None and one.data is None]
    with suppress(Exception):  # it then comes again below, for the fit at fault alone
        find_seeds(one.chain_set.plan for one in planned)
    _each(planned, lambda one: one.chain_set.plan.values)


def _each(pack_fits: Sequence[PackFit], step: Callable[[PackFit], object]) -> None:
    for one in (one for one in pack_fits if one.outcome is None):
        try:
            step(one)
        except Exception as error:
            one.outcome = cause_of(error)
