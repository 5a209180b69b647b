"""`gpubnp.Study`."""

import os
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpubnp.analysis.fit import Fit
from gpubnp.checks import whole_number
from gpubnp.data.toml import read_toml
from gpubnp.engine.workers import Request
from gpubnp.engine.workers.progress import Progress
from gpubnp.errors import InputError, located, refuse_unknown
from gpubnp.samplers.plan import FitPlan
from gpubnp.sampling import sample_in_memory, sample_in_store
from gpubnp.store.folder import Folder
from gpubnp.studies.planning.design import Design
from gpubnp.studies.planning.outside import Outside
from gpubnp.studies.planning.pilot import Pilot, run_pilot
from gpubnp.studies.reporting.results import StudyResults
from gpubnp.studies.running.driver import run_study
from gpubnp.studies.running.estimate import Estimate, estimate
from gpubnp.studies.scenarios.files import Files
from gpubnp.studies.storage.pack_fits import round_of


class Study:
    """Every scenario, fitted with every model. The arguments are the keys of a study file."""

    _file: str | None = None

    def __init__(self, scenarios: Mapping[str, Any], models: Mapping[str, Any], **settings: Any) -> None:
        self._design = Design.of({"scenarios": scenarios, "models": models, **settings}, Path.cwd())

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Study":
        tables, study = read_toml(path), cls.__new__(cls)
        study._file = str(path)
        with study._located():
            study._design = Design.of(tables, Path(path).absolute().parent)
        return study

    def _located(self) -> AbstractContextManager[None]:
        return located(self._file) if self._file else nullcontext()

    def _pilot(self) -> Pilot:
        with self._located():
            return run_pilot(self._design)

    def estimate(self) -> Estimate:
        """Its `fits`, `disk_bytes` and `core_seconds`, from a few seconds of trial fits."""
        return estimate(self._design, self._pilot())

    def run(
        self,
        out: str | os.PathLike[str],
        *,
        backend: str = "auto",
        workers: int | None = None,
        client: Any = None,
        progress: bool = False,
    ) -> StudyResults:
        """Run it into a folder or an fsspec URL, or go on with it there, or extend it.

        `client` is a `distributed.Client` or a scheduler's address. Without one it starts a cluster of
        `workers` processes; with `workers=1` it runs in this one.
        """
        Folder.at(out)
        request = Request(backend, workers, client)
        return run_study(self._design, self._pilot(), str(out), request, Progress(progress))

    def sample(
        self,
        scenario: str,
        model: str,
        replicate: int = 0,
        *,
        store: str | os.PathLike[str] | None = None,
        backend: str = "auto",
        workers: int | None = None,
        client: Any = None,
        progress: bool = False,
    ) -> Any:
        """Run one fit by itself. Its data and draws are those that it has in the study.

        Gives a `Fit`, or the dict that an outside method returned.
        """
        design, request = self._design, Request(backend, workers, client)
        with self._located():
            refuse_unknown("scenario", [scenario], design.scenarios)
            refuse_unknown("model", [model], design.methods)
            source, method = design.scenarios[scenario], design.methods[model]
            count = max(source.replicates, design.precision.most if design.precision else 0)
            count = source.replicates if isinstance(source.source, Files) else count
            replicate = whole_number("replicate", replicate, 0, count - 1)
            simulated = source.simulate(design.seed, replicate)
            if isinstance(method, Outside):
                if store is not None:
                    raise InputError(f"{model} is an outside method, which has no draws to store")
                return method.call(scenario, replicate, method.given(simulated)[0])
            plan, _ = method.plan_fit(scenario, replicate, simulated)

        def going_on(index: int, stored: Mapping[str, Any]) -> FitPlan:
            lengths = round_of(stored) if stored.get("first_warmup") == plan.settings.warmup else {}
            return plan.with_settings(replace(plan.settings, **lengths if plan.settings.ess else {}))

        if store is None:
            return Fit(sample_in_memory([plan], request, Progress(progress))[0])
        return Fit(sample_in_store(store, None, going_on, request, Progress(progress))[0])
