"""A chain that grows or resumes gets fresh scratch, so no sweep may read what an earlier one left there."""

import numpy as np
import pytest

from gpubnp.engine.backends.cpu import CpuBackend
from gpubnp.engine.batch import Batch
from gpubnp.engine.memory import BatchMemory
from gpubnp.samplers.plan import ChainSet
from tests.cuda.models import covering_cases

CASES = [case for case, _ in covering_cases()]


def last_state(plan, spoil):
    batch = Batch(CpuBackend(), BatchMemory([ChainSet(plan, range(1))], 2048))
    batch._scratch[:] = 0
    for sweep in range(plan.settings.sweeps):
        batch.run(sweep, sweep + 1)
        if spoil:
            batch._scratch[:] = 0x40
    assert not batch.wanted_atoms()
    batch.save()
    return batch.snapshots()[0]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_no_sweep_reads_old_scratch(case):
    plan = case.plan([6] * 21 if case.plans[0].layout.n_groups > 2 else (9, 14))
    kept, spoilt = last_state(plan, False), last_state(plan, True)
    assert [name for name in kept if not np.array_equal(kept[name], spoilt[name], equal_nan=True)] == []
