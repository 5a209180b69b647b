"""The checks of test_stages.py are shown to fail, on kernels that have been broken."""

import pytest

from gpubnp import Model
from gpubnp.engine.backends import choose_backend
from gpubnp.engine.runner import Runner
from gpubnp.samplers.plan import ChainSet
from tests.cuda.emulator import DeviceFault, emulated_gpu, ptx
from tests.cuda.lockstep import assert_stages_agree
from tests.cuda.models import Case
from tests.cuda.runs import assert_order_is_immaterial, finish

# Whatever the first clusters, one data set is counted by `count_packed` and the other by atomics.
SIZES = (97, 5, 101), (9, 2, 13, 4, 7, 11, 3, 8)
BLOCKS = [ChainSet(Case(Model()).plan(sizes, warmup=3, draws=2), range(2)) for sizes in SIZES]


def in_the_tally(old, new):
    def edit(source):
        if "STAGE(gather_clusters," not in source:
            return source
        assert old in source, "the mutation no longer applies"
        return source.replace(old, new)

    return edit


def check(edit):
    assert_order_is_immaterial(BLOCKS, edit=edit)
    with emulated_gpu(edit=edit):
        assert_stages_agree(BLOCKS)


def test_unbroken_kernels_pass():
    check(lambda source: source)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        pytest.param("team.sync();", ";", "not equal|outside an array", id="barriers of the stages"),
        pytest.param(
            "    sync();\n    if (lane", "    if (lane) sync();\n    if (lane", "diverged", id="one lane"
        ),
        pytest.param("array[first] = T(", "array[first + 1] = T(", "outside an array", id="index of a store"),
        pytest.param("return array[first];", "return array[first & ~1];", "differs in", id="index of a load"),
        pytest.param("gap = kLanes / 4", "gap = kLanes / 8", "differs in", id="half a sum"),
    ],
)
def test_a_broken_kernel_fails(old, new, words):
    with pytest.raises(AssertionError, match=words):
        check(in_the_tally(old, new))


@pytest.mark.parametrize(
    ("old", "new", "sizes"),
    [
        pytest.param("atomicAdd(&counter, 1);", "++counter;", (3, 2, 4) * 5, id="no atomic"),
        pytest.param("opened_here;\n  }\n  team.sync();", "opened_here;\n  }", (150, 140), id="one barrier"),
    ],
)
def test_a_race_is_found_and_placed(old, new, sizes):
    blocks = [ChainSet(Case(Model()).plan(sizes, warmup=30, draws=2), range(2))]
    with emulated_gpu(edit=in_the_tally(old, new), engine=ptx), pytest.raises(DeviceFault) as fault:
        finish(Runner(choose_backend("cuda"), blocks))
    assert fault.match(r"count_labels_stage.* a race between .* tally.cu:\d+ and .*tally.cu:\d+")
