"""The driver's side of one fit in a Zarr group, or a list of them in numbered groups. See docs/store.md."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from gpubnp import version
from gpubnp.errors import InputError
from gpubnp.samplers.plan import FitPlan
from gpubnp.store import chunks
from gpubnp.store.arrays import reading
from gpubnp.store.checksums import Damaged, Entries, Files, entry_of
from gpubnp.store.chunks import SECTIONS, Contents, Metadata
from gpubnp.store.description import ELSEWHERE, FITS, another_run, describe, heading, identity, refuse_changes
from gpubnp.store.folder import Folder
from gpubnp.store.header import ROOT, Header, read_header, write_checksums, write_root
from gpubnp.store.lock import is_vacant
from gpubnp.store.reading import read, stored_trace, with_remedy
from gpubnp.store.trace import Trace
from gpubnp.store.writer import Place


class _Round:
    """One fit's files in one round of a run. All but the draws are written anew, which mends them."""

    def __init__(self, folder: Folder, plan: FitPlan, attributes: dict[str, Any], written: Entries) -> None:
        """`written` is what an earlier round of this process left."""
        self.folder, self.attributes, self._written = folder, attributes, written
        arrays = chunks.draw_arrays(plan, attributes["block_chains"], attributes["chunk_draws"])
        self.place = Place(folder, identity(attributes), attributes["block_chains"], arrays)
        self.nodes = {path: array.metadata(0) for path, array in arrays.items()}
        self.entries: Entries = {}  # of the draws, as the tasks report them
        known = chunks.known_contents(plan)
        self.nodes |= {
            name.removesuffix(f"/{ROOT}"): json.loads(known[name]) for name in known if ROOT in name
        }
        write_checksums(folder, attributes, self.nodes, {})
        self._own: Entries = {}
        self._write(known | self._metadata())
        write_root(folder, attributes, self.nodes)

    def _metadata(self) -> Contents:
        return {f"{path}/{ROOT}": json.dumps(self.nodes[path]).encode() for path in self.place.arrays}

    def _write(self, contents: Contents) -> None:
        for name, content in contents.items():
            self._own[name] = entry = entry_of(content)
            if self._written.get(name) != entry:
                self.folder.write(name, content, sync=False)
                self._written[name] = entry

    def remove_other_chunks(self) -> None:
        for name in self.folder.sizes().keys() - self.entries.keys() - self._own.keys():
            if name.partition("/c/")[0] in self.nodes:
                self.folder.remove(name)

    def trace(self, plan: FitPlan) -> Trace:
        """Once its tasks are over. It gives the arrays their atoms."""
        files = Files(self.folder, self.entries)
        atoms = int(chunks.open_array(files, "states/n_atoms", self.nodes["states/n_atoms"])[...].max())
        self.nodes |= {
            path: one.metadata(atoms) for path, one in self.place.arrays.items() if "atom" in one.dims
        }
        return stored_trace(plan, files, Header(self.attributes, self.nodes, self.entries))

    def finish(self) -> None:
        """The chunks of unused atoms are written too, so that no absent file has a meaning."""
        self._write(self._metadata())
        for path, array in self.place.arrays.items():
            unused = [
                name for name, _ in chunks.chunk_corners(path, self.nodes[path]) if name not in self.entries
            ]
            if unused:
                assert "atom" in array.dims, unused
                self._write(dict.fromkeys(unused, array.blank_chunk()))
        self.remove_other_chunks()
        self.folder.sync(list(self._own))
        self.attributes["status"] = "finished"
        _write_header(
            self.folder, self.attributes, self.nodes, dict(sorted((self._own | self.entries).items()))
        )


def _write_header(
    folder: Folder, attributes: Mapping[str, Any], nodes: Mapping[str, Metadata], entries: Entries
) -> None:
    write_checksums(folder, attributes, nodes, entries)
    write_root(folder, attributes, nodes)


