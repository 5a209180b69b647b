"""A chain that grows or resumes gets fresh scratch, so no sweep may read what an earlier one left there."""

import numpy as np
import pytest

from gpubnp.backends.cpu import CpuBackend
from gpubnp.sampling.batch import Batch
from gpubnp.sampling.memory import Block, MemoryPlan
from tests.cuda.models import covering_cases

CASES = [case for case, _ in covering_cases()]


def last_state(problem, spoil):
    batch = Batch(CpuBackend(), MemoryPlan([Block(problem, range(1))], 2048))
    batch._scratch[:] = 0
    for sweep in range(problem.settings.sweeps):
        batch.run(sweep, sweep + 1)
        if spoil:
            batch._scratch[:] = 0x40
    assert not batch.wanted_atoms()
    batch.save()
    return batch.snapshots()[0]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_no_sweep_reads_old_scratch(case):
    problem = case.problem([6] * 21 if case.problems[0].layout.n_groups > 2 else (9, 14))
    kept, spoilt = last_state(problem, False), last_state(problem, True)
    assert [name for name in kept if not np.array_equal(kept[name], spoilt[name], equal_nan=True)] == []
