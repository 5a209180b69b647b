"""A study's folder: what it says of the study, and where each pack's files lie. See docs/store.md."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gpubnp.errors import InputError, warn
from gpubnp.store.arrays import unzipped
from gpubnp.store.checksums import Damaged, damaged, sealed, unsealed
from gpubnp.store.description import ELSEWHERE, STUDY, another_run, check_readable, heading, refuse_changes
from gpubnp.store.folder import Folder
from gpubnp.store.lock import is_vacant
from gpubnp.studies.grids import plain
from gpubnp.studies.planning.design import Design
from gpubnp.studies.planning.packing import Pack, Part
from gpubnp.studies.planning.pilot import Pilot

MANIFEST, COPY = "study.json", "study.copy.json"
Manifest = dict[str, Any]
MENDS = "the command that made the study mends it"
Outcome = dict[str, float] | str  # a fit's scores, or the cause of its failure


def stored_manifest(folder: Folder) -> Manifest | None:
    for name in (MANIFEST, COPY):
        if isinstance(table := folder.read_json(name), dict) and table.get("format") == STUDY:
            check_readable(table)
            if manifest := unsealed(folder.read(name), required=table.get("format_version") != 1):
                if name == COPY:
                    warn(
                        f"{folder.url}: {damaged(MANIFEST, folder.read(MANIFEST)).fault}, so its copy is read"
                    )
                return manifest
    if any(re.fullmatch(r"\d{6}\.json", name) for name in (folder / "results").names()):
        fault = damaged(MANIFEST, folder.read(MANIFEST)).fault
        raise Damaged(
            f"{fault}, and only it says which fits lie in results/; keep the folder, and restore it"
        )
    return None


def describe_study(design: Design, pilot: Pilot) -> Manifest:
    """All of a manifest but the state of its run."""
    scenarios = {
        name: {"replicates": one.replicates, "definition": one.definition, "varied": one.varied}
        | pilot.data[name]
        for name, one in design.scenarios.items()
    }
    models = {name: one.description for name, one in design.methods.items()}
    targets = {"target_mcse": design.precision.targets} if design.precision else {}
    whole = {"seed": design.seed, "traces": design.traces, **design.metrics.description, **targets}
    whole |= {"sources": sources} if (sources := design.sources) else {}
    return plain(whole | {"scenarios": scenarios, "models": models})


def earlier_manifest(folder: Folder, wanted: Manifest) -> Manifest | None:
    """That of the study which the folder holds. Raises an InputError unless `wanted` is it, or extends it."""
    stored = stored_manifest(folder)
    if stored is None:
        if not is_vacant(folder):
            raise InputError(f"it already exists, and is not the folder of a study; {ELSEWHERE}")
        return None
    for key in ("seed", "traces"):
        refuse_changes({key: stored[key]}, {key: wanted[key]})
    for section, grows in (("scenarios", "replicates"), ("models", "draws")):
        for name, old in stored[section].items():
            if (new := wanted[section].get(name)) is None:
                raise another_run(f"which has [{section}.{name}] too")
            if grows in old.keys() & new.keys() and "ess" not in old:  # rounds go by the number of draws
                new = new | {grows: min(old[grows], new[grows])}
            if section == "scenarios":
                _compare_scenarios(name, old, new)
            else:
                refuse_changes(old, new, f"models.{name}.")
    return stored


def _compare_scenarios(name: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
    refuse_changes(old["definition"], new["definition"], f"scenarios.{name}.")
    files = new.get("files", [])
    for i, file in enumerate(old.get("files", [])):
        if file not in files[i : i + 1]:
            raise another_run(f"made before {file[0]} changed, or a file was put ahead of it")
    if any(new["fingerprints"].get(i, one) != one for i, one in old.get("fingerprints", {}).items()):
        raise another_run(f"where the scenario {name} gave other data")
    refuse_changes({"replicates": old["replicates"]}, {"replicates": new["replicates"]}, f"scenarios.{name}.")


def write_manifest(
    folder: Folder, study: Manifest, packs: Sequence[Pack], backend: str, status: str
) -> Manifest:
    manifest = heading(STUDY) | {"status": status, "backend": backend} | study | {"packs": packs}
    for name in (COPY, MANIFEST):  # so that the copy is never the older
        folder.write(name, sealed(manifest))
    return manifest


def packs_of(manifest: Manifest | None) -> list[Pack]:
    return [[Part(*part) for part in pack] for pack in manifest["packs"]] if manifest else []


def goal_of(study: Manifest, pack: Pack) -> dict[str, Any]:
    """All that may change in a study, and that a pack's scores depend on."""
    draws = [study["models"][part.method].get("draws") for part in pack]
    return {key: study[key] for key in ("metrics", "loss", "level") if key in study} | {"draws": draws}


@dataclass(frozen=True)
class PackFiles:
    """Each is replaced whole. The results reach the disk last, and say that the pack is done."""

    folder: Folder
    number: int

    @property
    def traces(self) -> str:
        return f"traces/{self.number:06}.zarr.zip"

    @property
    def checkpoint(self) -> str:
        return f"checkpoints/{self.number:06}.npz"

    @property
    def results(self) -> str:
        return f"results/{self.number:06}.json"

    @property
    def suspect(self) -> str:
        """The position of the fit at hand, while a pack that kills its workers is run one fit at a time."""
        return f"checkpoints/{self.number:06}.suspect"

    def write_outcomes(self, goal: Mapping[str, Any], outcomes: Sequence[Outcome], maker: str) -> None:
        """`maker` is the version that made the oldest of the draws."""
        rows = [one if isinstance(one, str) else {k: _to_json(v) for k, v in one.items()} for one in outcomes]
        self.folder.write(self.results, sealed({"goal": goal, "fits": rows, "version": maker}))

    def read_results(self) -> dict[str, Any] | None:
        """Whatever their goal. None if they are missing or damaged."""
        stored = unsealed(self.folder.read(self.results), required=False)
        return {"version": "0.1.0"} | stored if stored and stored.keys() >= {"goal", "fits"} else None

    def damage(self, name: str) -> Damaged:
        return damaged(name, self.folder.read(name))

    def has_whole_traces(self) -> bool:
        try:
            return "zarr.json" in unzipped(self.folder.read(self.traces) or b"")
        except Damaged:
            return False

    def read_outcomes(self, goal: Mapping[str, Any]) -> list[Outcome] | None:
        """None unless the pack has been run to this goal."""
        if not (stored := self.read_results()) or stored["goal"] != goal:
            return None
        return [
            one if isinstance(one, str) else {k: float(v) for k, v in one.items()} for one in stored["fits"]
        ]


def _to_json(value: float) -> float | str:
    return float(value) if math.isfinite(value) else str(float(value))
