"""What a fit needs to know of a kind of observation. A new kind is a subclass, and a line in `kinds`."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any, Self

import pandas as pd
from matplotlib.figure import Figure

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.case.settings import FishedSettings
from fe_fish.io.tables.tally import Tally
from fe_fish.observations.datasets import Dataset
from fe_fish.simulation.dynamics.base import MonthResult
from fe_fish.simulation.month_adjoint import MonthWeights
from fe_fish.simulation.month_tangent import MonthChanges
from fe_fish.simulation.simulator import Simulator


class Observations(ABC):
    """One table of a fished population's data. Its `dataset` has the rows and their likelihood."""

    dataset: Dataset

    @classmethod
    @abstractmethod
    def entries(cls, settings: FishedSettings) -> list[str]:
        """The dotted names of all entries of a case that could give such a table, whether or not they do."""

    @classmethod
    @abstractmethod
    def read(cls, settings: FishedSettings, entry: str) -> Tally | None:
        """The rows of an entry's table that a run of the case can predict; None if the case gives no table there."""

    @classmethod
    @abstractmethod
    def of(cls, simulator: Simulator, entry: str, tally: Tally | None, first_slot: int) -> Self | None:
        """The observations of a `tally`, or without one of all that could be observed; None if that is nothing.

        Their predictions are numbered from `first_slot` on.
        """

    def efforts(self, table: pd.DataFrame) -> Array | None:
        """The effort behind some of its rows, if they are catches that an effort has taken."""
        return None

    def uncalibrated(self) -> str | None:
        """The parameter to which its predictions are in proportion, if the case leaves that for a fit to find."""
        return None

    @abstractmethod
    def slots(self, month: Month) -> Array:
        """The numbers of the predictions to which a month adds."""

    @abstractmethod
    def predict(self, result: MonthResult) -> Array:
        """This rank's share of what a month adds to each of its `slots`."""

    @abstractmethod
    def tangent(self, result: MonthResult, changes: MonthChanges) -> Array:
        """The changes (direction, slot) of what `predict` gives."""

    @abstractmethod
    def adjoint(
        self, result: MonthResult, by_predictions: Array, weights: MonthWeights, wanted: Collection[str]
    ) -> dict[str, Any]:
        """The transpose of `predict`. It adds to the month's `weights`, and returns derivatives by wanted symbols."""

    @abstractmethod
    def figures(self, table: pd.DataFrame) -> list[Figure]:
        """Pictures of the fit, from the dataset's rows with `observed`, `predicted` and `residual`."""
