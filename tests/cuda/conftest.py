import pytest

from gpubnp.engine.backends import choose_backend
from tests.cuda.emulator import emulated_gpu


@pytest.fixture(params=["emulator", pytest.param("hardware", marks=pytest.mark.gpu)])
def gpu(request):
    """Makes the backend "cuda" work. `pytest -m gpu` runs such a test on a real card."""
    if request.param == "hardware":
        choose_backend("cuda")
        yield None
    else:
        with emulated_gpu() as device:
            yield device
