"""The real NVRTC, which needs no GPU."""

import pickle
import re
from pathlib import Path
from types import SimpleNamespace

import cupy
import pytest

from gpubnp import likelihoods
from gpubnp.cli import main
from gpubnp.doctor import compiling, report
from gpubnp.doctor.compiling import ADDED_BY_CUPY, compile_for
from gpubnp.engine.backends.cuda_source import OPTIONS, cuda_source, kernel_files
from gpubnp.model.declarations import kernel_folder, stages
from tests.cuda.cache import cached
from tests.cuda.emulator.kernels import Compiled, build
from tests.kernels import probes

each_architecture = pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90", "sm_100"])
# Six times quicker. `gpubnp doctor --compile` optimises every kernel.
QUICK = ("--Ofast-compile=max", "--minimal")
RECORD = kernel_folder() / "engine" / "record.cu"
ALLOCATIONS = sorted(name for name in stages() if name.endswith("_allocate"))


def compiled(architecture, source, options=()):
    def make(path):
        path.write_bytes(pickle.dumps(compile_for(architecture, source, options)))

    inputs = (architecture, source, OPTIONS, options, cupy.cuda.nvrtc.getVersion())
    return pickle.loads(cached((inputs, Path(compiling.__file__).read_text()), ".pickle", make).read_bytes())


def allocation_alone(name):
    """The other kernels of its file become templates, for which no code is made."""
    entry = f"""
    #define NOTHING_{name} ,
    #define THIRD(a, b, c, ...) c
    #define CHOOSE(...) THIRD(__VA_ARGS__)
    #define ENTRY(name) CHOOSE(NOTHING_##name, extern "C" __global__, template <int> __global__,)
    """
    source = cuda_source(stages()[name].source)
    return entry + source.replace('extern "C" __global__ void name##', "ENTRY(name) void name##")


@each_architecture
@pytest.mark.parametrize("path", kernel_files(), ids=lambda path: path.stem)
def test_every_kernel_compiles(path, architecture):
    result = compiled(architecture, cuda_source(path), QUICK)
    declared = {f"{stage.name}_stage" for stage in stages().values() if stage.source == path}
    assert declared <= {usage.kernel for usage in result.usage}
    assert f".target {architecture}" in result.ptx
    # The order of atomic operations on floats would show in the results.
    assert not re.findall(r"\b(?:atom|red)\.\S*\.b?f(?:16|32|64)", result.ptx)


def test_the_probes_that_run_on_hardware_compile():
    assert [usage.kernel for usage in compiled("sm_80", cuda_source(probes.SOURCE), QUICK).usage] == ["probe"]


def test_each_likelihood_with_latent_labels_has_an_allocation():
    latent = [kind() for kind in likelihoods.BY_NAME.values() if kind().allocation_steps()]
    assert {f"{likelihood.kernel}_allocate" for likelihood in latent} <= set(ALLOCATIONS)


@each_architecture
@pytest.mark.parametrize("name", ALLOCATIONS)
def test_an_allocation_does_not_spill(name, architecture):
    (usage,) = compiled(architecture, allocation_alone(name)).usage
    assert (usage.kernel, usage.spilled) == (f"{name}_stage", 0)


def test_a_spill_would_be_seen():
    (usage,) = compiled("sm_80", allocation_alone("normal_allocate"), ("--maxrregcount=24",)).usage
    assert usage.spilled > 0


@pytest.mark.parametrize("path", [RECORD, kernel_folder() / "team" / "clock.cu"], ids=lambda path: path.stem)
def test_the_emulator_checks_launches_against_the_parameters_that_nvrtc_gives(path):
    """One macro makes the entry of every stage."""
    source = cuda_source(path)
    entries = re.findall(r"\.entry (\w+)\((.*?)\)", compiled("sm_80", source, QUICK).ptx, re.S)
    assert entries
    for name, parameters in entries:
        emulated = Compiled(build(source, OPTIONS), name).parameters
        sizes = [int(bits) // 8 for bits in re.findall(r"\.param \.\w(\d+)", parameters)]
        assert sizes == [8 if kind == "p" else size for kind, size in emulated]


@pytest.mark.parametrize(
    ("old", "new"),
    [("CONSTANT(int, thin);", "CONSTANT(int64, thin);"), ("int every, slots;", "int slots, every;")],
)
def test_a_struct_that_python_lays_out_otherwise_does_not_compile(old, new):
    with pytest.raises(RuntimeError, match="Python has another"):
        compile_for("sm_80", cuda_source(RECORD).replace(old, new), QUICK)


def test_cupy_itself_compiles_a_kernel_with_the_same_options(monkeypatch):
    """This is the way that `RawModule` takes, as far as the driver, which would load the result."""
    compiler, given, loaded = cupy.cuda.compiler, [], []
    real = compiler._NVRTCProgram.compile

    class Module(compiler.function.Module):
        def load(self, cubin):
            loaded.append(cubin)

    def watched(program, options, *more):
        given.append(options)
        return real(program, options, *more)

    monkeypatch.setenv("CUPY_CACHE_IN_MEMORY", "1")
    monkeypatch.setattr(compiler._NVRTCProgram, "compile", watched)
    monkeypatch.setattr(compiler, "function", SimpleNamespace(Module=Module))
    per_device = compiler._get_arch_for_options_for_nvrtc
    monkeypatch.setattr(compiler, per_device.__name__, per_device.__wrapped__)
    cupy._core.core.compile_with_cache(cuda_source(RECORD), OPTIONS, "80", prepend_cupy_headers=False)

    assert {word for word in given[-1] if word[:2] != "-I"} == {*OPTIONS, *ADDED_BY_CUPY, "-arch=sm_80"}
    (cubin,) = loaded
    assert cubin.startswith(b"\x7fELF")
    assert b"record_draw_stage" in cubin


def test_the_doctor_compiles_without_a_gpu(monkeypatch, capsys):
    monkeypatch.setattr(report, "kernel_files", lambda: [RECORD])
    assert main(["doctor", "--compile", "sm_80", "sm_90"]) == 0
    head, *rows = capsys.readouterr().out.splitlines()
    assert all(word in head for word in ("registers", "spilled", "shared"))
    for architecture in ("sm_80", "sm_90"):
        assert any(re.fullmatch(rf"{architecture} +record_draw_stage +[1-9]\d +0 +0 +0", row) for row in rows)


def test_the_doctor_names_the_architectures_that_it_knows(capsys):
    assert main(["doctor", "--compile", "sm_81"]) == 2
    assert re.search("no architecture 'sm_81'.*sm_80", capsys.readouterr().err)
