"""How long to sample, and what to keep."""

from dataclasses import asdict, dataclass
from typing import Any

from gpubnp.checks import whole_number
from gpubnp.errors import InputError, refuse_unknown
from gpubnp.limits import MAX_CHAINS, refuse_past

MOST_SWEEPS = 2_000_000_000  # the kernels count them in 32 bits


@dataclass(frozen=True, kw_only=True)
class Settings:
    seed: int
    chains: int = 4
    warmup: int = 1000  # sweeps
    draws: int = 1000  # for each chain
    thin: int = 1
    keep: tuple[str, ...] = ()
    sampler: str = "blocked"
    state_every: int | None = None  # draws from one full state to the next; None chooses by the data's size
    # A run with a target goes on in rounds, each of which takes all the earlier ones as its warm-up.
    ess: int | None = None  # the effective draws wanted
    max_sweeps: int | None = None  # of each chain; None is some minutes' work
    first_warmup: int | None = None  # of the first round, once there is a later one
    far_starts: bool = False  # whether the run was begun to go on until it has forgotten them
    menus: bool = True  # False for a run whose store was begun without them. Stored only where they are used.

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole_number("seed", self.seed, 0, 2**63 - 1))
        for name, least in (("chains", 1), ("warmup", 0), ("draws", 1), ("thin", 1)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        refuse_past("chains", self.chains, MAX_CHAINS)
        for name in ("state_every", "ess", "max_sweeps"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), 1, MOST_SWEEPS))
        if not isinstance(self.keep, str | list | tuple):
            raise InputError(f'keep must be "labels" or a list, not {self.keep!r}')
        object.__setattr__(self, "keep", (self.keep,) if isinstance(self.keep, str) else tuple(self.keep))
        refuse_unknown("array to keep", self.keep, ["labels"])
        if self.sweeps > MOST_SWEEPS:
            raise InputError(f"warmup + draws * thin is {self.sweeps:,}, past the limit of {MOST_SWEEPS:,}")

    @property
    def sweeps(self) -> int:
        return self.warmup + self.draws * self.thin

    @property
    def tuning(self) -> int:
        """The sweeps in which a sampler may search and adapt. A later round does not change them."""
        return self.warmup if self.first_warmup is None else self.first_warmup

    def draws_by(self, sweep: int) -> int:
        """How many draws a chain has made once it has run that many sweeps."""
        return max(0, sweep - self.warmup) // self.thin

    def to_dict(self) -> dict[str, Any]:
        table = {**asdict(self), "keep": list(self.keep)}
        del table["menus"]
        optional = ("ess", "max_sweeps", "far_starts") + ("first_warmup",) * (self.first_warmup is None)
        return {name: value for name, value in table.items() if name not in optional or value}
