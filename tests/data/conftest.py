import pytest

import gpubnp as bnp
from gpubnp.data import delimited


@pytest.fixture(params=["small", "large"])
def read(request, tmp_path, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(delimited, "LARGE_CHARACTERS", 0)

    def read(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return bnp.read_table(tmp_path / name, **{"value": "y", "group": "site", **options})

    return read
