"""One fit of a pack, on its way and in the pack's file."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import IO, Any

import numpy as np

from gpubnp.data.dataset import Dataset
from gpubnp.samplers.plan import ChainSet, FitPlan
from gpubnp.samplers.settings import Settings
from gpubnp.specification import Model
from gpubnp.store import checkpoints, format_1
from gpubnp.store.arrays import reading
from gpubnp.store.checkpoints import Saved
from gpubnp.store.checksums import Damaged
from gpubnp.store.description import PACK, describe, heading
from gpubnp.store.hyperpriors import in_force
from gpubnp.store.packs import Map, decode_pack, write_pack
from gpubnp.store.trace import Trace, observed_variables
from gpubnp.store.validation import can_go_on, check_draws
from gpubnp.store.variables import Draws, Variable
from gpubnp.studies.scenarios.scenario import stream_of
from gpubnp.studies.storage.layout import Outcome

_SECTIONS = ("posterior", "states")
_TRUTH = {"labels": ("observation",), "group_labels": ("group",)}


@dataclass(eq=False)
class PackFit:
    scenario: str
    method: str
    replicate: int
    outcome: Outcome | None = None
    truth: dict[str, Any] = field(default_factory=dict)
    saved: Saved | None = None
    seconds: float = 0.0  # its share of the time spent on sampling
    data: Dataset | None = None  # for an outside method, which has no chains
    hyperpriors: str = ""  # as JSON, once it has been stored
    chain_set: ChainSet = field(init=False)  # unless it could not be set up

    @property
    def is_sampled(self) -> bool:
        return self.saved is not None and self.saved.checkpoint.sweep == self.chain_set.plan.settings.sweeps

    @property
    def share_done(self) -> float:
        """A fit with `ess` has no known length, and counts only once it is over."""
        if self.outcome is not None:
            return 1.0
        if self.saved is None or self.chain_set.plan.settings.ess:
            return 0.0
        return self.saved.checkpoint.sweep / self.chain_set.plan.settings.sweeps

    @property
    def notes(self) -> dict[str, Any]:
        """What is this fit's own, beside its state and draws."""
        plan, settings = self.chain_set.plan, self.chain_set.plan.settings
        lengths = {"warmup": settings.warmup, "thin": settings.thin, "first_warmup": settings.tuning}
        self.hyperpriors = self.hyperpriors or json.dumps(in_force(plan))
        notes = {"state_every": plan.state_every, "seconds": self.seconds, "hyperpriors": self.hyperpriors}
        return notes | (lengths if settings.ess else {})

    @property
    def trace(self) -> Trace:
        assert self.saved
        attributes = {} if self.saved.checkpoint.is_current else {"hyperpriors": json.loads(self.hyperpriors)}
        return Trace(self.chain_set.plan, self.saved.draws, attributes)

    def start_round(self, settings: Settings) -> None:
        """The draws so far become warm-up."""
        self.chain_set = replace(self.chain_set, plan=self.chain_set.plan.with_settings(settings))
        self.saved = self.saved and Saved(self.saved.checkpoint, {})

    def resume(self, saved: Saved, notes: Mapping[str, Any]) -> None:
        """Of another version's work, only a whole fit is taken up. What is out of range is not."""
        fresh = dict(vars(self))
        try:
            with reading("its state"):
                self._take_up(saved, notes)
                if self.saved and self.is_sampled:
                    check_draws(self.chain_set.plan, self.saved.draws)
                elif not can_go_on(self.chain_set, saved.checkpoint):
                    raise Damaged("its state")
            self.hyperpriors = _hyperpriors(self.chain_set.plan, notes)
        except Damaged:
            vars(self).update(fresh)

    def _take_up(self, saved: Saved, notes: Mapping[str, Any]) -> None:
        """A run that has been made longer may keep fewer of the states."""
        if lengths := round_of(notes):
            self.start_round(replace(self.chain_set.plan.settings, **lengths))
        self.saved, self.seconds = saved, notes.get("seconds", math.nan)
        if not saved.draws:
            return
        step, states = self.chain_set.plan.state_every // notes["state_every"], saved.draws["states"]
        atoms = slice(states["n_atoms"].values[:, ::step].max(initial=0))
        states = {
            name: Variable(dims, values[:, ::step, atoms] if "atom" in dims else values[:, ::step])
            for name, (dims, values) in states.items()
        }
        self.saved = Saved(saved.checkpoint, saved.draws | {"states": states})
        self._retype_labels(lambda labels: labels.astype(np.int32, copy=False))

    def shrink(self) -> None:
        """Labels are most of what a pack holds, and mostly fit in a byte."""
        self._retype_labels(_narrowed)

    def _retype_labels(self, retype: Callable[[np.ndarray], np.ndarray]) -> None:
        for variables in self.saved.draws.values() if self.saved else ():
            if "labels" in variables:
                variables["labels"] = Variable(variables["labels"].dims, retype(variables["labels"].values))


