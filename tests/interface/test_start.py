"""What `gpubnp fit` loads, which is most of the time that a small fit takes."""

import subprocess
import sys
from pathlib import Path

import pytest

import gpubnp as bnp

ROOT = Path(__file__).parents[2]
SCRIPT = """
import gc, sys
from gpubnp.cli import main
assert main(sys.argv[1:]) == 0
assert gc.isenabled() and None not in sys.modules.values()
print(*sys.modules)
"""


def test_a_plain_fit_loads_no_library_or_model_that_it_does_not_use(tmp_path):
    """With the default length, so that the diagnostics and the warnings run, and with values that tie."""
    rows = "".join(f"{i % 13 + 30 * (i % 2)},{'ab'[i % 3 > 0]}\n" for i in range(60))
    (tmp_path / "data.csv").write_text("y,g\n" + rows)
    words = (
        f"fit {tmp_path}/data.csv --value y --group g --seed 1 --max-sweeps 3000 --out {tmp_path}/fit.zarr"
    )
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT, *words.split()], cwd=ROOT, text=True)
    *summary, loaded = (set(line.split()) for line in printed.splitlines())
    assert any("r_hat" in line for line in summary)
    libraries = {"scipy", "pandas", "pyarrow", "cupy", "jinja2", "distributed", "xarray", "matplotlib"}
    models = {"gpubnp.priors.corm", "gpubnp.priors.hcrv", "gpubnp.likelihoods.full_normal"}
    assert loaded & (libraries | models) == set()


def test_models_that_load_late_are_found_as_any_attribute_is():
    names = {}
    exec("from gpubnp.priors import *", names)
    assert names["HMFM"] is bnp.priors.HMFM is bnp.priors.BY_NAME["hmfm"]
    assert "Poisson" in dir(bnp.likelihoods)
    assert "fsan" in bnp.priors.BY_NAME  # whose module has another name
    assert "ngg" not in bnp.priors.BY_NAME  # a module that holds no prior
    with pytest.raises(AttributeError, match="no attribute 'Missing'"):
        bnp.priors.Missing  # noqa: B018
