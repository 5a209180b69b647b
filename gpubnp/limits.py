"""The stated limits, all well above real use (docs/data.md)."""

from gpubnp.errors import InputError

MAX_ROWS = 20_000_000
MAX_LINES = MAX_ROWS + 100  # with titles and a header
MAX_COLUMNS = 1_000  # of values, and of covariates
MAX_GROUPS = 1_000_000
MAX_LABEL_LENGTH = 1_000
MAX_MAGNITUDE = 1e100  # leaves room for squares and their sums
MAX_TABLE_BYTES = 4 << 30  # once unpacked
MAX_TOML_BYTES = 16 << 20
MAX_ATOMS = 100_000
MAX_CHAINS = 100_000
MAX_FITS = 10_000_000
MAX_STUDY_CELLS = 100_000  # pairs of a scenario and a model
MAX_STUDY_FIT_BYTES = 4 * 10**9  # a study holds each fit's draws in memory
MAX_STORE_BYTES = 10 * 10**12


def refuse_past(what: str, count: int, limit: int) -> None:
    """`what` is a plural, such as "rows" or "bytes in the store"."""
    if count > limit:
        raise InputError(f"{count:,} {what} are past the limit of {limit:,}")
