"""Small fits and studies, and ways to compare and to interrupt them."""

import resource
import subprocess
import sys
import time
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import gpubnp as bnp
from gpubnp.engine import run

ROOT = Path(__file__).parents[2]
APART = {"means": [0, 4], "variances": 1, "weights": [[1, 0], [0.5, 0.5]], "sizes": [12, 15]}


def some_data(seed=0, sizes=(20, 31, 7)):
    rng, group = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    return bnp.Dataset(rng.normal(4 * rng.integers(3, size=len(group))), rng.permutation(group))


def some_study(**changes):
    tables = {
        "scenarios": {"apart": APART},
        "models": {"hmfm": {}},
        "seed": 1,
        "replicates": 4,
        "chains": 2,
        "warmup": 20,
        "draws": 30,
    }
    return bnp.Study(**tables | changes)


def assert_same_draws(first, second, sections=("posterior", "states")):
    trees = first.to_datatree(), second.to_datatree()
    for section in ("observed_data", *sections):
        a, b = (tree[section].to_dataset() for tree in trees)
        assert set(a) == set(b)
        for name in a:
            assert a[name].dims == b[name].dims
            np.testing.assert_array_equal(a[name].values, b[name].values, err_msg=name, strict=True)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@contextmanager
def counting_sweeps(sweeps_a_slice=None, fail_at=None):
    """Gives a list of the sweeps of each slice, over chains. The slice `fail_at` dies as if by Ctrl-C."""
    done, advance, numbers = [], run.Run.advance, count()

    def counted(self):
        if next(numbers) == fail_at:
            raise KeyboardInterrupt
        self._slice, start = sweeps_a_slice or self._slice, self.sweep
        advance(self)
        done.append((self.sweep - start) * self._runner.memory.n_chains)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run.Run, "advance", counted)
        if fail_at is not None:
            patch.setattr(run.CheckpointClock, "is_due", True)
        yield done


@contextmanager
def files_limited_to(n_bytes):
    """Longer writes fail half-way, as on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@contextmanager
def command(*words):
    """`gpubnp` in a process of its own, which leads a process group as a shell's job does."""
    words = [sys.executable, "-m", "gpubnp", *map(str, words)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(words, cwd=ROOT, text=True, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, process=None, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.02)


HARMS = {
    "removed": Path.unlink,
    "emptied": lambda path: path.write_bytes(b""),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[: path.stat().st_size // 2]),
}


@contextmanager
def harmed(path, harm):
    content = path.read_bytes()
    HARMS[harm](path)
    try:
        yield
    finally:
        path.write_bytes(content)
