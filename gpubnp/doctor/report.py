"""The doctor's output."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import product

from dask.system import CPU_COUNT

from gpubnp.doctor import trials
from gpubnp.doctor.compiling import check_architectures, compile_for
from gpubnp.doctor.machine import facts
from gpubnp.engine.backends import CudaBackend, choose_backend, gpu_count
from gpubnp.engine.backends.cuda_source import cuda_source, kernel_files
from gpubnp.model.declarations import stages


def report_compilation(architectures: Sequence[str]) -> int:
    check_architectures(architectures)
    jobs = list(product(dict.fromkeys(architectures), kernel_files()))
    row = "{:<8}{:<44}{:>10}{:>15}{:>13}{:>14}".format
    print(row("target", "kernel", "registers", "spilled bytes", "stack bytes", "shared bytes"), flush=True)
    with ThreadPoolExecutor(CPU_COUNT) as pool:  # NVRTC lets go of the GIL
        results = pool.map(lambda job: compile_for(job[0], cuda_source(job[1])), jobs)
        for (architecture, _), compiled in zip(jobs, results, strict=True):
            for use in compiled.usage:
                print(
                    row(architecture, use.kernel, use.registers, use.spilled, use.stack, use.shared),
                    flush=True,
                )
    return 0


def report_machine() -> int:
    """The exit status is 1 if the GPU gets an answer wrong."""
    for name, text in facts():
        print(f"{name:<11}{text}", flush=True)
    if not gpu_count():
        print(f"\nFits will run on {choose_backend('cpu').description}.")
        return 0
    backend = CudaBackend()
    print(f"\nCompiling for {backend.description}. CuPy keeps the result for later runs.", flush=True)
    one_of_each_file = {stage.source: f"{stage.name}_stage" for stage in stages().values()}
    with ThreadPoolExecutor(CPU_COUNT) as pool:
        list(pool.map(backend.kernel, one_of_each_file, one_of_each_file.values()))

    row = "{:<30}{:<9}{:>12}  {}".format
    print("\n" + row("model", "against", "sweeps/s", f"result of {trials.SETTINGS.chains:,} chains"))
    failed = 0
    for trial in trials.all_trials():
        verdict = trials.run_trial(trial, backend, trials.SETTINGS)
        failed += bool(verdict.faults)
        result = f"WRONG: {verdict.faults[0]}" if verdict.faults else f"ok (± {verdict.largest_error:.3f})"
        against = "the CPU" if trial.exact is None else "exact"
        print(row(trial.name, against, f"{verdict.sweeps_per_second:,.0f}", result), flush=True)
    print("\nDo not trust this GPU: use --backend cpu." if failed else "\nThis GPU gives the right answers.")
    return int(failed > 0)
