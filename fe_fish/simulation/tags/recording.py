"""The tagged fish of a forward run, which go to its checkpoints month by month."""

from pathlib import Path
from typing import Any

from fe_fish.arrays import Array
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.parallel import on_root
from fe_fish.simulation.driver.records import Record, State
from fe_fish.simulation.tags.ledger import RECAPTURES, TagLedger
from fe_fish.simulation.tags.numbers import tag_stages
from fe_fish.simulation.tags.tagged_fish import TaggedFish

_KEY = "tags "  # in front of the keys of its arrays in the run's state, and of the names of its months


class TagRecorder:
    """Counts what the `stages` of the tagged fish give in the result's periods, and writes RECAPTURES."""

    def __init__(self, tagged: TaggedFish, checkpoints: Checkpoints) -> None:
        self._tagged = tagged
        self._checkpoints = checkpoints
        self._comm = tagged.fishery.layout.comm
        self._ledger = TagLedger(tagged)
        self.stages = tag_stages(tagged)
        self.row_counts = tagged.row_counts

    def keep(self, record: Record) -> None:
        """Count the next period, and save its expected recaptures."""
        if len(expected := self._ledger.count(record)):
            on_root(self._comm, lambda: self._checkpoints.save(f"{_KEY}{record.period}", {"expected": expected}, False))

    def saved(self, state: State) -> dict[str, Array]:
        """Return the arrays that a checkpoint needs of the tagged fish of a state, and of the sums so far."""
        arrays = {"state": self._tagged.flattened(state), **self._ledger.sums}
        return {_KEY + name: array for name, array in arrays.items()}

    def restored(self, checkpoint: str) -> State:
        """Go on from the checkpoint of this name, and return its tagged fish."""
        names = "state", *self._ledger.sums
        arrays = on_root(self._comm, lambda: {name: self._checkpoints.array(checkpoint, _KEY + name) for name in names})
        self._ledger.sums = {name: arrays[name] for name in self._ledger.sums}
        return self._tagged.unflattened(arrays["state"])

    def write(self, folder: Path) -> dict[str, Any]:
        """Write its file, and return its part of the summary."""
        months = [month for month in self._tagged.fishery.periods if len(self._tagged.at_liberty(month))]
        expected = ((month, self._checkpoints.array(f"{_KEY}{month}", "expected")) for month in months)
        on_root(self._comm, lambda: self._ledger.write(folder / RECAPTURES, expected))
        return {"tags": self._ledger.summary()}
