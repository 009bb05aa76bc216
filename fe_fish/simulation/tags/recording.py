"""The tagged fish of a forward run, which go to its checkpoints month by month."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fe_fish.arrays import Array
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.parallel import on_root
from fe_fish.simulation.dynamics.base import MonthResult
from fe_fish.simulation.tags.following import Following
from fe_fish.simulation.tags.ledger import RECAPTURES, TagLedger
from fe_fish.simulation.tags.month import TagMonth

_KEY = "tags "  # in front of the keys of its arrays in the run's state, and of the names of its months


class TagRecorder:
    """Takes the tagged fish through the result's months, and writes RECAPTURES."""

    def __init__(self, following: Following, checkpoints: Checkpoints) -> None:
        self._following = following
        self._checkpoints = checkpoints
        self._comm = following.simulator.layout.comm
        self._ledger = TagLedger(following)
        self._state = following.start()

    def keep(self, result: MonthResult) -> None:
        """Go through the stock's next month."""
        month = TagMonth(self._following, result, self._state)
        self._state = month.end
        expected = {"expected": self._ledger.count(month)}
        if len(month.groups):
            on_root(self._comm, lambda: self._checkpoints.save(f"{_KEY}{result.month}", expected, False))

    def saved(self) -> dict[str, Array]:
        """The arrays by which the run's state can restore it."""
        return {_KEY + name: array for name, array in {"state": self._state.flat(), **self._ledger.sums}.items()}

    def restore(self, state: str) -> None:
        """Go on from the checkpoint of this name."""
        arrays: Mapping[str, Array] = on_root(
            self._comm, lambda: {key.removeprefix(_KEY): self._checkpoints.array(state, key) for key in self.saved()}
        )
        self._state = self._following.unflattened(arrays["state"])
        self._ledger.sums = {name: arrays[name] for name in self._ledger.sums}

    def write(self, folder: Path) -> dict[str, Any]:
        """Write its file, and return its part of the summary."""
        months = [month for month in self._following.simulator.months if len(self._following.at_liberty(month))]
        expected = ((month, self._checkpoints.array(f"{_KEY}{month}", "expected")) for month in months)
        on_root(self._comm, lambda: self._ledger.write(folder / RECAPTURES, expected))
        return {"tags": self._ledger.summary()}