class FitStore:
    """Nothing is written before `prepare`."""

    def __init__(self, folder: Folder, count: int | None) -> None:
        """`count` is the length of a list of data sets, or None for a single one."""
        self.folder, self.count = folder, count
        self.folders = [folder] if count is None else [folder / str(i) for i in range(count)]
        self.root = read_header(folder)
        if self.root is None and not is_vacant(folder):
            raise InputError(f"it already exists, and is not the store of a fit; {ELSEWHERE}")
        if self.root and (held := self.root.attributes.get("count")) != count:
            raise another_run("of one data set" if held is None else f"of a list of {held:,} data sets")
        self._found = self._attributes()
        self.stored = [dict(one) for one in self._found]
        with reading(ROOT):
            self.seed = next(({"seed": one["settings"]["seed"]} for one in self.stored if one), {})
        self.damage: Damaged | None = None
        self._obsolete: set[int] = set()
        self._rounds: dict[str, _Round] = {}  # by a fit's address

    def _attributes(self) -> list[dict[str, Any]]:
        found = []
        for folder in self.folders:
            try:
                found.append(header.attributes if (header := read_header(folder)) else {})
            except Damaged as error:
                raise Damaged(f"{folder.url.rpartition('/')[2]}/{error.fault}") from None
        return found

    def has_changed(self) -> bool:
        return self._attributes() != self._found

    def finished_traces(self, plans: Sequence[FitPlan]) -> list[Trace] | None:
        """None unless all the draws are there. Plans that are not these runs, or longer, are refused."""
        with reading(ROOT):
            for stored, plan in zip(self.stored, plans, strict=True):
                if stored:
                    _check(stored, plan)
        if not self.root or not self.root.is_finished:
            return None
        try:
            traces = read(self.folder, self.root, thorough=True)
        except Damaged as error:
            self.damage = error
            return None
        pairs = zip(traces, plans, strict=True)
        return traces if all(one.plan.settings.draws == plan.settings.draws for one, plan in pairs) else None

    def reopen(self) -> str | None:
        """Gives what the user should know of the work to come. No other version alters a finished fit."""
        if self.root and self.root.is_finished and self.root.version != version.__version__:
            if self.damage:
                raise InputError(f"{self.damage}; {self.root.remedy}")
            raise InputError(
                f"it was finished by gpubnp {self.root.version}, and only that version can extend it; "
                "choose another output for a longer run"
            )
        news = f"{self.damage.fault}; mending it" if self.damage else None
        for i, stored in enumerate(self.stored):
            if stored and (earlier := stored["versions"]["gpubnp"]) != version.__version__:
                news = (
                    f"gpubnp {earlier} left it unfinished, and its chains cannot go on here; starting again"
                )
                self.stored[i] = {}
                self._obsolete.add(i)
        return news

    def prepare(
        self, plans: Sequence[FitPlan], due: Sequence[int], block_chains: int, backend: str
    ) -> dict[FitPlan, Place]:
        """Lay out a round of the fits that are `due`. It is safe to redo."""
        if not self._rounds:
            self._mark_list("unfinished")
        for i in due:
            folder, stored, plan = self.folders[i], self.stored[i], plans[i]
            if i in self._obsolete:
                self._obsolete.remove(i)
                for name in folder.sizes():
                    if name.partition("/")[0] in (*SECTIONS, "observed_data", "checkpoints"):
                        folder.remove(name)
            described = json.loads(json.dumps(describe(plan, backend)))
            attributes = described | {"block_chains": block_chains} | stored
            attributes |= {"settings": described["settings"], "status": "unfinished"}
            is_new_round = bool(stored) and stored["settings"]["warmup"] != plan.settings.warmup
            if is_new_round or not stored:
                attributes["chunk_draws"] = chunks.chunk_draws(plan, attributes["block_chains"])
            earlier = self._rounds.get(folder.url)
            self._rounds[folder.url] = latest = _Round(
                folder, plan, attributes, earlier._written if earlier else {}
            )
            if is_new_round:
                latest.remove_other_chunks()
            self.stored[i] = attributes
        self._mark_list("unfinished")
        return {plans[i]: self._rounds[self.folders[i].url].place for i in due}

    def record(self, place: Place, entries: Entries) -> None:
        self._rounds[place.folder.url].entries.update(entries)

    def trace(self, index: int, plan: FitPlan) -> Trace:
        return self._rounds[self.folders[index].url].trace(plan)

    def finish(self) -> None:
        if self.root:
            self.folder.remove_partial_files()
        for one in self._rounds.values():
            one.finish()
        self._mark_list("finished")

    def read(self) -> list[Trace]:
        if (header := read_header(self.folder)) is None:
            raise InputError("the store is gone")
        with with_remedy(header):
            return read(self.folder, header)

    def _mark_list(self, status: str) -> None:
        if self.count is not None:
            nodes = {}
            for i, one in enumerate(self._rounds.values()):
                nodes[str(i)] = chunks.group_metadata(one.attributes)
                nodes |= {f"{i}/{path}": node for path, node in one.nodes.items()}
            _write_header(self.folder, heading(FITS) | {"count": self.count, "status": status}, nodes, {})


def _check(stored: Mapping[str, Any], plan: FitPlan) -> None:
    wanted = json.loads(json.dumps(describe(plan, "")))
    if stored["data_fingerprint"] != wanted["data_fingerprint"]:
        raise another_run("of other data")
    refuse_changes(stored["model"], wanted["model"])
    draws = min(stored["settings"]["draws"], plan.settings.draws)
    target = {name: stored["settings"].get(name) for name in ("ess", "max_sweeps")}
    refuse_changes(stored["settings"], wanted["settings"] | {"draws": draws} | target)
