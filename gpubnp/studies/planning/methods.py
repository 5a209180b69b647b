"""A study's model, with the settings that it is sampled under."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpubnp.analysis.points import positions
from gpubnp.data.dataset import ARRAYS, from_arrays, to_arrays
from gpubnp.errors import InputError, located, refuse_unknown
from gpubnp.samplers.length import first_round
from gpubnp.samplers.plan import SAMPLERS, FitPlan
from gpubnp.samplers.settings import Settings
from gpubnp.specification import Model
from gpubnp.studies.grids import Point, plain
from gpubnp.studies.scenarios.mixtures import Simulated
from gpubnp.studies.scenarios.scenario import stream_of

LENGTH_KEYS = ("warmup", "draws", "thin")
SAMPLING_KEYS = ("chains", *LENGTH_KEYS, "ess", "max_sweeps", "keep", "sampler", "state_every")
MOST_STATES = 256  # of a fit


def with_settings(settings: Settings, table: Mapping[str, Any]) -> Settings:
    settings = replace(settings, **{key: table[key] for key in SAMPLING_KEYS if key in table})
    refuse_unknown("sampler", [settings.sampler], SAMPLERS)
    return settings


def chosen_groups(table: Mapping[str, Any]) -> list[str] | None:
    if (groups := table.get("only_groups")) is None:
        return None
    if not (groups := [str(one) for one in (groups if isinstance(groups, list | tuple) else [groups])]):
        raise InputError("only_groups must name one or more groups")
    return groups


@dataclass(frozen=True)
class Method:
    name: str
    model: Model
    settings: Settings
    named: frozenset[str]  # with `ess`, the lengths that are not named go by each fit's data
    only_groups: list[str] | None
    varied: dict[str, str]

    @classmethod
    def of(cls, point: Point, settings: Settings, study_keys: Iterable[str]) -> "Method":
        table = point.table
        with located(point.place):
            known = ("prior", "likelihood", "function", "only_groups", "grid", *SAMPLING_KEYS)
            refuse_unknown("key", table, known)
            model = Model.from_dict(plain({k: table[k] for k in ("prior", "likelihood") if k in table}))
            settings, named = with_settings(settings, table), frozenset(LENGTH_KEYS) & {*table, *study_keys}
            if ess := settings.ess:
                first = first_round(settings, set(named), math.inf)  # its other lengths go by the data
                settings = replace(settings, draws=first.draws, far_starts=first.far_starts)
                if (kept := settings.chains * settings.draws) <= ess and not settings.max_sweeps:
                    raise InputError(
                        f"ess is {ess:,}, out of reach of the {kept:,} draws that the chains keep; "
                        "leave out draws"
                    )
            elif "max_sweeps" in table:
                raise InputError("max_sweeps limits a fit that has ess; give that too")
            else:
                settings = replace(settings, max_sweeps=None)
            return cls(point.name, model, settings, named, chosen_groups(table), point.varied)

    @property
    def description(self) -> dict[str, Any]:
        """For the manifest."""
        own = dict.fromkeys({"warmup", "thin"} - self.named) if self.settings.ess else {}
        scope = {"only_groups": self.only_groups, "varied": self.varied}
        return self.model.to_dict() | self.settings.to_dict() | own | scope

    def plan_fit(self, scenario: str, replicate: int, simulated: Simulated) -> tuple[FitPlan, dict[str, Any]]:
        """With `ess`, that of the first round."""
        data, truth = restricted(simulated, self.only_groups)
        plan = FitPlan(
            self.model, data, self.settings, (stream_of(scenario), stream_of(self.name), replicate)
        )
        settings = replace(self.settings, state_every=self.settings.state_every or _state_every(plan))
        if settings.ess:
            settings = first_round(settings, set(self.named), plan.sweep_seconds)
        return plan.with_settings(settings), truth


def _state_every(plan: FitPlan) -> int:
    """A power of two, so that a longer run keeps some of a shorter one's states, and needs no others."""
    every, settings, most = 1, plan.settings, min(MOST_STATES, plan.most_states)
    while every < settings.draws and settings.chains * settings.draws > most * every:
        every *= 2
    return every


def restricted(simulated: Simulated, names: list[str] | None) -> Simulated:
    if names is None:
        return simulated
    data, truth = simulated
    groups = np.unique(positions("group", names, data.groups))
    rows = np.isin(data.group_index, groups)
    arrays = {k: v[rows] if ARRAYS[k][0] == "observation" else v for k, v in to_arrays(data).items()}
    arrays["groups"] = data.groups[groups]
    arrays["group_index"] = np.searchsorted(groups, arrays["group_index"]).astype(np.int32)
    known = dict(truth)
    for name, chosen in (("labels", rows), ("group_labels", groups)):
        if name in truth:
            known[name] = truth[name][chosen]
    if callable(truth.get("density")):
        known["density"] = lambda y: np.broadcast_to(truth["density"](y), (len(data.groups), len(y)))[groups]
    return from_arrays(arrays), known
