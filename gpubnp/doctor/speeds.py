"""A card's speed at real sizes, beside a core's and beside what `--backend auto` assumes."""

from dataclasses import replace

from gpubnp.doctor.trials import for_cpu, simulated, timed
from gpubnp.engine.backends import Backend, choose_backend
from gpubnp.engine.workers.costs import START_SECONDS, Work
from gpubnp.samplers.plan import FitPlan
from gpubnp.samplers.settings import Settings
from gpubnp.specification import Model

# Chains, groups and the rows of each: a small fit, a study and a large fit.
SIZES = ((4, 2, 300), (2048, 2, 300), (4, 200, 1000))
SETTINGS = Settings(seed=1, warmup=300, draws=50, thin=20)


def compare(backend: Backend, chains: int, groups: int, rows: int) -> tuple[float, float, float]:
    """The sweeps per second of the default model on the card and on a core, and their modelled ratio."""
    plan = FitPlan(Model(), simulated(Model(), [rows] * groups, 0), replace(SETTINGS, chains=chains))
    on_core, work = plan.with_settings(for_cpu(plan.settings)), Work.of([plan])
    modelled = work.on_cores(1) / (work.on_cards(1) - START_SECONDS)
    return timed(plan, backend)[1], timed(on_core, choose_backend("cpu"))[1], modelled
