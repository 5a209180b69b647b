"""Zarr's root and checksums.json, which say what a fit's store holds. Either can restore the other."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gpubnp import version
from gpubnp.errors import InputError
from gpubnp.store.checksums import Damaged, Entries, checksum, damaged, sealed, unsealed
from gpubnp.store.chunks import SECTIONS, Metadata, group_metadata
from gpubnp.store.description import FIT, FITS, check_readable
from gpubnp.store.folder import Folder

ROOT, CHECKSUMS = "zarr.json", "checksums.json"
_INFORMATIVE = ("status", "versions", "backend")  # no answer depends on them


@dataclass(frozen=True)
class Header:
    attributes: dict[str, Any]
    nodes: dict[str, Metadata]  # the consolidated metadata, by path
    entries: Entries
    damage: Damaged | None = None

    @property
    def is_finished(self) -> bool:
        return self.attributes["status"] == "finished"

    @property
    def version(self) -> str:
        return self.attributes["versions"]["gpubnp"]

    @property
    def remedy(self) -> str:
        if self.version == version.__version__:
            return "the command that made it mends it"
        return f"gpubnp {self.version} made it, so restore that file or fit again into another output"


def read_header(folder: Folder) -> Header | None:
    """None unless a fit or a list of fits is here."""
    content = folder.read(ROOT)
    root = unsealed(content, required=False) or {}
    attributes = root.get("attributes")
    if not isinstance(attributes, dict) or attributes.get("format") not in (FIT, FITS):
        attributes = {}
    check_readable(attributes)
    is_whole = attributes.keys() >= {"format_version", "status"} and isinstance(
        attributes.get("versions"), dict
    )
    nodes = (root.get("consolidated_metadata") or {}).get("metadata", {}) if is_whole else {}
    listed = folder.read(CHECKSUMS)
    if not (copy := unsealed(listed)):
        if is_whole:
            damage = damaged(CHECKSUMS, listed) if attributes["format_version"] != 1 else None
            return Header(attributes, nodes, {}, damage)
        if attributes:
            raise InputError("it is a saved copy of a fit's draws and not its store; open it with xarray")
        if not root and _looks_like_a_fit(folder):
            raise Damaged(f"{damaged(ROOT, content).fault}, and nothing else says how its draws were made")
        return None
    check_readable(kept := copy["attributes"])
    decisive = {name: value for name, value in kept.items() if name not in _INFORMATIVE}
    if is_whole and (attributes | decisive, checksum(nodes)) == (attributes, copy["nodes"]):
        status = {"status": "unfinished"} if kept["status"] != "finished" else {}
        return Header(attributes | status, nodes, copy["files"])
    return Header(attributes | kept, {}, copy["files"], damaged(ROOT, content))


def _looks_like_a_fit(folder: Folder) -> bool:
    names = folder.names()
    return set(names) >= {*SECTIONS, "observed_data"} or (
        "0" in names and set((folder / "0").names()) >= {*SECTIONS, "observed_data"}
    )


def write_checksums(
    folder: Folder, attributes: Mapping[str, Any], nodes: Mapping[str, Metadata], entries: Entries
) -> None:
    """It goes before the root, and after all that `entries` name."""
    listing = {"attributes": attributes, "nodes": checksum(_consolidated(nodes)), "files": entries}
    folder.write(CHECKSUMS, sealed(listing))


def write_root(folder: Folder, attributes: Mapping[str, Any], nodes: Mapping[str, Metadata]) -> None:
    root = group_metadata(attributes) | _inline(_consolidated(nodes))
    folder.write(ROOT, json.dumps(root).encode())


def _consolidated(nodes: Mapping[str, Metadata]) -> dict[str, Metadata]:
    """As Zarr would write it: level by level."""
    return {
        path: nodes[path] | (_inline({}) if nodes[path]["node_type"] == "group" else {})
        for path in sorted(nodes, key=lambda path: (path.count("/"), path))
    }


def _inline(nodes: Mapping[str, Metadata]) -> Metadata:
    return {"consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": nodes}}
