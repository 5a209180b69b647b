"""The counts behind `scripts/benchmark gpu`, on a kernel whose work is known."""

import numpy as np
import pytest

from tests.cuda.emulator.ptx.counts import CountedKernel

SOURCE = """
extern "C" __global__ void halve(double* x, const int* turns) {
  int thread = blockIdx.x * blockDim.x + threadIdx.x;
  for (int round = 0; round < 2; ++round) {
#pragma unroll 1
    for (int turn = turns[2 * thread + round]; turn > 0; --turn) x[thread] = 0.5 * x[thread];
    __syncwarp();
  }
}
"""


def counted(turns):
    x, turns = np.ones(64), np.ascontiguousarray(turns, np.int32)
    kernel = CountedKernel(SOURCE, (), "halve")
    kernel.launch(2, [x.ctypes.data, turns.ctypes.data])
    np.testing.assert_array_equal(x, 0.5 ** turns.sum(axis=1))
    return kernel


def test_a_warp_runs_as_long_as_its_busiest_lane_between_barriers():
    turns = np.zeros((64, 2))
    turns[[3, 4, 5, 40], [0, 0, 1, 1]] = 300, 200, 500, 100
    kernel = counted(turns)
    assert kernel.float64 == pytest.approx(300 + 500 + 100, abs=3)  # and a store after each loop
    products = [x for x in kernel.executed() if x[0].cost.float64 and x[0].writes]
    instructions, by_warps, by_lanes = zip(*products, strict=True)
    assert (sum(by_warps), sum(by_lanes)) == (300 + 500 + 100, turns.sum())
    assert {x.lines for x in instructions} == {("kernel.cu:6",)}
    assert kernel.serial_instructions / kernel.instructions == pytest.approx(8 / 9, abs=0.01)


def test_lanes_that_all_work_count_in_full():
    kernel = counted(np.full((64, 2), 7))
    assert kernel.lane_instructions == 32 * kernel.instructions == 64 * kernel.serial_instructions
