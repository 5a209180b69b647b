"""What is left to do in a stored study, which may be damaged or of an earlier version."""

from typing import Any

from gpubnp import version
from gpubnp.errors import InputError, warn
from gpubnp.store.folder import Folder
from gpubnp.studies.planning.packing import size_of
from gpubnp.studies.storage.layout import Manifest, PackFiles, goal_of, packs_of

MOST_NAMED = 5


def packs_to_run(folder: Folder, earlier: Manifest, study: Manifest) -> list[int]:
    """Fits that failed are tried again, since the cause may have been mended."""
    todo, faults, written = [], [], set((folder / "results").names())
    for number, pack in enumerate(packs_of(earlier)):
        files, goal = PackFiles(folder, number), goal_of(study, pack)
        stored = files.read_results()
        if stored is None or len(stored["fits"]) != size_of(pack):
            if earlier["status"] == "finished" or files.results.partition("/")[2] in written:
                faults.append(files.damage(files.results).fault)
        elif stored["goal"] != goal:
            _refuse_to_replace(stored, goal, study["traces"])
        elif study["traces"] and not files.has_whole_traces():
            faults.append(files.damage(files.traces).fault)
        elif not any(isinstance(outcome, str) for outcome in stored["fits"]):
            continue
        todo.append(number)
    if faults:
        more = f", and {len(faults) - MOST_NAMED:,} more are damaged" * (len(faults) > MOST_NAMED)
        warn(f"{folder.url}: {', '.join(faults[:MOST_NAMED])}{more}; mending it")
    return todo


def _refuse_to_replace(stored: dict[str, Any], goal: dict[str, Any], has_traces: bool) -> None:
    """Another version's draws can be scored again, but not made again or continued."""
    is_longer = stored["goal"]["draws"] != goal["draws"]
    if stored["version"] != version.__version__ and (is_longer or not has_traces):
        raise InputError(
            f"gpubnp {stored['version']} finished some of its fits, and only that version can "
            f"{'lengthen them' if is_longer else 'score them anew without traces'}; choose another output"
        )


def warn_of_upgrade(place: str, earlier: Manifest) -> Manifest:
    """Gives what the manifest should remember of it."""
    if (began := earlier["versions"]["gpubnp"]) == version.__version__:
        return {}
    warn(
        f"{place} was begun by gpubnp {began}. Its finished packs are kept and the others start again: "
        "the new draws are as valid, but not those of an unbroken run"
    )
    return {"earlier_versions": [*earlier.get("earlier_versions", []), began]}