def _narrowed(labels: np.ndarray) -> np.ndarray:
    fits = labels.dtype != np.int8 and labels.view(np.uint32).max(initial=0) < 128
    return labels.astype(np.int8) if fits else labels


def _hyperpriors(plan: FitPlan, notes: Mapping[str, Any]) -> str:
    return notes.get("hyperpriors") or json.dumps(format_1.hyperpriors_of(plan))


def round_of(notes: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of the round that a fit with `ess` has reached; none for any other fit."""
    if "first_warmup" not in notes:
        return {}
    first = None if notes["first_warmup"] == notes["warmup"] else notes["first_warmup"]
    return {"warmup": notes["warmup"], "thin": notes["thin"], "first_warmup": first}


def write_pack_fits(file: IO[bytes], pack_fits: Sequence[PackFit], backend: str, mapped: Map = map) -> None:
    write_pack(file, [_arrays(one) for one in pack_fits], heading(PACK) | {"backend": backend}, mapped)


def _arrays(pack_fit: PackFit) -> Draws:
    index: dict[str, Any] = {
        "scenario": pack_fit.scenario,
        "model": pack_fit.method,
        "replicate": pack_fit.replicate,
    }
    arrays: Draws = {}
    if pack_fit.saved and pack_fit.is_sampled:
        plan = pack_fit.chain_set.plan
        index |= pack_fit.notes | {"version": pack_fit.saved.checkpoint.version}
        last = checkpoints.encode({"block": Saved(pack_fit.saved.checkpoint, {})})
        arrays = pack_fit.saved.draws | {
            "observed_data": observed_variables(plan),
            "truth": {
                k: Variable(dims, pack_fit.truth[k]) for k, dims in _TRUTH.items() if _is_plain(pack_fit, k)
            },
            "checkpoint": {"npz": Variable(("byte",), np.frombuffer(last, np.uint8))},
        }
    return arrays | {"fits": {name: Variable((), np.array(value)) for name, value in index.items()}}


def _is_plain(pack_fit: PackFit, name: str) -> bool:
    return (
        name in pack_fit.truth
        and pack_fit.truth[name].ndim == 1
        and pack_fit.truth[name].dtype.kind in "biufU"
    )


def _index(fit: Draws) -> dict[str, Any]:
    return {name: variable.values.item() for name, variable in fit["fits"].items()}


def stored_progress(content: bytes) -> dict[int, tuple[Saved, dict[str, Any]]]:
    """By position in the pack, each fit's draws and last state, with its notes."""
    progress = {}
    for i, fit in enumerate(decode_pack(content)[0]):
        if "checkpoint" in fit and (last := checkpoints.decode(fit["checkpoint"]["npz"].values.tobytes())[0]):
            saved = Saved(last["block"].checkpoint, {section: fit[section] for section in _SECTIONS})
            progress[i] = saved, _index(fit)
    return progress


def stored_trace(
    content: bytes, position: int, name: tuple[str, str, int], model: Mapping[str, Any]
) -> Trace | None:
    """`model` is the manifest's entry. None if the fit has no draws."""
    from gpubnp.store.reading import stored_data

    with reading("the pack"):
        (fit,), attributes = decode_pack(content, position)
        index = _index(fit)
    if (index["scenario"], index["model"], index["replicate"]) != name:
        raise Damaged("it holds other fits")
    if "posterior" not in fit:
        return None
    settings = {one.name: model[one.name] for one in fields(Settings) if one.name in model}
    settings |= round_of(index) | {"state_every": index["state_every"]}
    plan = FitPlan(
        Model.from_dict({kind: model[kind] for kind in ("prior", "likelihood")}),
        stored_data({name: variable.values for name, variable in fit["observed_data"].items()}),
        Settings(**settings),
        (stream_of(index["scenario"]), stream_of(index["model"]), index["replicate"]),
    )
    check_draws(plan, draws := {section: fit[section] for section in _SECTIONS})
    versions = attributes["versions"] | ({"gpubnp": index["version"]} if "version" in index else {})
    made_with = {"versions": versions, "hyperpriors": json.loads(_hyperpriors(plan, index))}
    return Trace(plan, draws, describe(plan, attributes["backend"]) | made_with)
