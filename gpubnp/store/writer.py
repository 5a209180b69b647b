"""The worker's side of a fit's store: one set of chains, whose chunks and checkpoint are its own."""

from dataclasses import dataclass

from gpubnp.samplers.plan import ChainSet
from gpubnp.store.checkpoints import Saved, decode, encode
from gpubnp.store.checksums import Damaged, Entries, Files, damaged, entry_of
from gpubnp.store.chunks import DrawArray, open_array
from gpubnp.store.folder import Folder
from gpubnp.store.validation import can_go_on
from gpubnp.store.variables import Draws, Variable


@dataclass(frozen=True, eq=False)
class Place:
    """Where and how one fit is stored."""

    folder: Folder
    identity: int
    block_chains: int
    arrays: dict[str, DrawArray]


class ChainWriter:
    """A chunk is written once, when it is full, so two runs of one task only ever write the same bytes.

    A checkpoint lists the chunks before it, with their checksums, and reaches the disk after them.
    """

    def __init__(self, place: Place, chain_set: ChainSet) -> None:
        self.place, self.chain_set, self.settings = place, chain_set, chain_set.plan.settings
        self.entries: Entries = {}
        self.fault: str | None = None
        self.sweep = 0  # of the checkpoint
        self._name = f"checkpoints/{chain_set.chains.start}.npz"
        self._notes = {"identity": place.identity, "chain": chain_set.chains.start}
        self._round = [self.settings.warmup, self.settings.thin]
        self._unsynced: list[str] = []

    def resume(self) -> Saved | None:
        """None if the chains must start from the beginning, which leads to the same draws."""
        if (content := self.place.folder.read(self._name)) is None:
            return None
        chain_sets, notes = decode(content)
        saved = chain_sets.get("block")
        try:
            if not saved or not notes or notes | self._notes != notes:
                raise damaged(self._name, content)
            if not can_go_on(self.chain_set, saved.checkpoint):
                raise Damaged(f"{self._name} holds no state of these chains")
            if saved.checkpoint.sweep <= self.settings.warmup:  # any draws are an earlier round's
                self.sweep = saved.checkpoint.sweep
                return Saved(saved.checkpoint, {})
            if notes["round"] != self._round:
                raise Damaged(f"{self._name} is of another round")
            Files(self.place.folder, notes["files"]).check_contents()
        except Damaged as error:
            self.fault = error.fault
            return None
        self.entries, self.sweep = notes["files"], saved.checkpoint.sweep
        if notes["is_last"] and saved.checkpoint.sweep < self.settings.sweeps:
            self.save(saved := self._with_last_chunks(saved))
        return saved

    def _made(self, section: str, sweep: int) -> int:
        made = self.settings.draws_by(sweep)
        return -(-made // self.chain_set.plan.state_every) if section == "states" else made

    def _with_last_chunks(self, saved: Saved) -> Saved:
        """A run that is extended takes back the chunks that were not full."""
        files, chains = Files(self.place.folder, dict(self.entries)), self.chain_set.chains
        draws: Draws = {section: {} for section in saved.draws}
        for path, array in self.place.arrays.items():
            section, name = path.split("/")
            stop = self._made(section, saved.checkpoint.sweep)
            row, length = divmod(stop, array.chunks[1])
            corner = f"{path}/c/{chains.start // array.chunks[0]}/{row}/"
            names = [one for one in files.entries if f"{one}/".startswith(corner)]
            atoms = len(names) * array.chunks[2] if "atom" in array.dims else 0
            stored = open_array(files, path, array.metadata(atoms))
            values = stored[chains.start : chains.stop, stop - length : stop]
            draws[section][name] = Variable(array.dims, values)
            for chunk in names:
                del self.entries[chunk]
        return Saved(saved.checkpoint, draws)

    def save(self, saved: Saved) -> None:
        self.place.folder.sync(self._unsynced)
        self._unsynced = []
        is_last = saved.checkpoint.sweep == self.settings.sweeps
        notes = self._notes | {"round": self._round, "files": self.entries, "is_last": is_last}
        self.place.folder.write(self._name, encode({"block": saved}, notes))
        self.sweep = saved.checkpoint.sweep

    def drain(self, draws: Draws, sweep: int) -> Draws:
        """Write the full chunks among the latest draws, and return the rest."""
        rest: Draws = {section: {} for section in draws}
        for section, variables in draws.items():
            stop = self._made(section, sweep)
            for name, (dims, values) in variables.items():
                array, first = self.place.arrays[f"{section}/{name}"], stop - values.shape[1]
                ready = (stop if sweep == self.settings.sweeps else stop - stop % array.chunks[1]) - first
                if ready:
                    self._write(array.encode(self.chain_set.chains.start, first, values[:, :ready]))
                rest[section][name] = Variable(dims, values[:, ready:])
        return rest

    def _write(self, contents: dict[str, bytes]) -> None:
        for name, content in contents.items():
            self.place.folder.write(name, content, sync=False)
            self.entries[name] = entry_of(content)
            self._unsynced.append(name)
