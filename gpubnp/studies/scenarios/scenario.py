"""Where a study's data come from."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from inspect import signature
from typing import Any

import numpy as np

from gpubnp.checks import whole_number
from gpubnp.data.dataset import Dataset
from gpubnp.errors import InputError, located, refuse_unknown, unknown
from gpubnp.limits import MAX_FITS
from gpubnp.studies.functions import BadReturn, Finder, call_own, check_settings
from gpubnp.studies.grids import Point, plain
from gpubnp.studies.scenarios.files import Files
from gpubnp.studies.scenarios.mixtures import Mixture, Simulated
from gpubnp.studies.scenarios.papers import NAMED
from gpubnp.studies.scenarios.prior_draws import PriorDraws

Simulator = Callable[[np.random.Generator, int], Any]  # is given the replicate too
KINDS = ("means", "prior", "named", "folder", "function")  # the key that tells each kind
_OWN_KEYS = ("replicates", "grid")


@lru_cache(1024)
def stream_of(name: str) -> int:
    """Random numbers go by names, so a study may be reordered or added to."""
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:6], "big")


@dataclass(frozen=True)
class Scenario:
    name: str
    replicates: int
    source: Files | Simulator
    definition: dict[str, Any]
    varied: dict[str, str]

    @classmethod
    def of(cls, point: Point, replicates: int, finder: Finder) -> "Scenario":
        table = dict(point.table)
        with located(point.place):
            given = table.pop("replicates", None)
            if given is not None:
                replicates = whole_number("replicates", given, 1, MAX_FITS)
            source = _source(table, finder)
            if isinstance(source, Files):
                if given is not None:
                    raise InputError("a folder has a replicate for each file, so it takes no replicates")
                replicates = len(source.files)
                del table["folder"]  # it may move; the files themselves are compared
        return cls(point.name, replicates, source, plain(table), point.varied)

    def for_worker(self, replicates: Iterable[int]) -> "Scenario":
        source = self.source.loaded(replicates) if isinstance(self.source, Files) else self.source
        return replace(self, source=source)

    def simulate(self, seed: int, replicate: int) -> Simulated:
        if isinstance(self.source, Files):
            return self.source.read(replicate)
        seeds = np.random.SeedSequence(seed, spawn_key=(stream_of(self.name), replicate))
        return _as_simulated(self.source(np.random.default_rng(seeds), replicate))


def _source(table: dict[str, Any], finder: Finder) -> Files | Simulator:
    kind = next((kind for kind in reversed(KINDS) if kind in table), None)
    if kind is None:
        refuse_unknown("key", table, ["replicates", *KINDS, *signature(Mixture).parameters])
        raise InputError(f"it needs one of the keys {', '.join(KINDS)}")
    if kind == "folder":
        return Files.of(table, finder.folder)
    if kind in ("means", "prior"):
        maker = Mixture if kind == "means" else PriorDraws
        check_settings(table, list(signature(maker).parameters.values()), _OWN_KEYS)
        return partial(_call, maker(**table), {}, False)
    settings = dict(table)
    function = settings.pop(kind)
    if kind == "named":
        if not isinstance(function, str) or function not in NAMED:
            raise unknown("named scenario", function, NAMED)
        function = NAMED[function]
    else:
        function = finder.function(function)
    parameters = list(signature(function).parameters.values())[1:]
    own = [one for one in parameters if one.name != "replicate"]
    check_settings(settings, own, _OWN_KEYS)
    return partial(_call, function, settings, len(own) < len(parameters))


def _call(
    function: Any, settings: dict[str, Any], numbered: bool, rng: np.random.Generator, replicate: int
) -> Any:
    return call_own(function, rng, **settings, **{"replicate": replicate} if numbered else {})


def _as_simulated(given: Any) -> Simulated:
    data, truth = given if isinstance(given, tuple) and len(given) == 2 else (given, {})
    if not isinstance(data, Dataset):
        raise BadReturn(
            f"the function must return a Dataset, or one with its truth, not {type(data).__name__}"
        )
    truth = truth if isinstance(truth, Mapping) else {"labels": truth}
    truth = {name: value for name, value in truth.items() if value is not None}
    for name in truth.keys() & {"labels", "group_labels"}:
        truth[name] = np.asarray(truth[name])
    if callable(truth.get("density")):
        truth["density"] = partial(call_own, truth["density"])
    if data.row_index is not None and len(truth.get("labels", ())) > len(data):
        truth["labels"] = truth["labels"][data.row_index]
    return data, truth
