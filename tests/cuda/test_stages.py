"""Every model's stages, as built for CUDA. Pick one with `-k`, such as `-k hmfm-normal`."""

import pytest

from gpubnp.sampling.memory import Block
from tests.cuda.lockstep import assert_stages_agree
from tests.cuda.models import covering_cases
from tests.cuda.runs import assert_order_is_immaterial

each_case = pytest.mark.parametrize("case", covering_cases(), ids=str)


@each_case
def test_each_stage_agrees_with_the_cpu(case, gpu):
    ran = assert_stages_agree([Block(case.large_problem(), range(3))])
    assert ran >= case.stages()


@each_case
def test_the_order_of_lanes_and_warps_is_immaterial(case):
    assert_order_is_immaterial([Block(case.large_problem(warmup=2, draws=2), range(1))])
    small = [case.problem(sizes, i, warmup=10) for i, sizes in enumerate([(5, 34), (3, 1)])]
    assert_order_is_immaterial([Block(small[0], range(2)), Block(small[1], range(1))])
