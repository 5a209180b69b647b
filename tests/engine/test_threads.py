import numpy as np
import pytest

import gpubnp as bnp
from gpubnp.engine import batch

SIZES = (2100, 140, *(1 + i % 5 for i in range(300)))  # several tiles, and two blocks of groups


@pytest.mark.parametrize("prior", bnp.priors.BY_NAME)
def test_threads_that_share_a_chain_give_its_draws(prior, monkeypatch):
    monkeypatch.setattr(batch, "ROWS_PER_THREAD", 1)
    group = np.repeat(np.arange(len(SIZES)), SIZES)
    data = bnp.Dataset(np.random.default_rng(0).normal(6 * (group % 3)), group)
    model, warmup = bnp.Model(bnp.priors.BY_NAME[prior]()), 100 if prior == "hmfm" else 5
    alone, shared = (
        bnp.sample(model, data, chains=1, warmup=warmup, draws=5, seed=1, keep="labels", workers=workers)
        for workers in (1, 3)
    )
    assert alone.to_datatree()["posterior"].equals(shared.to_datatree()["posterior"])
