"""What a store says of how it was made, and whether a new run may go on with it."""

from collections.abc import Mapping
from functools import cache
from importlib import metadata
from typing import Any

from gpubnp import version
from gpubnp.data.dataset import fingerprint
from gpubnp.errors import InputError
from gpubnp.samplers.plan import FitPlan
from gpubnp.store.checksums import checksum
from gpubnp.store.hyperpriors import in_force

FORMAT_VERSION = 2
FIT, FITS, STUDY, PACK = "gpubnp fit", "gpubnp fits", "gpubnp study", "gpubnp pack"
ELSEWHERE = "choose another output, or remove it"


@cache
def _versions() -> dict[str, str]:
    return {"gpubnp": version.__version__} | {name: metadata.version(name) for name in ("numpy", "zarr")}


def heading(kind: str) -> dict[str, Any]:
    return {"format": kind, "format_version": FORMAT_VERSION, "versions": dict(_versions())}


def describe(plan: FitPlan, backend: str) -> dict[str, Any]:
    menus = {"menus": True} if plan.menus else {}
    return heading(FIT) | {
        "model": plan.model.to_dict(),
        "hyperpriors": in_force(plan),
        "settings": plan.settings.to_dict() | {"state_every": plan.state_every} | menus,
        "stream": list(plan.stream),
        "data_fingerprint": fingerprint(plan.data),
        "backend": backend,
    }


def identity(attributes: Mapping[str, Any]) -> int:
    """Tells a fit's chains from those of any other, however long they are run."""
    settings = [attributes.get("settings", {}).get(name) for name in ("seed", "chains", "sampler")]
    return checksum([settings, *map(attributes.get, ("model", "hyperpriors", "stream", "data_fingerprint"))])


def check_readable(stored: Mapping[str, Any]) -> None:
    if isinstance(number := stored.get("format_version"), int) and number > FORMAT_VERSION:
        raise InputError("it was written by a later gpubnp; upgrade to open it")


def another_run(difference: str) -> InputError:
    return InputError(f"it already holds another run, {difference}; {ELSEWHERE}")


def refuse_changes(stored: Mapping[str, Any], wanted: Mapping[str, Any], prefix: str = "") -> None:
    """Raise an InputError that names the first difference between two plain tables."""
    for key in {**stored, **wanted}:
        old, new = stored.get(key), wanted.get(key)
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            refuse_changes(old, new, f"{prefix}{key}.")
        elif old != new:
            raise another_run(f"where {prefix}{key} is {_shown(old)}, not {_shown(new)}")


def _shown(value: Any) -> str:
    text = "left out" if value is None else repr(value)
    return text if len(text) <= 60 else f"{text[:59]}…"
