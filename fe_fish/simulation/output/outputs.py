"""What a model adds to a result, besides its catches."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fe_fish.arrays import Array
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.io.output.results import Contents
from fe_fish.simulation.case import Case, model_of
from fe_fish.simulation.driver.records import Record
from fe_fish.simulation.fishery import Fishery


class Outputs(ABC):
    """A model's variables of `result.nc`, its part of the summary, and its other files."""

    contents: Contents
    summed: tuple[str, ...] = ()  # the keys that `of` gives for the summary, which gets their sums over the months
    keeps_densities = False  # whether each month's "density" is saved, for `write_files`

    @abstractmethod
    def of(self, record: Record, catches: dict[str, Array]) -> dict[str, Any]:
        """A month's variables by name: those of `contents`, "numbers" by length, and three by place.

        Those are "biomass", "spawning_biomass" and "biomass_by_size".
        """

    @abstractmethod
    def summary(self, totals: Mapping[str, Any]) -> dict[str, Any]:
        """The "mesh", the "warnings", and anything else. `totals` has the sums of what is `summed`."""

    def write_months(self, folder: Path, first: int, months: Mapping[str, Array]) -> None:  # noqa: B027
        """Add to any other files what `of` gave from the month of number `first` on. Only rank 0 calls it."""

    def write_files(self, folder: Path, density: Array, checkpoints: Checkpoints) -> None:  # noqa: B027
        """Write any other files, given the last density. All ranks call it."""


def outputs_of(case: Case, fishery: Fishery) -> Outputs:
    """Return the outputs of a case's model."""
    make = model_of(case).outputs
    assert make is not None
    return make(case, fishery)
