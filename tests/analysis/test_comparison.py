"""PSIS-LOO against exact leave-one-out densities, and the table that ranks fits by it."""

import numpy as np
import pytest
from scipy import stats

import gpubnp as bnp
from gpubnp.analysis.prediction.loo import psis_loo
from gpubnp.cli import main
from tests.analysis.test_every_model import fitted

SHORT = {"chains": 2, "warmup": 300, "draws": 100, "seed": 1, "workers": 1}


def test_loo_is_exact_for_a_normal_mean_and_flags_an_outlier():
    rng, n = np.random.default_rng(0), 20
    y = np.append(rng.normal(size=n - 1), 12)
    means = rng.normal(y.mean(), n**-0.5, 4000)
    elpd, k = psis_loo(stats.norm.logpdf(y[:, None], means))
    exact = stats.norm.logpdf(y, (y.sum() - y) / (n - 1), np.sqrt(n / (n - 1)))
    errors = np.sqrt(np.expm1((y - y.mean()) ** 2 / n + 0.01) / len(means))  # of lognormal weights
    assert (abs(elpd - exact) < 5 * errors)[:-1].all()
    assert k[:-1].max() < 0.7
    assert k.argmax() == n - 1


def test_constant_and_tied_weights():
    logs = np.array([[-1.0] * 100, [-1.0] * 99 + [-2], [-1.0] * 99 + [-2000]])
    elpd, k = psis_loo(logs)
    assert elpd[:2] == pytest.approx([-1, -np.log(np.exp(-logs[1]).mean())])
    assert k.tolist() == [0, np.inf, np.inf]


@pytest.mark.filterwarnings("ignore:.*(chains|draws)")
def test_the_true_model_wins_in_python_and_on_the_command_line(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = bnp.Dataset(np.random.default_rng(0).normal(8 * (np.arange(200) % 2)), np.arange(200) % 2)
    priors = {"pooled": bnp.priors.Pooled(), "hmfm": bnp.priors.HMFM()}
    fits = {name: bnp.sample(bnp.Model(prior), data, store=name, **SHORT) for name, prior in priors.items()}
    table = bnp.compare(fits)
    assert table.index.tolist() == ["hmfm", "pooled"]
    assert table["elpd_diff"].tolist() == pytest.approx([0, 200 * np.log(2)], abs=8)  # the group says which
    assert table["elpd_loo"]["hmfm"] == pytest.approx(fits["hmfm"].criteria()["lpml"], abs=2)
    assert main(["compare", *priors]) == 0
    header, *lines = map(str.split, capsys.readouterr().out.splitlines())
    assert header == ["fit", *table.columns]
    assert [line[0] for line in lines] == table.index.tolist()
    np.testing.assert_allclose(np.array([line[1:] for line in lines], float), table, atol=0.051)


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["hmfm-normal", "hmfm-poisson"], "different data"),
        (["hmfm-normal", "hmfm-repeated_normal"], "their units differ"),
        (["hmfm-poisson", "hmfm-observed"], "only one takes the values as labels"),
        ([], "a dict of fits"),
    ],
)
def test_fits_that_do_not_compare(names, cause):
    with pytest.raises(bnp.InputError, match=cause):
        bnp.compare({name: fitted(name) for name in names})


def test_too_few_states_are_warned_of():
    with pytest.warns(UserWarning) as caught:
        table = bnp.compare({"short": fitted("hmfm-normal")})
    assert "short: Pareto k is over 0.28" in str(caught[0].message)
    assert table["high_k"]["short"] > 0
