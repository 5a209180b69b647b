"""One fit of a pack, on its way and in the pack's file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpubnp.model.model import Model
from gpubnp.sampling.memory import Block
from gpubnp.sampling.problem import Problem
from gpubnp.sampling.settings import Settings
from gpubnp.studies.scenarios import stream_of
from gpubnp.studies.store import Outcome
from gpubnp.traces import checkpoints
from gpubnp.traces.checkpoints import Saved
from gpubnp.traces.description import PACK, describe, heading
from gpubnp.traces.trace import Trace, observed_variables
from gpubnp.traces.variables import Draws, Variable

_SECTIONS = ("posterior", "states")
_TRUTH = {"labels": ("observation",), "group_labels": ("group",)}


@dataclass(eq=False)
class Member:
    scenario: str
    method: str
    replicate: int
    outcome: Outcome | None = None
    truth: dict[str, Any] = field(default_factory=dict)
    saved: Saved | None = None
    block: Block = field(init=False)  # unless it could not be set up

    @property
    def is_sampled(self) -> bool:
        return self.saved is not None and self.saved.checkpoint.sweep == self.block.problem.settings.sweeps

    @property
    def sweeps_done(self) -> int:
        """Summed over chains."""
        if isinstance(self.outcome, dict):
            return self.block.problem.settings.sweeps * len(self.block.chains)
        return self.saved.checkpoint.sweep * len(self.block.chains) if self.saved else 0

    def resume(self, saved: Saved, state_every: int) -> None:
        """A run that has been made longer may keep fewer of the states."""
        step, states = self.block.problem.state_every // state_every, saved.draws["states"]
        atoms = slice(states["n_atoms"].values[:, ::step].max(initial=0))
        states = {
            name: Variable(dims, values[:, ::step, atoms] if "atom" in dims else values[:, ::step])
            for name, (dims, values) in states.items()
        }
        self.saved = Saved(saved.checkpoint, saved.draws | {"states": states})
        self._retype_labels(lambda labels: labels.astype(np.int32, copy=False))

    def shrink(self) -> None:
        """Labels are most of what a pack holds, and mostly fit in a byte."""
        self._retype_labels(lambda a: a.astype(np.int8) if a.view(np.uint32).max(initial=0) < 128 else a)

    def _retype_labels(self, retype: Callable[[np.ndarray], np.ndarray]) -> None:
        for variables in self.saved.draws.values() if self.saved else ():
            if "labels" in variables:
                variables["labels"] = Variable(variables["labels"].dims, retype(variables["labels"].values))


def encode_members(members: Sequence[Member], backend: str) -> bytes:
    from gpubnp.traces.packs import encode_pack  # Zarr is slow to import

    return encode_pack([_arrays(member) for member in members], heading(PACK) | {"backend": backend})


def _arrays(member: Member) -> Draws:
    index: dict[str, Any] = {
        "scenario": member.scenario,
        "model": member.method,
        "replicate": member.replicate,
    }
    arrays: Draws = {}
    if member.saved and member.is_sampled:
        problem = member.block.problem
        index["state_every"] = problem.state_every
        last = checkpoints.encode({"block": Saved(member.saved.checkpoint, {})})
        arrays = member.saved.draws | {
            "observed_data": observed_variables(problem),
            "truth": {
                k: Variable(dims, member.truth[k]) for k, dims in _TRUTH.items() if _is_plain(member, k)
            },
            "checkpoint": {"npz": Variable(("byte",), np.frombuffer(last, np.uint8))},
        }
    return arrays | {"fits": {name: Variable((), np.array(value)) for name, value in index.items()}}


def _is_plain(member: Member, name: str) -> bool:
    return name in member.truth and member.truth[name].ndim == 1 and member.truth[name].dtype.kind in "biufU"


def stored_progress(content: bytes) -> dict[int, tuple[Saved, int]]:
    """By position in the pack, each fit's draws and last state, with its `state_every`."""
    from gpubnp.traces.packs import decode_pack

    progress = {}
    for i, fit in enumerate(decode_pack(content)[0]):
        if "checkpoint" in fit and (last := checkpoints.decode(fit["checkpoint"]["npz"].values.tobytes())[0]):
            saved = Saved(last["block"].checkpoint, {section: fit[section] for section in _SECTIONS})
            progress[i] = saved, int(fit["fits"]["state_every"].values)
    return progress


def stored_trace(content: bytes, position: int, model: Mapping[str, Any]) -> Trace | None:
    """`model` is the manifest's entry. None if the fit has no draws."""
    from gpubnp.traces.packs import decode_pack
    from gpubnp.traces.store import stored_data

    (fit,), attributes = decode_pack(content, position)
    if "posterior" not in fit:
        return None
    index = {name: variable.values.item() for name, variable in fit["fits"].items()}
    settings = {key: model[key] for key in ("seed", "chains", "warmup", "draws", "thin", "keep", "sampler")}
    problem = Problem(
        Model.from_dict({kind: model[kind] for kind in ("prior", "likelihood")}),
        stored_data({name: variable.values for name, variable in fit["observed_data"].items()}),
        Settings(**settings, state_every=index["state_every"]),
        (stream_of(index["scenario"]), stream_of(index["model"]), index["replicate"]),
    )
    described = describe(problem, attributes["backend"]) | {"versions": attributes["versions"]}
    return Trace(problem, {section: fit[section] for section in _SECTIONS}, described)
