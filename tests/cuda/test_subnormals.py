"""Both engines of the emulator keep subnormal doubles, as a card does."""

import numpy as np
import pytest

from tests.cuda.emulator import kernels, ptx

SOURCE = """
extern "C" __global__ void shrink(double* wide, float* narrow) {
  wide[0] = wide[0] * wide[1], wide[1] = exp(wide[2]), wide[2] = log(wide[3]);
  narrow[0] = exp(narrow[0]), narrow[1] = __expf(narrow[1]), narrow[2] = log(narrow[2]);
}
"""


@pytest.mark.parametrize("engine", [kernels, ptx], ids=["host", "ptx"])
def test_doubles_keep_their_subnormal_numbers_and_functions_of_floats_do_not(engine):
    wide, narrow = np.array([1e-300, 1e-10, -720, 1e-315]), np.array([-95, -95, 1e-40], np.float32)
    arguments = np.array([wide.ctypes.data, narrow.ctypes.data], np.uint64).tobytes()
    engine.Compiled(engine.build(SOURCE, ()), "shrink").launch(1, 1, arguments, False)
    np.testing.assert_allclose(wide[:3], [1e-310, np.exp(-720), np.log(1e-315)], rtol=1e-9)
    np.testing.assert_array_equal(narrow, [0, 0, -np.inf])
