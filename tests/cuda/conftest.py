import pytest

from gpubnp.engine.backends import choose_backend
from tests.cuda.emulator import emulated_gpu, ptx

TARGETS = ["emulator", pytest.param("hardware", marks=pytest.mark.gpu)]


def _device(target, **options):
    if target == "hardware":
        choose_backend("cuda")
        yield None
    else:
        with emulated_gpu(**options) as device:
            yield device


@pytest.fixture(params=TARGETS)
def gpu(request):
    """Makes the backend "cuda" work. `pytest -m gpu` runs such a test on a real card."""
    yield from _device(request.param)


@pytest.fixture(params=TARGETS)
def real_code(request):
    """As `gpu`, but the emulator runs NVRTC's own code, which is slower, and fails on a race."""
    yield from _device(request.param, engine=ptx)
