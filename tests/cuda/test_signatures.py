"""The package runs on the stand-in for CuPy. So whatever that takes, the installed CuPy must take too."""

import ast
import inspect
import re
from functools import reduce
from pathlib import Path
from types import SimpleNamespace

import cupy
import pytest
from cuda.bindings import driver, runtime

import gpubnp
from gpubnp.engine.backends import cuda, devices
from tests.cuda import emulator
from tests.cuda.emulator import device

CLASSES = {
    device.Stream: cupy.cuda.Stream,
    device.Event: cupy.cuda.Event,
    device.Graph: cupy.cuda.Graph,
    device.MemoryPointer: cupy.cuda.MemoryPointer,
    device.ndarray: cupy.ndarray,
    device.RawModule: cupy.RawModule,
    device.RawKernel: cupy.RawKernel,
    emulator.MemoryPool: cupy.cuda.MemoryPool,
}


def real_signature(function):
    """Compiled functions give theirs as the first line of the docstring, with C types."""
    try:
        return inspect.signature(function)
    except ValueError:
        listed = re.match(r"[\w.]+\((.*?)\)(?: ->.*)?$", function.__doc__.strip().splitlines()[0])[1]
        names = re.sub(r"=(\(\)|[^,]*)", "=None", re.sub(r"\b[\w.]+ (?=\w)", "", listed))
        return inspect.signature(eval(f"lambda {names}: None"))


def stand_ins(ours, theirs, path):
    for name, member in vars(ours).items():
        if isinstance(member, SimpleNamespace):
            yield from stand_ins(member, getattr(theirs, name), f"{path}.{name}")
        elif callable(member) and re.match("[^_]|__call__", name) and not name.endswith("Error"):
            yield pytest.param(member, getattr(theirs, name), id=f"{path}.{name}")


def every_stand_in():
    yield from stand_ins(emulator.stand_in(None), cupy, "cupy")
    for ours, theirs in CLASSES.items():
        yield from stand_ins(ours, theirs, ours.__name__)


def assert_stands_in(ours, theirs):
    parameters = inspect.signature(ours).parameters.values()
    by_place = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    by_name = {p.name: p.name for p in parameters if p.kind is p.KEYWORD_ONLY}
    real = real_signature(theirs)
    assert dict(real.bind(*by_place, **by_name).arguments) == {p.name: p.name for p in parameters}
    real.bind(**{p.name: None for p in parameters if p.default is p.empty})


@pytest.mark.parametrize(("ours", "theirs"), list(every_stand_in()))
def test_a_call_means_the_same_to_cupy(ours, theirs):
    assert_stands_in(ours, theirs)


@pytest.mark.parametrize(
    "wrong", [lambda self, stream, out: None, lambda self, *, wait: None, lambda stream: None]
)
def test_another_signature_would_be_seen(wrong):
    with pytest.raises((AssertionError, TypeError)):
        assert_stands_in(wrong, cupy.ndarray.get)


def test_every_use_in_the_source_is_one_that_cupy_has():
    """This reaches the branches that no test takes."""
    calls = 0
    for path in Path(gpubnp.__file__).parent.rglob("*.py"):
        text = path.read_text()
        nodes = list(ast.walk(ast.parse(text))) if "cupy" in text else []
        called = {node.func: node for node in nodes if isinstance(node, ast.Call)}
        for node in (node for node in nodes if isinstance(node, ast.Attribute)):
            if name := re.fullmatch(r"(?:\w+\.)?cupy\.([\w.]+)", ast.unparse(node)):
                member = reduce(getattr, name[1].split("."), cupy)
                if call := called.get(node):
                    real_signature(member).bind(*call.args, **{word.arg: None for word in call.keywords})
                    calls += 1
    assert calls > 10


def test_the_errors_are_those_of_cuda():
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    assert cupy.cuda.runtime.CUDARuntimeError(2).status == 2
    assert runtime.cudaError_t.cudaErrorMemoryAllocation == cuda._ALLOCATION_FAILED
    assert cuda._ALLOCATION_FAILED == driver.CUresult.CUDA_ERROR_OUT_OF_MEMORY
    assert runtime.cudaError_t.cudaErrorNoDevice == devices._NO_DEVICE


def test_the_attributes_are_those_of_cuda():
    assert all(hasattr(cupy.ndarray, name) for name in ("data", "nbytes"))
    assert hasattr(cupy.cuda.MemoryPointer, "ptr")
    with emulator.emulated_gpu():
        import cupy as stand_in

        assert all(
            hasattr(runtime.cudaDeviceProp, key) for key in stand_in.cuda.runtime.getDeviceProperties(0)
        )
