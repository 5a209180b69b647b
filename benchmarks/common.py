"""The data sets, and the shape of a section."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from unittest.mock import patch

import numpy as np

import gpubnp as bnp
from gpubnp.samplers.moves.split_merge import SplitMerge

CASES = Path(__file__).parent / "cases"
Table = Iterator[list[str]]  # the header, then the rows


def case(name: str) -> tuple[bnp.Model, bnp.Dataset]:
    data = bnp.read_table(CASES / f"{name}.csv", value="y", group="group")
    return bnp.Model.from_file(CASES / f"{name}.toml"), data


def separated(groups: int, rows: int, clusters: int) -> bnp.Dataset:
    """Unit normals five apart, with flat Dirichlet weights for each group."""
    rng = np.random.default_rng(clusters)
    group = np.repeat(np.arange(groups), rows)
    below = rng.dirichlet(np.ones(clusters), groups).cumsum(axis=1)[group, :-1]
    return bnp.Dataset(rng.normal(5.0 * (below < rng.random((len(group), 1))).sum(axis=1)), group)


def without_jumps() -> AbstractContextManager[object]:
    """Within it `hmfm` has only its Gibbs sweep, as its authors' sampler does."""
    return patch.object(SplitMerge, "of", return_value=None)


def figure(x: float) -> str:
    """To three digits, with no exponent."""
    return f"{float(f'{x:.3g}'):,g}"
