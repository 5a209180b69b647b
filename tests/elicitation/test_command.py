import io

import numpy as np
import pandas as pd
import pytest

import gpubnp as bnp
from gpubnp.cli import main


@pytest.fixture
def prior(capsys):
    def run(words):
        assert main(["prior", *words.split()]) == 0
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("name", bnp.priors.BY_NAME)
def test_describe_every_prior(prior, name):
    shown = prior(f"describe --prior {name} --sizes 2x5,7 --draws 50 --seed 1")
    assert all(
        row in shown for row in ("from 50 draws", "a group of 5", "a group of 7", "correlation of groups")
    )
    assert "nan" not in shown


@pytest.mark.parametrize("likelihood", bnp.likelihoods.BY_NAME)
def test_simulate_writes_the_data_and_their_clusters(prior, likelihood):
    written = prior(f"simulate --prior pooled --likelihood {likelihood} --sizes 4,6 --seed 3")
    table = pd.read_csv(io.StringIO(written))
    model = bnp.Model.from_dict({"prior": "pooled", "likelihood": likelihood})
    data, drawn = bnp.elicitation.simulate(model, [4, 6], seed=3)
    np.testing.assert_allclose(table["y" if data.columns is None else data.columns], data.y)
    assert table["cluster"].tolist() == drawn["labels"].tolist()
    assert table["group"].unique().tolist() == [0, 1]


def test_elicit_writes_a_model_file(prior, tmp_path):
    file = tmp_path / "model.toml"
    file.write_text(prior("elicit --lambda0 10 --variance 2 --gamma0 0.01 --groups 3"))
    assert bnp.Model.from_file(file).prior == bnp.elicitation.from_components(10, 2, 0.01, groups=3)
    file.write_text(prior("elicit --prior hdp --variance 0.3 --correlation 0.5"))
    assert "correlation of groups     0.5000" in prior(f"describe --model {file} --sizes 10")
    file.write_text(prior(f"elicit --model {file} --clusters 4 --sizes 3x10"))
    law = pd.read_csv(io.StringIO(prior(f"describe --model {file} --sizes 3x10 --law"))).query(
        "group == 'all'"
    )
    assert law["clusters"] @ law["probability"] == pytest.approx(4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("describe --sizes ten", "--sizes must be like"),
        ("describe --sizes 99999999999x5", "99,999,999,999 groups are past"),
        ("elicit --variance 0.3", "state exactly one of"),
        ("elicit --prior hdp --lambda0 5 --variance 1 --gamma0 1", "settle hmfm, not hdp"),
    ],
)
def test_refusals(capsys, words, message):
    assert main(["prior", *words.split()]) == 2
    assert message in capsys.readouterr().err
