"""The stated limits, all well above real use."""

MAX_ATOMS = 100_000
