"""The doctor's output."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product

from dask.system import CPU_COUNT

from gpubnp.doctor import speeds, trials
from gpubnp.doctor.compiling import check_architectures, compile_for
from gpubnp.doctor.machine import FACTS, gpu_facts
from gpubnp.engine.backends import CudaBackend, choose_backend
from gpubnp.engine.backends.cuda_source import cuda_source, kernel_files
from gpubnp.engine.backends.devices import find_gpus, first_line
from gpubnp.model.declarations import stages

FACT_WIDTH, NAME_WIDTH = 11, 32
_ROW = "{:<8}{:>13}{:>15}  {}".format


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
    """The exit status is 1 if an answer is wrong or a check fails to run.

    Each line is printed as it is known, so that even a crash leaves a report.
    """
    print("To report a problem or a card's speed, paste this block.\n\n```text", flush=True)
    try:
        return _Examination().run()
    finally:
        print("```", flush=True)


class _Examination:
    """An error is a finding like any other."""

    def __init__(self) -> None:
        self.n_gpus = self.n_wrong = self.n_errors = 0

    def line(self, name: str, find: Callable[[], str], width: int = NAME_WIDTH) -> bool:
        """False if `find` has raised."""
        print(name.ljust(width), end="", flush=True)
        try:
            print(find(), flush=True)
        except Exception as error:
            lines = str(error).splitlines()  # a compiler's log may begin with warnings
            cause = next((line.strip() for line in lines if "error" in line), first_line(error))
            print(f"ERROR: {type(error).__name__}: {cause}", flush=True)
            self.n_errors += 1
            return False
        return True

    def run(self) -> int:
        for name, find in FACTS.items():
            self.line(name, find, FACT_WIDTH)
        self.line("GPUs", self._count_gpus, FACT_WIDTH)
        if self.n_gpus:
            for name, find in gpu_facts(self.n_gpus).items():
                self.line(name, find, FACT_WIDTH)
            if self.line("kernels", self._compile, FACT_WIDTH):
                self._check_gpu()
        else:
            trial = trials.stored_trials("hmfm")[0]
            print(f"\n{'check'.ljust(NAME_WIDTH)}{_ROW('against', '', 'core sweeps/s', 'result')}")
            self.line(trial.name, partial(self._on_cpu, trial))
        print(f"\n{self._conclusion()}")
        return int(self.n_wrong + self.n_errors > 0)

    def _count_gpus(self) -> str:
        gpus = find_gpus()
        self.n_gpus = gpus.count
        return str(gpus.count or f"none: {gpus.obstacle}")

    def _compile(self) -> str:
        print("(a first run compiles for some minutes) ", end="", flush=True)
        began, self.backend = time.perf_counter(), CudaBackend()
        one_of_each_file = {stage.source: f"{stage.name}_stage" for stage in stages().values()}
        with ThreadPoolExecutor(CPU_COUNT) as pool:
            list(pool.map(self.backend.kernel, one_of_each_file, one_of_each_file.values()))
        return f"ready in {time.perf_counter() - began:.0f} s"

    def _check_gpu(self) -> None:
        paces = ("GPU sweeps/s", "core sweeps/s")
        tables = {
            ("check", "against", *paces, f"result of {trials.SETTINGS.chains:,} chains"): {
                trial.name: partial(self._on_gpu, trial) for trial in trials.all_trials()
            },
            ("chains x groups x rows", "", *paces, "GPU in cores"): {
                " x ".join(f"{n:,}" for n in size): partial(self._speeds, size) for size in speeds.SIZES
            },
        }
        for (title, *headings), checks in tables.items():
            print(f"\n{title.ljust(NAME_WIDTH)}{_ROW(*headings)}")
            for name, check in checks.items():
                if not self.line(name, check) and not self.line("  the card after that", self._survives):
                    print("The other checks were not run.")
                    return

    def _survives(self) -> str:
        self.backend.check()
        return "still answers"

    def _result(self, verdict: trials.Verdict) -> str:
        self.n_wrong += bool(verdict.faults)
        return f"WRONG: {verdict.faults[0]}" if verdict.faults else f"ok (± {verdict.largest_error:.3f})"

    def _on_cpu(self, trial: trials.Trial) -> str:
        verdict = trials.run_trial(trial, choose_backend("cpu"), trials.for_cpu(trials.SETTINGS))
        return _ROW("exact", "", f"{verdict.sweeps_per_second:,.0f}", self._result(verdict))

    def _on_gpu(self, trial: trials.Trial) -> str:
        verdict = trials.run_trial(trial, self.backend, trials.SETTINGS)
        paces = verdict.sweeps_per_second, trials.core_pace(trial, trials.SETTINGS)
        against = "the CPU" if trial.exact is None else "exact"
        return _ROW(against, *(f"{pace:,.0f}" for pace in paces), self._result(verdict))

    def _speeds(self, size: tuple[int, int, int]) -> str:
        gpu, core, modelled = speeds.compare(self.backend, *size)
        return _ROW("", f"{gpu:,.0f}", f"{core:,.0f}", f"{gpu / core:.3g} (modelled: {modelled:.3g})")

    def _conclusion(self) -> str:
        if not self.n_wrong + self.n_errors:
            return "This GPU gives the right answers." if self.n_gpus else "Fits will run on the CPU."
        advice = "Do not trust this GPU: use --backend cpu." if self.n_gpus else "Please report this."
        return f"Wrong answers: {self.n_wrong}. Errors: {self.n_errors}. {advice}"
