"""The recording of a forward run's tagged fish, in its checkpoints and its table of recaptures."""

from pathlib import Path
from typing import Any

from fe_fish.arrays import Array
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.parallel import on_root
from fe_fish.simulation.driver.records import Record, State
from fe_fish.simulation.tags.ledger import RECAPTURES, TagLedger
from fe_fish.simulation.tags.number_stages import tag_stages
from fe_fish.simulation.tags.tagged_fish import TaggedFish

_PREFIX = "tags "  # the prefix of the tags' arrays in the run's saved state, and of each period's checkpoint


class TagRecorder:
    """Counts the tagged fish in each period of a run, and writes RECAPTURES. `stages` are those that simulate them.

    All ranks must call `keep`, `restored` and `write`, but only rank 0 uses the files.
    """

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
            on_root(
                self._comm, lambda: self._checkpoints.save(f"{_PREFIX}{record.period}", {"expected": expected}, False)
            )

    def saved(self, state: State) -> dict[str, Array]:
        """Return the arrays to put in a checkpoint: the tagged fish of a `state`, and the ledger's sums so far."""
        arrays = {"state": self._tagged.flattened(state), **self._ledger.sums}
        return {_PREFIX + name: array for name, array in arrays.items()}

    def restored(self, checkpoint: str) -> State:
        """Restore the ledger's sums from the checkpoint of this name, and return the tagged fish's saved state."""
        names = "state", *self._ledger.sums
        arrays = on_root(
            self._comm, lambda: {name: self._checkpoints.array(checkpoint, _PREFIX + name) for name in names}
        )
        self._ledger.sums = {name: arrays[name] for name in self._ledger.sums}
        return self._tagged.unflattened(arrays["state"])

    def write(self, folder: Path) -> dict[str, Any]:
        """Write the table of expected recaptures into `folder`, and return the entry "tags" of the summary."""
        periods = [period for period in self._tagged.fishery.periods if len(self._tagged.at_liberty(period))]
        expected = ((period, self._checkpoints.array(f"{_PREFIX}{period}", "expected")) for period in periods)
        on_root(self._comm, lambda: self._ledger.write(folder / RECAPTURES, expected))
        return {"tags": self._ledger.summary()}
