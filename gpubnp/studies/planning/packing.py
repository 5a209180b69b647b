"""Cuts a study's fits into packs. A pack is one task, and one file of draws."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gpubnp.studies.planning.design import Design
from gpubnp.studies.planning.pilot import Pilot

SHARES = 2  # a pack takes this part of each worker's remaining work, so that the last ones are short
LEAST_SECONDS = 0.5
MOST_SECONDS, LONG_FITS = 60, 16  # a pack of long fits may hold this many of them all the same
MOST_FITS, MOST_BYTES = 1000, 256 << 20
MOST_GPU_FITS, MOST_GPU_BYTES = 4096, 1 << 30  # a GPU is filled only by thousands of chains
LIKE_COST = 4  # the fits of a pack lie within this factor


class Part(NamedTuple):
    """The replicates from `first` up to `stop` of one scenario with one model."""

    scenario: str
    method: str
    first: int
    stop: int

    @property
    def replicates(self) -> range:
        return range(self.first, self.stop)


Pack = list[Part]


def fits_of(pack: Pack) -> Iterator[tuple[str, str, int]]:
    return ((part.scenario, part.method, replicate) for part in pack for replicate in part.replicates)


def alone(scenario: str, method: str, replicate: int) -> Pack:
    return [Part(scenario, method, replicate, replicate + 1)]


def size_of(pack: Pack) -> int:
    return sum(len(part.replicates) for part in pack)


def new_packs(design: Design, pilot: Pilot, earlier: Iterable[Pack], slots: int, on_gpus: bool) -> list[Pack]:
    """For the fits that no earlier pack holds, the costliest first."""
    covered = Counter[tuple[str, str]]()
    for part in (part for pack in earlier for part in pack):
        covered[part.scenario, part.method] += len(part.replicates)
    todo = [
        (cell, range(covered[cell.scenario, cell.method], design.scenarios[cell.scenario].replicates))
        for cell in sorted(pilot.cells, key=lambda cell: -cell.seconds)
    ]
    left = sum(cell.seconds * pilot.size(cell, i) for cell, replicates in todo for i in replicates)
    most_fits, most_bytes = (MOST_GPU_FITS, MOST_GPU_BYTES) if on_gpus else (MOST_FITS, MOST_BYTES)
    packs: list[Pack] = []
    seconds = n_bytes = n_fits = costliest = 0.0  # the room in the last pack, and its first cell's cost
    for cell, replicates in todo:
        for replicate in replicates:
            size = pilot.size(cell, replicate)
            cost, weight = size * cell.seconds, size * cell.n_bytes
            if seconds < cost / 2 or n_bytes < weight or not n_fits or LIKE_COST * cell.seconds < costliest:
                packs.append([])
                share = max(LEAST_SECONDS, left / slots / (1 if on_gpus else SHARES))
                seconds = share if on_gpus else min(share, max(MOST_SECONDS, LONG_FITS * cost))
                n_bytes, n_fits, costliest = most_bytes, most_fits, cell.seconds
            pack = packs[-1]
            first = pack.pop().first if pack and pack[-1][:2] == (cell.scenario, cell.method) else replicate
            pack.append(Part(cell.scenario, cell.method, first, replicate + 1))
            seconds, n_bytes, n_fits, left = seconds - cost, n_bytes - weight, n_fits - 1, left - cost
    return packs
