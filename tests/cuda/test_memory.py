"""Batches on a device that is too small for them."""

import re

import pytest
from dask.utils import parse_bytes

from gpubnp import Model
from gpubnp.cli import main
from gpubnp.engine.backends import choose_backend
from gpubnp.engine.memory import BatchMemory, fitting_batches
from gpubnp.engine.runner import Runner, first_capacity
from gpubnp.samplers.plan import ChainSet
from tests.cuda.emulator import emulated_gpu
from tests.cuda.models import Case
from tests.cuda.runs import assert_same, finish

USUAL = Case(Model())
BLOCKS = [
    ChainSet(USUAL.plan(sizes, i, warmup=4, draws=4), range(3))
    for i, sizes in enumerate([(33, 2), (5, 9, 1)])
]
NEEDED = BatchMemory(BLOCKS, first_capacity(BLOCKS)).n_bytes


@pytest.fixture(scope="module")
def unhindered():
    with emulated_gpu() as device:
        runner = Runner(choose_backend("cuda"), BLOCKS)
        return finish(runner), device.peak, runner.memory


def test_the_plan_is_what_is_allocated(unhindered):
    _, peak, memory = unhindered
    assert peak == pytest.approx(memory.n_bytes, rel=0.01)


@pytest.mark.parametrize("claims_free", [None, 2**32], ids=["planned", "by surprise"])
@pytest.mark.parametrize("share", [0.97, 0.3])
def test_a_batch_is_halved_and_gives_the_same_draws(unhindered, share, claims_free):
    """With 97% the batch starts, and runs out when its first draws are fetched."""
    with emulated_gpu(memory=int(share * NEEDED), claims_free=claims_free) as device:
        runner = Runner(choose_backend("cuda"), BLOCKS)
        assert_same(finish(runner), unhindered[0])
        assert runner._halves and device.log.count("free the pool") > 2


def test_a_halved_batch_goes_on_from_its_checkpoints(unhindered):
    with emulated_gpu(memory=NEEDED // 3):
        first = Runner(choose_backend("cuda"), BLOCKS)
        first.advance(3)
        checkpoints = first.checkpoints()
    with emulated_gpu():
        assert_same(finish(Runner(choose_backend("cuda"), BLOCKS, checkpoints)), unhindered[0])


def test_one_chain_that_cannot_fit_says_what_it_needs(tmp_path, capsys):
    (tmp_path / "data.csv").write_text("y,g\n0.1,a\n0.7,a\n2.5,b\n")
    words = f"fit {tmp_path}/data.csv --value y --group g --warmup 0 --draws 4 --backend cuda --out"
    with emulated_gpu(memory=2000):
        assert main([*words.split(), str(tmp_path / "small.zarr")]) == 1
    needed = re.search(r"gpubnp: .*one chain needs ([\d.]+ \w+) .* 1.95 kiB free", capsys.readouterr().err)[1]
    with emulated_gpu(memory=parse_bytes(needed) + 10):
        assert main([*words.split(), str(tmp_path / "enough.zarr")]) == 0


def test_batches_are_planned_from_the_free_memory():
    blocks = [ChainSet(USUAL.plan((1500 if i % 4 == 0 else 5, 5), i), range(2)) for i in range(8)]
    whole = BatchMemory(blocks, 64).n_bytes
    assert len(list(fitting_batches(blocks, 32, whole))) == 1
    batches = list(fitting_batches(blocks, 32, whole // 3))
    assert sorted(i for batch in batches for i in batch) == list(range(8))
    assert all(BatchMemory([blocks[i] for i in batch], 64).n_bytes <= whole // 3 for batch in batches)
    assert [0, 4] in batches  # the large ones widen the arrays of no small one
