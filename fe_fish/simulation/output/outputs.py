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
    """A model's variables of `result.nc`, which `contents` declares, its part of the summary, and its other files."""

    contents: Contents
    summed: tuple[str, ...] = ()  # the keys of `of` whose sums over the periods are passed to `summary`
    keeps_densities = False  # whether each period's "density" is saved in the checkpoints, for `write_files`

    @abstractmethod
    def of(self, record: Record, catches: dict[str, Array]) -> dict[str, Any]:
        """Return a period's variables by name, given its record and the `catches` that `Catches.of` returned.

        They are those of `contents` and `summed`, the "numbers" by length bin, and three that are in kg by place:
        "biomass", "spawning_biomass" and "biomass_by_size". All ranks must call this.
        """

    @abstractmethod
    def summary(self, totals: Mapping[str, Any]) -> dict[str, Any]:
        """Return the model's entries of a run's summary, which include "mesh" and "warnings".

        `totals` has the sum over all periods of each variable that is `summed`.
        """

    def write_periods(self, folder: Path, first: int, block: Mapping[str, Array]) -> None:  # noqa: B027
        """Append a block of periods to any files of the model's own in `folder`. Only rank 0 calls this.

        `block` has the variables of `of`, each with a first axis of periods, and `first` is the index of its first one.
        """

    def write_files(self, folder: Path, density: Array, checkpoints: Checkpoints) -> None:  # noqa: B027
        """Write any other files of the model's own, given the final density (level, node). All ranks call this."""


def outputs_of(case: Case, fishery: Fishery) -> Outputs:
    """Return a new Outputs object of the class that a case's model names, for this fishery.

    The model must be one of a fished stock, since the others name no such class.
    """
    make = model_of(case).outputs
    assert make is not None
    return make(case, fishery)
