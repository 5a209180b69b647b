"""The summaries that are reduced on the device, against the CPU's."""

from unittest import mock

import numpy as np
import pytest

import gpubnp as bnp
from gpubnp.analysis.clustering.search import LOSSES, best_partitions, expected_losses
from gpubnp.analysis.diagnostics.rhats import rhats
from gpubnp.analysis.label_draws import LabelDraws
from gpubnp.analysis.prediction.ordinates import ordinates_of
from gpubnp.analysis.states import States
from gpubnp.doctor.trials import simulated
from gpubnp.engine.backends import choose_backend
from gpubnp.model.declarations import stages
from tests.cuda.emulator import emulated_gpu


@pytest.fixture(params=["forward", "reverse", pytest.param("hardware", marks=pytest.mark.gpu)])
def backend(request):
    if request.param == "hardware":
        yield choose_backend("cuda")
    else:
        with emulated_gpu(reverse=request.param == "reverse"):
            yield choose_backend("cuda")


def noisy_draws(n_items, n_draws, dtype=np.int32):
    rng = np.random.default_rng(n_items)
    scattered = rng.integers(6, size=(n_draws, n_items))
    labels = np.where(rng.random(scattered.shape) < 0.2, scattered, np.arange(n_items) % 3)
    return LabelDraws(labels.astype(dtype))


@pytest.mark.parametrize("loss", LOSSES)
def test_partitions(backend, loss):
    plans = [noisy_draws(35, 37, np.int8), noisy_draws(5, 9), noisy_draws(1, 3)]
    expected, found = (best_partitions(plans, loss, 2, x) for x in (None, backend))
    for ours, theirs in zip(expected, found, strict=True):
        assert theirs.labels.tolist() == ours.labels.tolist()
        assert theirs.expected_loss == pytest.approx(ours.expected_loss)
    given = [np.arange(draws.n_items) % 19 for draws in plans]
    assert expected_losses(plans, given, loss, backend) == pytest.approx(expected_losses(plans, given, loss))


@pytest.mark.parametrize(
    ("prior", "likelihood", "stage"),
    [
        ("hmfm", "normal", "reduce_normal_ordinates"),
        ("hdp", "correlated_normal", "reduce_normal_ordinates"),
        ("hmfm", "poisson", "reduce_ordinates"),
    ],
)
def test_ordinates(backend, prior, likelihood, stage):
    model = bnp.Model.from_dict({"prior": {"name": prior}, "likelihood": {"name": likelihood}})
    datasets = [simulated(model, sizes, 0) for sizes in [(70, 63), (3, 1)]]
    fits = bnp.sample(model, datasets, seed=1, chains=1, warmup=20, draws=37, backend="cpu", workers=1)
    pairs = [(States(fit._trace), data) for fit, data in zip(fits, datasets, strict=True)]
    with mock.patch.object(backend, "compile", wraps=backend.compile) as compile:
        for ours, theirs in zip(ordinates_of(pairs), ordinates_of(pairs, backend), strict=True):
            np.testing.assert_allclose(theirs, ours, 1e-4, 1e-4)
    assert [call.args[2][0].step.stage for call in compile.call_args_list] == [stage]  # one launch for both


def some_quantities():
    noise = np.random.default_rng(0).normal(size=(3, 75))
    return [
        noise,
        noise.round(),
        noise * np.c_[[1, 2, 9]],
        noise[:1, :4],
        np.ones((2, 8)),
        np.c_[[1, 2]].repeat(6, 1),
    ]


def test_rhats(backend):
    np.testing.assert_allclose(rhats(some_quantities(), backend), rhats(some_quantities()), 1e-12)


def test_rhats_and_cells_in_the_real_code(real_code):
    backend, plans = choose_backend("cuda"), [noisy_draws(9, 35, np.int8), noisy_draws(5, 3)]
    np.testing.assert_allclose(rhats(some_quantities(), backend), rhats(some_quantities()), 1e-12)
    given = [np.arange(draws.n_items) % 2 for draws in plans]
    assert expected_losses(plans, given, "vi", backend) == pytest.approx(expected_losses(plans, given, "vi"))


def test_these_are_all_the_summaries():
    summaries = {name for name, stage in stages().items() if stage.source.parent.name == "analysis"}
    assert summaries == {
        "rank_rhat",
        "search_cells",
        "search_partition",
        "overlap_cells",
        "partition_overlap",
        "reduce_normal_ordinates",
        "reduce_ordinates",
    }
