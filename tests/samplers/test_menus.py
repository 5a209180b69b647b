"""`additive` with many groups, each of which has a menu of atoms."""

import numpy as np
import pytest
import xarray as xr

import gpubnp as bnp
from gpubnp.analysis.fit import Fit
from gpubnp.doctor.trials import simulated
from gpubnp.engine import runner
from gpubnp.engine.backends import choose_backend
from gpubnp.engine.memory import BatchMemory
from gpubnp.likelihoods import Normal, Poisson, RepeatedNormal
from gpubnp.priors import Additive
from gpubnp.samplers import menus
from gpubnp.samplers.plan import ChainSet, FitPlan
from gpubnp.samplers.settings import Settings
from gpubnp.store.sizes import fit_bytes
from gpubnp.store.trace import Trace
from gpubnp.store.validation import can_go_on
from gpubnp.store.variables import Variable
from tests.priors.test_additive import NORMAL, posterior
from tests.support.enumeration import assert_exact

MODEL = bnp.Model(Additive(mass=1, z=0.4))
SIZES = (2100, *(1 + i % 5 for i in range(310)))  # the first has two tiles
SHORT = {"chains": 2, "warmup": 100, "draws": 4, "state_every": 2, "seed": 1, "workers": 1, "backend": "cpu"}


@pytest.mark.parametrize(
    ("mass", "z", "counted", "sampler"),
    [(1.5, 0.4, 9, "blocked"), (0.4, 0.8, 0, "blocked"), (1, 1, 0, "blocked"), (1.5, 0.4, 0, "marginal")],
)
def test_the_posterior_is_exact(mass, z, counted, sampler, monkeypatch):
    monkeypatch.setattr(menus, "FEW_GROUPS", 0)
    monkeypatch.setattr(menus, "MOST_COUNTED_GROUPS", counted)
    model = bnp.Model(Additive(mass=mass, z=z), NORMAL)
    assert_exact(model, posterior(mass, z), sampler=sampler, draws=1500)


def test_counts_and_cells_give_the_same_chain(monkeypatch):
    """Sums of whole numbers are the same in any order."""
    model = bnp.Model(MODEL.prior, Poisson())
    data = simulated(model, SIZES, 1)
    by_cells = bnp.sample(model, data, **SHORT | {"draws": 20})
    monkeypatch.setattr(menus, "MOST_COUNTED_GROUPS", 1000)
    by_counts = bnp.sample(model, data, **SHORT | {"draws": 20})
    assert by_cells._trace.plan.fold > by_counts._trace.plan.fold == 0
    xr.testing.assert_equal(by_cells.to_datatree(), by_counts.to_datatree())


def test_the_capacity_is_immaterial(monkeypatch):
    data = simulated(MODEL, SIZES, 1)
    grown = bnp.sample(MODEL, data, **SHORT)
    monkeypatch.setattr(runner, "first_capacity", lambda _: 5001)
    xr.testing.assert_equal(grown.to_datatree(), bnp.sample(MODEL, data, **SHORT).to_datatree())


@pytest.mark.parametrize("likelihood", [Normal(), RepeatedNormal()], ids=lambda one: one.name)
def test_the_answers_are_those_of_a_weight_for_every_atom_and_group(likelihood):
    model = bnp.Model(MODEL.prior, likelihood)
    data = simulated(model, SIZES[1:70], 1)
    fit = bnp.sample(model, data, **SHORT)
    trace, weights = fit._trace, fit.to_datatree()["states"]["log_weights"]
    states = {name: one for name, one in trace.draws["states"].items() if name != "owner"}
    np.testing.assert_array_equal(weights[1, 0, 3:, 5], weights.copy().values[1, 0, 3:, 5])
    states["log_weights"] = Variable(weights.dims, weights.values)
    plain = Fit(Trace(trace.plan, trace.draws | {"states": states}, trace.attributes))
    assert trace.has_menus
    assert not plain._trace.has_menus

    np.testing.assert_allclose(np.exp(weights).sum("atom") + np.exp(trace.states("log_dust")), 1, atol=1e-5)
    total = fit.log_likelihood().sum("row")
    np.testing.assert_allclose(total, trace.states("log_likelihood"), rtol=1e-4)
    for answer in (
        lambda one: one.density([-1, 0, 2]).iloc[:, 1:],
        lambda one: one.exceedance(1, groups=data.groups[::-2]).iloc[:, 1:],
        lambda one: one.predict(data).iloc[:, 1:],
        lambda one: list(one.criteria().values()),
        Fit.weights,
        Fit.log_likelihood,
    ):
        np.testing.assert_allclose(answer(fit), answer(plain), rtol=1e-4, atol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("has_menus", [True, False])
def test_a_store_goes_on_as_it_was_begun(has_menus, tmp_path, monkeypatch):
    data = simulated(MODEL, SIZES[1:] if has_menus else SIZES[1:41], 1)
    with monkeypatch.context() as earlier:
        earlier.setattr(menus, "FEW_GROUPS", menus.FEW_GROUPS if has_menus else 1000)
        unbroken = bnp.sample(MODEL, data, **SHORT | {"draws": 8})
        bnp.sample(MODEL, data, store=tmp_path / "fit", **SHORT)
    extended = bnp.sample(MODEL, data, store=tmp_path / "fit", **SHORT | {"draws": 8})
    assert extended._trace.has_menus == has_menus
    xr.testing.assert_equal(
        extended.to_datatree()["states"].dataset, unbroken.to_datatree()["states"].dataset
    )


@pytest.mark.parametrize(("sweep", "name"), [(5, "n_atoms"), (104, "menu_length"), (104, "menu")])
def test_a_checkpoint_that_overruns_its_slots_is_refused(sweep, name):
    plan = FitPlan(MODEL, simulated(MODEL, SIZES[1:], 1), Settings(seed=1, chains=1, warmup=100, draws=4))
    run = runner.Runner(choose_backend("cpu"), [chain_set := ChainSet(plan, range(1))])
    run.advance(sweep)
    [checkpoint] = run.checkpoints()
    assert can_go_on(chain_set, checkpoint)
    checkpoint.state[f"Chain.{name}"][0, 0] = checkpoint.capacity
    assert not can_go_on(chain_set, checkpoint)


@pytest.mark.parametrize("rows", [1, 30, 200])
def test_memory_grows_in_step_with_the_groups(rows):
    def sizes(n_groups):
        data = bnp.Dataset(np.arange(n_groups * rows) % 97, np.repeat(np.arange(n_groups), rows))
        plan = FitPlan(MODEL, data, Settings(seed=1, chains=1, draws=1))
        return np.array([BatchMemory([ChainSet(plan, range(1))], 5 * n_groups).n_bytes, fit_bytes(plan)])

    assert (sizes(4000) < 8.5 * sizes(500)).all()
