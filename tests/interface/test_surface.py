import subprocess
import sys
from pathlib import Path

from tests.interface.surface import PINNED, surface


def test_the_public_surface_is_as_pinned():
    """A line that goes or changes breaks users' code. To pin new ones: python -m tests.interface.surface"""
    assert surface() == PINNED.read_text(encoding="utf-8").splitlines()


def test_help_loads_no_heavy_library():
    """This is what keeps `gpubnp --help` quick."""
    code = "import sys, gpubnp.cli; gpubnp.cli.build_parser().format_help(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parents[2], text=True)
    assert {"numpy", "scipy", "pandas", "dask", "zarr", "matplotlib", "cupy"} & set(loaded.split()) == set()
