"""A study's model, with the settings that it is sampled under."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpubnp.analysis.points import positions
from gpubnp.data.dataset import ARRAYS, Dataset, from_arrays, to_arrays
from gpubnp.errors import InputError, located, refuse_unknown
from gpubnp.samplers.plan import SAMPLERS, FitPlan
from gpubnp.samplers.settings import Settings
from gpubnp.specification import Model
from gpubnp.studies.grids import Point, plain
from gpubnp.studies.scenarios.mixtures import Simulated
from gpubnp.studies.scenarios.scenario import stream_of

SAMPLING_KEYS = ("chains", "warmup", "draws", "thin", "keep", "sampler", "state_every")
MOST_STATES = 256  # of a fit


def with_settings(settings: Settings, table: Mapping[str, Any]) -> Settings:
    settings = replace(settings, **{key: table[key] for key in SAMPLING_KEYS if key in table})
    refuse_unknown("sampler", [settings.sampler], SAMPLERS)
    return settings


@dataclass(frozen=True)
class Method:
    name: str
    model: Model
    settings: Settings
    only_groups: list[str] | None
    varied: dict[str, str]

    @classmethod
    def of(cls, point: Point, settings: Settings) -> "Method":
        table = point.table
        with located(point.place):
            refuse_unknown("key", table, ("prior", "likelihood", "only_groups", "grid", *SAMPLING_KEYS))
            model = Model.from_dict(plain({k: table[k] for k in ("prior", "likelihood") if k in table}))
            groups = table.get("only_groups")
            if groups is not None:
                groups = [str(one) for one in (groups if isinstance(groups, list | tuple) else [groups])]
                if not groups:
                    raise InputError("only_groups must name one or more groups")
            return cls(point.name, model, with_settings(settings, table), groups, point.varied)

    def plan_fit(self, scenario: str, replicate: int, simulated: Simulated) -> tuple[FitPlan, dict[str, Any]]:
        data, truth = simulated if self.only_groups is None else _restricted(*simulated, self.only_groups)
        plan = FitPlan(
            self.model, data, self.settings, (stream_of(scenario), stream_of(self.name), replicate)
        )
        plan.state_every = self.settings.state_every or _state_every(plan)
        return plan, truth


def _state_every(plan: FitPlan) -> int:
    """A power of two, so that a longer run keeps some of a shorter one's states, and needs no others."""
    every, settings, most = 1, plan.settings, min(MOST_STATES, plan.most_states)
    while every < settings.draws and settings.chains * settings.draws > most * every:
        every *= 2
    return every


def _restricted(data: Dataset, truth: dict[str, Any], names: list[str]) -> Simulated:
    groups = np.unique(positions("group", names, data.groups))
    rows = np.isin(data.group_index, groups)
    arrays = {k: v[rows] if ARRAYS[k][0] == "observation" else v for k, v in to_arrays(data).items()}
    arrays["groups"] = data.groups[groups]
    arrays["group_index"] = np.searchsorted(groups, arrays["group_index"]).astype(np.int32)
    known = dict(truth)
    for name, chosen in (("labels", rows), ("group_labels", groups)):
        if name in truth:
            known[name] = truth[name][chosen]
    if "density" in truth:
        known["density"] = lambda y: np.broadcast_to(truth["density"](y), (len(data.groups), len(y)))[groups]
    return from_arrays(arrays), known
