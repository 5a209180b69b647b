"""In: a study's tables.
Out: its checked design, the cost of its fits, and the packs into which they are cut."""
