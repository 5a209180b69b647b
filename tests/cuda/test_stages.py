"""Every model's stages, as built for CUDA. Pick one with `-k`, such as `-k hmfm-normal`."""

import re
from dataclasses import replace

import pytest

from gpubnp import Model, elicitation, likelihoods, priors
from gpubnp.model import declarations
from gpubnp.model.steps import TALLY
from gpubnp.samplers import warmup
from gpubnp.samplers.moves import split_merge
from gpubnp.samplers.moves.split_merge import SplitMerge
from gpubnp.samplers.plan import ChainSet, FitPlan
from tests.cuda.lockstep import assert_stages_agree
from tests.cuda.models import SETTINGS, SOME_GROUPS, Case, covering_cases, stages_of
from tests.cuda.runs import assert_order_is_immaterial

each_case = pytest.mark.parametrize(
    ("case", "stages"), covering_cases(), ids=[str(case) for case, _ in covering_cases()]
)


def test_the_cases_cover_every_stage():
    covered = set().union(*(stages for _, stages in covering_cases()))
    declared = {name for name, x in declarations.stages().items() if x.source.parent.name != "analysis"}
    assert declared == covered


@each_case
def test_each_stage_agrees_with_the_cpu(case, stages, real_code, monkeypatch):
    monkeypatch.setattr(SplitMerge, "n_steps", 4)  # a whole trajectory on the large data takes many seconds
    monkeypatch.setattr(split_merge, "BIRTHS", 8)
    left = stages | {"record_draw"}
    for plan in replace(case).plans:  # planned afresh
        left -= assert_stages_agree([ChainSet(plan, range(3))], left) if left else set()
    assert not left


@each_case
def test_the_order_of_lanes_and_warps_is_immaterial(case, stages, monkeypatch):
    monkeypatch.setattr(SplitMerge, "n_steps", 8)
    if stages == case.stages:
        assert_order_is_immaterial([ChainSet(case.large_plan(warmup=2, draws=2), range(1))])
    small = [case.plan(sizes, i, warmup=10) for i, sizes in enumerate([(5, 34), (3, 1)])]
    assert_order_is_immaterial([ChainSet(small[0], range(2)), ChainSet(small[1], range(1))])


def test_the_order_is_immaterial_to_the_search():
    plan = covering_cases()[0][0].plan([5] * 21, draws=1)
    assert "search_judge" in {step.stage for step in plan.program.steps}
    assert_order_is_immaterial([ChainSet(plan, range(2))])


@pytest.mark.parametrize("n_bins", [0, 12])
def test_far_starts_and_frequent_jumps(n_bins, real_code, monkeypatch):
    monkeypatch.setattr(warmup, "LEAST_FAR_WARMUP", 0)
    monkeypatch.setattr(SplitMerge, "rate", lambda *_: 1)
    monkeypatch.setattr(SplitMerge, "n_steps", 16)
    monkeypatch.setattr(split_merge, "MANY_ATOMS", 1)
    monkeypatch.setattr(split_merge, "BIRTHS", 8)
    monkeypatch.setattr(split_merge, "TINY_GAMMA", 0.3)
    monkeypatch.setattr(SplitMerge, "n_bins", n_bins)
    plan = Case(Model()).plan(SOME_GROUPS, far_starts=True, draws=2)
    wanted = {stage for stage in stages_of(plan) if re.search("search|jump|births|handover", stage)}
    assert "search_rescue" in assert_stages_agree([ChainSet(plan, range(4))], wanted)
    assert_order_is_immaterial([ChainSet(plan, range(1))])


def test_the_jumps_of_inverse_gaussian_weights(real_code, monkeypatch):
    monkeypatch.setattr(SplitMerge, "rate", lambda *_: 1)
    monkeypatch.setattr(SplitMerge, "n_steps", 8)
    monkeypatch.setattr(split_merge, "MANY_ATOMS", 1)
    monkeypatch.setattr(split_merge, "BIRTHS", 8)
    prior = priors.HMFM(components=[0, 0.2, 0.3, 0.3, 0.2], weights="inverse_gaussian")
    plan = Case(Model(prior)).plan(SOME_GROUPS, warmup=16, draws=2)
    wanted = {stage for stage in stages_of(plan) if re.search("jump|births|inverse_gaussian", stage)}
    assert assert_stages_agree([ChainSet(plan, range(4))], wanted) == wanted
    assert_order_is_immaterial([ChainSet(plan, range(1))])


def test_a_matching_of_more_values_than_lanes(real_code):
    model = Model(priors.Additive(mass=25, z=0.2), likelihoods.CorrelatedObserved())
    data = elicitation.simulate(model, [90, 80], seed=1)[0]
    plan = FitPlan(model, data, replace(SETTINGS, warmup=4, draws=2))
    assert plan.encoding.kernel_values["n_values"] - plan.encoding.kernel_values["n_first"] > 32
    wanted = {stage for stage in stages_of(plan) if re.search("match|observed", stage)}
    assert assert_stages_agree([ChainSet(plan, range(2))], wanted) == wanted
    assert_order_is_immaterial([ChainSet(plan, range(1))])


def test_the_tally_of_many_tiles_and_atoms(real_code):
    plan = Case(Model(priors.HDP(alpha=30, alpha0=30))).plan((2100, 9, 5, *[130] * 7), warmup=0, draws=3)
    wanted = {step.stage for step in TALLY}
    assert assert_stages_agree([ChainSet(plan, range(2))], wanted) == wanted
