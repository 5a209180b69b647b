"""Turns the named tables of a study file, with their grids, into one table for each combination."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np

from gpubnp.errors import InputError, located
from gpubnp.limits import MAX_STUDY_CELLS, refuse_past


@dataclass(frozen=True)
class Point:
    name: str  # such as "apart(sizes=50)"
    place: str  # for messages
    table: dict[str, Any]
    varied: dict[str, str]  # the grid's values here, as text


def plain(value: Any) -> Any:
    """As JSON holds it, so that it can be stored and compared."""
    return json.loads(json.dumps(value, default=_as_json))


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic | range):
        return np.asarray(value).tolist()
    if hasattr(value, "to_dict"):
        return value.to_dict()
    return getattr(value, "__qualname__", type(value).__qualname__)


def points(section: str, tables: object) -> list[Point]:
    """`section` is "scenarios" or "models"."""
    if not isinstance(tables, Mapping) or not tables:
        raise InputError(f"a study needs one or more tables such as [{section}.NAME]")
    found: dict[str, Point] = {}
    for name, table in tables.items():
        with located(f"[{section}.{name}]"):
            if not isinstance(name, str) or not name.strip() or "/" in name:
                raise InputError("its name must be text with no /")
            if not isinstance(table, Mapping):
                raise InputError(f"it must be a table, not {table!r}")
            for point in _expand(section, name, table):
                if found.setdefault(point.name, point) is not point:
                    raise InputError(f"{point.name} comes twice")
    return list(found.values())


def _expand(section: str, name: str, table: Mapping[str, Any]) -> Iterator[Point]:
    fixed = {key: value for key, value in table.items() if key != "grid"}
    axes = dict(_axes("grid", table.get("grid", {})))
    refuse_past("combinations", prod(map(len, axes.values())), MAX_STUDY_CELLS)
    for values in product(*axes.values()):
        combined, varied = fixed, {}
        for key, value in zip(axes, values, strict=True):
            combined, varied[key] = _with(combined, key.split("."), value), _text(plain(value))
        listing = ",".join(f"{key}={text}" for key, text in varied.items())
        full = f"{name}({listing})".replace("/", "_") if varied else name
        yield Point(full, f"[{section}.{full}]", combined, varied)


def _axes(path: str, grid: Any) -> Iterator[tuple[str, list[Any]]]:
    if isinstance(grid, Mapping):
        for key, values in grid.items():
            yield from _axes(f"{path}.{key}", values)
    elif path == "grid":
        raise InputError("grid must be a table of lists, such as grid.sizes = [25, 50]")
    elif not isinstance(grid, list | tuple | range | np.ndarray) or not len(grid):
        raise InputError(f"{path} must be a list of one or more values, not {grid!r}")
    else:
        yield path.removeprefix("grid."), list(grid)


def _with(table: Any, path: list[str], value: Any) -> Any:
    if not path:
        return value
    if isinstance(table, str):  # prior = "hmfm"
        table = {"name": table}
    table = table.to_dict() if hasattr(table, "to_dict") else table
    if not isinstance(table, Mapping):
        raise InputError(f"the grid sets {path[0]} inside {table!r}, which is not a table")
    return {**table, path[0]: _with(table.get(path[0], {}), path[1:], value)}


def _text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_text, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}={_text(item)}" for key, item in value.items()) + "}"
    return str(value)
