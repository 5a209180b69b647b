"""Adds replicates to a study that has targets for its errors.

Each stage's size follows from the results of the stages before it, so an interruption changes none.
"""

from collections.abc import Mapping
from dataclasses import replace

from gpubnp.store.folder import Folder
from gpubnp.studies.planning.design import Design
from gpubnp.studies.scenarios.files import Files
from gpubnp.studies.storage.layout import Manifest, stored_manifest
from gpubnp.studies.storage.rows import Rows


def _with_counts(design: Design, counts: Mapping[str, int]) -> Design:
    scenarios = {
        name: replace(one, replicates=counts[name])
        for name, one in design.scenarios.items()
        if counts.get(name, 0) > one.replicates and not isinstance(one.source, Files)
    }
    return replace(design, scenarios=design.scenarios | scenarios) if scenarios else design


def stage_reached(design: Design, folder: Folder) -> Design:
    stored = stored_manifest(folder) if design.precision else None
    return _with_counts(
        design, {k: v["replicates"] for k, v in stored["scenarios"].items()} if stored else {}
    )


def next_stage(design: Design, folder: Folder, manifest: Manifest) -> Design | None:
    """`manifest` is that of the stage just run."""
    if design.precision is None:
        return None
    counts = {
        name: design.precision.next_count(design.scenarios[name].replicates, excess)
        for name, (excess, _) in Rows(folder, manifest).excesses().items()
    }
    later = _with_counts(design, counts)
    return None if later is design else later
