from contextlib import nullcontext
from functools import partial

import pytest

from tests.cuda.emulator import emulated_gpu, ptx
from tests.kernels.probes import CPU_TARGETS, run


@pytest.fixture(params=[*CPU_TARGETS, "emulator", pytest.param("hardware", marks=pytest.mark.gpu)])
def probe(request):
    """probe(name, x, y, n) on each target in turn."""
    with emulated_gpu(engine=ptx) if request.param == "emulator" else nullcontext():
        yield partial(run, request.param if request.param in CPU_TARGETS else "cuda")
