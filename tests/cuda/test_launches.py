"""How the host drives a GPU, and what the stand-in for CuPy refuses."""

import numpy as np
import pytest

from gpubnp import Model
from gpubnp.engine import memory, runner
from gpubnp.engine.backends import choose_backend
from gpubnp.engine.backends.schedule import pieces_of_sweeps
from gpubnp.engine.batch import Batch
from gpubnp.engine.memory import BatchMemory
from gpubnp.engine.runner import Runner
from gpubnp.model.declarations import kernel_folder
from gpubnp.model.steps import Step
from gpubnp.samplers.plan import ChainSet
from tests.cuda.emulator import DeviceFault, emulated_gpu
from tests.cuda.models import Case
from tests.cuda.runs import assert_same, finish

USUAL = Case(Model())


@pytest.fixture
def device():
    with emulated_gpu() as device:
        yield device


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        (lambda clock: (np.zeros(1, np.int32), np.int32(7)), TypeError, "Unsupported type"),
        (lambda clock: (clock, 7), DeviceFault, "int64, for i4"),
        (lambda clock: (clock, np.float32(7)), DeviceFault, "float32, for i4"),
        (lambda clock: (clock, clock), DeviceFault, "argument 1"),
        (lambda clock: (clock,), DeviceFault, "takes 2 arguments"),
        (lambda clock: (choose_backend("cuda").empty(6), np.int32(7)), DeviceFault, "6 bytes"),
    ],
)
def test_a_wrong_launch_is_refused(device, arguments, error, words):
    backend = choose_backend("cuda")
    clock, kernel = backend.empty(4), backend.kernel(kernel_folder() / "team" / "clock.cu", "set_clock")
    with backend.stream:
        kernel((1,), (1,), (clock, np.int32(5)))
        with pytest.raises(error, match=words):
            kernel((1,), (1,), arguments(clock))
    assert backend.download(clock).view(np.int32).tolist() == [5]


def test_device_memory_is_neither_copied_implicitly_nor_strided(device):
    backend = choose_backend("cuda")
    buffer = backend.empty(8)
    for misuse in (np.asarray, lambda x: x[::2], lambda x: x.set(np.zeros(1), backend.stream)):
        with pytest.raises(TypeError):
            misuse(buffer)
    with pytest.raises(ValueError, match="contiguous"):
        buffer.get(backend.stream, out=np.zeros(16, np.uint8)[::2])
    assert (backend.download(buffer) == device.poison).all()


def test_a_strided_array_arrives_whole(gpu):
    backend, host = choose_backend("cuda"), np.arange(12.0).reshape(3, 4).T[::2]
    assert backend.download(backend.upload(host)).view(float).tolist() == host.ravel().tolist()


def test_sweeps_are_queued_without_a_wait(device):
    plan = USUAL.plan((5, 4), warmup=35, draws=5)
    batch = Batch(choose_backend("cuda"), BatchMemory([ChainSet(plan, range(1))], 64))
    device.log.clear()
    batch.run(0, 40)
    assert set(device.log) == {"queue a graph"}
    assert len(device.log) < 15
    assert not device.launched
    assert batch.wanted_atoms() == 0
    assert (device.launched["tick_clock"], device.launched["record_draw_stage"]) == (40, 5)


def test_draws_are_fetched_while_later_sweeps_run(device, monkeypatch):
    blocks = [ChainSet(USUAL.plan((5, 4), warmup=0, draws=4), range(2))]
    at_once = finish(Runner(choose_backend("cuda"), blocks))
    monkeypatch.setattr(memory, "RECORD_BYTES", 1)  # one draw at a time, each overwriting the last
    monkeypatch.setattr(memory, "SET_RECORD_BYTES", 1)
    device.log.clear()
    assert_same(finish(Runner(choose_backend("cuda"), blocks)), at_once)
    before_each = [device.log[i - 1] for i, entry in enumerate(device.log) if entry == "wait for an event"]
    assert before_each[:-1] == ["queue a graph"] * 3


@pytest.mark.parametrize("waits", [True, False])
def test_a_lost_wait_between_the_streams_would_be_seen(device, monkeypatch, waits):
    backend = choose_backend("cuda")
    if not waits:
        monkeypatch.setattr(backend._copy_stream, "wait_event", lambda event: None)
    found = backend.read_later(backend.upload(np.arange(3, dtype=np.uint8)), list)()
    assert (found == [0, 1, 2]) == waits


def test_draws_depend_on_neither_the_batch_nor_the_capacity(gpu, monkeypatch):
    plans = [USUAL.plan(sizes, i, warmup=5) for i, sizes in enumerate([(33, 2), (4, 1, 70)])]
    together = finish(Runner(choose_backend("cuda"), [ChainSet(plan, range(3)) for plan in plans]))
    monkeypatch.setattr(runner, "first_capacity", lambda blocks: 25)
    alone = Runner(choose_backend("cuda"), [ChainSet(plans[1], range(3))])
    assert_same(finish(alone), {(0, *key[1:]): values for key, values in together.items() if key[0] == 1})


def test_one_large_data_set_is_spread_over_many_blocks(device):
    batch = Batch(choose_backend("cuda"), BatchMemory([ChainSet(USUAL.plan([100] * 1000), range(1))], 32))
    grids = {launch.step.stage: call[1] for launch, call in zip(batch.launches, batch.run.calls, strict=True)}
    assert grids["normal_allocate"] >= 25  # a block for every 4,000 rows
    assert grids["hmfm_weights"] >= 2


@pytest.mark.parametrize(("start", "stop"), [(0, 0), (3, 9), (0, 400), (17, 391)])
def test_pieces_hold_each_due_step_and_few_differ(start, stop):
    steps = [Step("a"), Step("b", 1, 30), Step("c", 5, every=2), Step("d", 33, every=10)]
    pieces = list(pieces_of_sweeps(steps, start, stop, 20))
    assert [due for piece in pieces for due in piece] == [
        tuple(i for i, step in enumerate(steps) if sweep in range(step.first, step.last, step.every))
        for sweep in range(start, stop)
    ]
    assert len({piece for piece in pieces if len(piece) > 1}) <= 3
