"""Whether a job would end sooner on cores or on GPUs. No figure of the GPU's is measured: see docs/gpu.md.

It counts work and not seconds, so that one command on one machine always takes the same backend.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from gpubnp.data.layout import TILE_ROWS
from gpubnp.engine.backends.devices import Gpus
from gpubnp.engine.batch import ROWS_PER_THREAD
from gpubnp.errors import warn
from gpubnp.samplers.plan import FitPlan

START_SECONDS = 10  # to load CuPy and make a context, with a share of the compiling that a first run does
LAUNCH_SECONDS = 50e-6  # of a sweep's dozen stages
WARP_SLOWNESS = 10  # of one warp beside one core
CARD_CORES = 80  # that a full A100 is worth
USUAL_ROUNDS = 4  # a fit with `ess` is guessed to cost so many of its first round


@dataclass(frozen=True)
class Work:
    """The size of a job."""

    core_seconds: float = 0  # of all its sweeps
    card_seconds: float = 0  # below which no number of cards brings them, since a chain's sweeps go in turn
    python_seconds: float = 0  # which a card does not shorten
    pieces: int = 1  # the most cores that it can use

    @classmethod
    def of(cls, plans: Iterable[FitPlan]) -> "Work":
        """Of fits that a card runs side by side."""
        core_seconds, card_seconds, pieces = 0.0, 0.0, 0
        for plan in plans:
            settings, rows = plan.settings, plan.layout.n_rows
            sweeps = settings.sweeps * (USUAL_ROUNDS if settings.ess else 1)
            tile_seconds = plan.sweep_seconds * min(1, TILE_ROWS / rows)  # a warp takes each tile
            core_seconds += settings.chains * sweeps * plan.sweep_seconds
            card_seconds = max(card_seconds, sweeps * (LAUNCH_SECONDS + WARP_SLOWNESS * tile_seconds))
            pieces += settings.chains * max(1, rows // ROWS_PER_THREAD)
        return cls(core_seconds, card_seconds, pieces=pieces)

    def on_cores(self, cores: int) -> float:
        return (self.core_seconds + self.python_seconds) / min(cores, self.pieces)

    def on_cards(self, cards: int) -> float:
        sweeps = max(self.card_seconds, self.core_seconds / CARD_CORES / min(cards, self.pieces))
        return START_SECONDS + sweeps + self.python_seconds / min(cards, self.pieces)


def takes_gpus(
    work: Callable[[], Work], earlier: str | None, cores: int, find_gpus: Callable[[], Gpus]
) -> tuple[bool, str]:
    """What `auto` does, and why. `earlier` describes the backend on which the run began, if it has.

    `find_gpus` wakes the driver, so it is called only if GPUs could be the answer.
    """
    if earlier and "cuda" not in str(earlier):
        return False, "as when the run began"
    if not earlier and (size := work()).on_cores(cores) <= size.on_cards(cores):
        return False, "since a GPU would not speed up this job"
    if not (gpus := find_gpus()).count:
        if earlier or (gpus.has_driver and not gpus.none_visible):
            context = "the run began on a GPU" if earlier else "there is an NVIDIA driver"
            warn(f"{context}, but the CPU is used: {gpus.obstacle}")
        return False, "since there is no GPU to use"
    if earlier:
        return True, "as when the run began"
    on_cores, on_cards = size.on_cores(cores), size.on_cards(gpus.count)
    figures = f"modelled as {on_cores:,.0f} s on the CPU and {on_cards:,.0f} s on the GPU"
    return on_cards < on_cores, f"since the job is {figures}{'s' * (gpus.count > 1)}"
