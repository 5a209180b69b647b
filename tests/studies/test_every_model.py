import pytest

import gpubnp as bnp
from tests.support.runs import assert_same_draws, some_study

MODELS = [
    *({"prior": name} for name in bnp.priors.BY_NAME),
    *({"prior": "pooled", "likelihood": name} for name in bnp.likelihoods.BY_NAME),
    {"sampler": "marginal"},
    {"prior": "hngg", "sampler": "marginal"},
    {"prior": "hcrv", "likelihood": "observed", "sampler": "exact"},
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: "-".join(model.values()))
def test_an_extended_study_holds_the_draws_of_a_fit_by_itself(model, tmp_path):
    """So a checkpoint has all of this model's state, and a pack all of its arrays and data."""
    scenario = {key: model[key] for key in model.keys() - {"sampler"}}
    tables = {"scenarios": {"a": {"prior": "hmfm", "sizes": [7, 9]} | scenario}, "models": {"m": model}}
    some_study(**tables, replicates=2, draws=7).run(tmp_path, workers=1)
    study = some_study(**tables, replicates=2, draws=12)
    results = study.run(tmp_path, workers=1)
    assert results.table().ari.notna().all(), results.warnings()
    assert_same_draws(results.fit("a", "m", 1), study.sample("a", "m", 1, workers=1))
