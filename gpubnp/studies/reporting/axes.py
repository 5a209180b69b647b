"""The grids of a stored study, as values in numeric order."""

import re
from functools import cached_property
from typing import Any

from gpubnp.studies.storage.layout import Manifest

_NUMBER = r"[+-]?\d+\.?\d*(?:e[+-]?\d+)?"


def _numbers_in(text: str) -> list[float] | None:
    """Of a number or a list of them."""
    return (
        [float(one) for one in re.findall(_NUMBER, text)]
        if re.fullmatch(rf"({_NUMBER}|[][,])+", text)
        else None
    )


class Section:
    """The scenarios, or the models."""

    def __init__(self, manifest: Manifest, kind: str) -> None:
        self.kind = kind
        self.varied: dict[str, dict[str, str]] = {k: v["varied"] for k, v in manifest[f"{kind}s"].items()}

    @cached_property
    def grids(self) -> dict[str, list[str]]:
        """Each key's values. Those that are not numbers stay in the order given."""
        found: dict[str, dict[str, None]] = {}
        for varied in self.varied.values():
            for key, text in varied.items():
                found.setdefault(key, {})[text] = None
        return {
            key: sorted(texts, key=lambda text: _numbers_in(text) or [])
            if all(map(_numbers_in, texts))
            else list(texts)
            for key, texts in found.items()
        }

    def numbers(self, key: str) -> list[Any] | None:
        """None unless each of the grid's values is one."""
        if not all(re.fullmatch(_NUMBER, text) for text in self.grids[key]):
            return None
        return [int(text) if text.lstrip("-").isdecimal() else float(text) for text in self.grids[key]]

    def stem(self, name: str) -> str:
        """The name of its table."""
        return name[: len(name) - len(_listing(self.varied[name]))]

    def without(self, name: str, key: str | None) -> str:
        return self.stem(name) + _listing({k: text for k, text in self.varied[name].items() if k != key})

    @cached_property
    def names(self) -> list[str]:
        """Table by table, and in the order of the grids."""
        stems = {stem: rank for rank, stem in enumerate(dict.fromkeys(map(self.stem, self.varied)))}
        ranks = {key: {text: rank for rank, text in enumerate(texts)} for key, texts in self.grids.items()}
        return sorted(
            self.varied,
            key=lambda name: (stems[self.stem(name)], [ranks[k][v] for k, v in self.varied[name].items()]),
        )


def _listing(varied: dict[str, str]) -> str:
    return f"({','.join(f'{key}={text}' for key, text in varied.items())})" if varied else ""


class Axes:
    def __init__(self, manifest: Manifest) -> None:
        self.scenarios, self.models = Section(manifest, "scenario"), Section(manifest, "model")
        # By the name of its column, each grid's section and key.
        self.columns = {
            f"{section.kind}.{key}": (section, key)
            for section in (self.scenarios, self.models)
            for key in section.grids
        }

    def cells(self) -> list[tuple[str, str]]:
        return [(scenario, model) for scenario in self.scenarios.names for model in self.models.names]

    def extended(self, lines: list[Any]) -> list[list[Any]]:
        """Lines that begin with a scenario and a model: in order, and with their grids' values at the end."""
        ranks = {cell: rank for rank, cell in enumerate(self.cells())}
        return [
            [*line, *(s.varied[line[s is self.models]].get(key) for s, key in self.columns.values())]
            for line in sorted(lines, key=lambda line: ranks[line[0], line[1]])
        ]
