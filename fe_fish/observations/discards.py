"""Discards by place and period, in weight or in numbers."""

import pandas as pd

from fe_fish.case.fished_settings import FishedSettings
from fe_fish.observations.catch import CatchObservations
from fe_fish.observations.datasets import DISCARDS, Dataset
from fe_fish.population.gear import DISCARDED


class DiscardObservations(CatchObservations):
    """A fleet's discards. Each row has those of all lengths, whether they die or not, in its `unit`."""

    key = "discards"
    amount = "the discards"

    @classmethod
    def entries(cls, settings: FishedSettings) -> list[str]:
        """Return "fleets.NAME.discards" for each fleet that has a `retention`, whether or not it gives such a table."""
        return [f"fleets.{name}.discards" for name, fleet in settings.fleets.items() if fleet.retention]

    def gear_path(self) -> str:
        """Return the name, among the case's gears, of the rate at which the fleet catches and discards fish."""
        return f"fleets.{self.fleet}.{DISCARDED}"

    def as_dataset(self, entry: str, rows: pd.DataFrame) -> Dataset:
        """Return the dataset of discards, with the fleet's `discard_likelihood`, even if its catch drives the fleet."""
        return self.noisy_dataset(entry, DISCARDS, rows, "discard_likelihood")
