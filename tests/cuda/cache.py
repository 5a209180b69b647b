"""Keeps what compilers make, under a hash of all that goes in."""

import hashlib
import os
import subprocess
from pathlib import Path

COMPILER = os.environ.get("CXX", "c++")
FOLDER = Path(os.environ.get("GPUBNP_TEST_CACHE") or Path(__file__).parents[2] / "build" / "test-cache")


def cached(inputs, suffix, make):
    """The path of a file that `make(path)` writes, unless it has done so for these inputs before."""
    path = FOLDER / (hashlib.sha256(repr(inputs).encode()).hexdigest()[:24] + suffix)
    if not path.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f"{os.getpid()}-{path.name}")
        make(draft)
        draft.replace(path)
    return path


def shared_library(source, flags, headers=()):
    """Compiles C++ text. `headers` are the files that it includes."""
    command = [COMPILER, "-std=c++17", "-shared", "-fPIC", *flags, "-x", "c++", "-"]

    def make(path):
        run = subprocess.run([*command, "-o", path], input=source, capture_output=True, text=True)
        if run.returncode:
            raise RuntimeError(run.stderr[:3000])

    portable = [word for word in command if not word.startswith("-I")]
    return cached((source, portable, [path.read_text() for path in headers]), ".so", make)
