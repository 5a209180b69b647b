"""`gpubnp.open`."""

from os import PathLike
from typing import TYPE_CHECKING, Any

from gpubnp.analysis.fit import Fit
from gpubnp.errors import InputError, located, warn
from gpubnp.store.description import FITS
from gpubnp.store.folder import Folder
from gpubnp.store.header import read_header
from gpubnp.store.reading import read, with_remedy

if TYPE_CHECKING:
    from gpubnp.studies.reporting.results import StudyResults


def open(store: str | PathLike[str]) -> Any:
    """Open what a path or URL holds: a `Fit`, a list of them, or a study's `StudyResults`.

    One fit of a study is at STUDY/SCENARIO/MODEL/REPLICATE.
    """
    folder = Folder.at(store)
    with located(str(store)):
        if header := read_header(folder):
            with with_remedy(header):
                fits = [Fit(trace) for trace in read(folder, header)]
            return fits if header.attributes["format"] == FITS else fits[0]
        if results := _study(folder):
            if results._rows.manifest["status"] != "finished":
                warn(f"{store} is unfinished, and shows only the fits that are done")
            return results
        root, *names = folder.url.rsplit("/", 3)
        if len(names) == 3 and names[2].isdecimal() and "/" in root and (results := _study(Folder(root))):
            return results.fit(names[0], names[1], int(names[2]))
        raise InputError("there is no store here")


def _study(folder: Folder) -> "StudyResults | None":
    from gpubnp.studies.reporting.results import StudyResults
    from gpubnp.studies.storage.layout import stored_manifest

    manifest = stored_manifest(folder)
    return StudyResults(folder, manifest) if manifest else None
