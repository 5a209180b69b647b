"""The lengths of the rounds of a run that has a target of effective draws.

They count work and not seconds, so that a seed gives the same draws on any machine.
"""

import math
from dataclasses import replace

from gpubnp.errors import InputError
from gpubnp.samplers.settings import MOST_SWEEPS, Settings

DEFAULT_ESS = 400
DRAWS_PER_EFFECTIVE = 2.5  # at least so many are kept
FIRST_SECONDS, MOST_FIRST_THIN = 0.25, 32  # of one chain's draws in the first round, by its rough cost
CHEAP_SWEEP_SECONDS = 2e-3  # these get a longer warm-up, which has room for a far start
MOST_SECONDS = 500  # of all chains, by the same
GROWTH = (1.5, 2, 3, 4, 6, 8)  # of a round over the last; few, so that fits of a batch stay in step
LEAST_GROWTH = 1.25  # of a last round, which takes what the limit leaves


def first_round(settings: Settings, named: set[str], sweep_seconds: float) -> Settings:
    """Chooses those of `warmup`, `draws` and `thin` that are not `named`."""
    draws = max(Settings.draws, math.ceil(DRAWS_PER_EFFECTIVE * (settings.ess or 0) / settings.chains))
    draws = settings.draws if "draws" in named else draws
    limit = settings.max_sweeps or MOST_SWEEPS
    thin = min(FIRST_SECONDS / sweep_seconds / Settings.draws, MOST_FIRST_THIN, limit / (1.25 * draws))
    thin = settings.thin if "thin" in named else 2 ** int(math.log2(max(1, thin)))
    least = Settings.warmup * (2 if sweep_seconds < CHEAP_SWEEP_SECONDS else 1)
    warmup = settings.warmup if "warmup" in named else max(least, Settings.draws * thin // 4)
    if "warmup" not in named:
        warmup = min(warmup, max(limit - draws * thin, 0))
    if warmup + draws * thin > limit:
        raise InputError(f"max_sweeps is {limit:,}, and the shortest run has {warmup + draws * thin:,}")
    return replace(settings, warmup=warmup, draws=draws, thin=thin, far_starts=True)


def sweep_limit(settings: Settings, sweep_seconds: float) -> int:
    return settings.max_sweeps or min(int(MOST_SECONDS / (settings.chains * sweep_seconds)), MOST_SWEEPS)


def next_round(settings: Settings, growth: float, limit: int) -> Settings | None:
    """A round about `growth` times as long, or None if the limit leaves no room for a longer one."""
    room = (limit - settings.sweeps) // settings.draws
    if room < LEAST_GROWTH * settings.thin:
        return None
    thin = math.ceil(settings.thin * next((factor for factor in GROWTH if factor >= growth), GROWTH[-1]))
    thin = thin if (1 + LEAST_GROWTH) * thin <= room else room
    return replace(settings, warmup=settings.sweeps, thin=thin, first_warmup=settings.tuning)
