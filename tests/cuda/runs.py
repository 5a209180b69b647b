"""Short runs on the backend "cuda", and their comparison bit for bit."""

import numpy as np

from gpubnp.engine.backends import choose_backend
from gpubnp.engine.runner import Runner
from tests.cuda.emulator import emulated_gpu


def finish(runner):
    """Every remaining draw of each block, by name."""
    found = {}
    for i, draws in enumerate(runner.advance(runner.settings.sweeps)):
        found |= {(i, s, name): x.values for s, section in draws.items() for name, x in section.items()}
    return found


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        np.testing.assert_array_equal(found[key], values, err_msg=str(key))


def assert_order_is_immaterial(blocks, **options):
    """A race between lanes or warps, or a read of fresh memory, shows as a difference."""
    results = []
    for reverse in (False, True):
        with emulated_gpu(reverse, **options):
            results.append(finish(Runner(choose_backend("cuda"), blocks)))
    assert_same(*results)
