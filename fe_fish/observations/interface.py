"""What a fit needs to know of a kind of observation. A new kind is a subclass, and a line in `kinds`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.months import Period
from fe_fish.io.tables.tally import RowCounts, Tally
from fe_fish.observations.datasets import Dataset
from fe_fish.simulation.driver.records import Changes, Record, Weights
from fe_fish.simulation.driver.stage import Stage
from fe_fish.simulation.fishery import Fishery


class Observations(ABC):
    """The data of one entry of a case file. Its `datasets` have the rows, and the likelihoods of those.

    A *slot* is the index of one row's prediction among all those of a fit. Each prediction is the sum of what `predict`
    gives for its slot over all periods and all ranks, so one rank's part is called its *share*. A Tally is a table with
    the counts of the rows that have been dropped from it.
    """

    datasets: Sequence[Dataset]
    stages: Sequence[Stage] = ()  # those that follow any further components of the state that it observes

    @classmethod
    @abstractmethod
    def entries(cls, settings: FishedSettings) -> list[str]:
        """Return the dotted names of all entries of a case that could give such data, whether or not they do."""

    @classmethod
    @abstractmethod
    def read(cls, settings: FishedSettings, entry: str) -> dict[str, Tally]:
        """Return an entry's tables by their dotted names, with the rows that a run can predict; {} if it has none."""

    @classmethod
    @abstractmethod
    def of(cls, fishery: Fishery, entry: str, tables: Mapping[str, Tally], first_slot: int) -> Self | None:
        """Return the observations of the `tables` that `read` gave for an entry, or None if there are none.

        With no tables, as in a twin experiment, they have rows without values for all that could be observed. Their
        predictions are numbered from `first_slot` on.
        """

    @abstractmethod
    def slots(self, period: Period) -> Array:
        """Return the numbers of the predictions to which a period adds."""

    @abstractmethod
    def predict(self, record: Record) -> Array:
        """Return this rank's share of what a period adds to each of its `slots`.

        It is called only for periods that have slots, and by all ranks together.
        """

    @abstractmethod
    def linearised(self, record: Record, changes: Changes) -> Array:
        """Return this rank's share of the changes (direction, slot) of what `predict` gives."""

    @abstractmethod
    def pull_back(self, record: Record, by_predictions: Array, weights: Weights) -> None:
        """Add to a period's weights by the transpose of `linearised`.

        `by_predictions` has the derivative by each of the period's `slots`. It is the full derivative, the same on
        every rank.
        """

    def residual_map(self, table: pd.DataFrame) -> Array | None:
        """Return the mean misfit (lat, lon) in each cell of the result's grid, or None if there is nothing to map.

        `table` has a dataset's rows with `observed`, `predicted` and `residual`. Cells without any row are NaN.
        """
        return None

    def further_row_counts(self) -> RowCounts:
        """Return the counts of rows that it has used and left out, besides those of the tables that were `read`."""
        return {}

    def efforts(self, table: pd.DataFrame) -> Array | None:
        """Return the effort behind each row of a `table` from its dataset, or None if the rows are not catches."""
        return None

    def factor(self) -> str | None:
        """Return the name of a parameter to which all its predictions are in proportion, or None if there is none.

        Nothing else in a run may depend on that parameter.
        """
        return None

    def is_calibrated(self) -> bool:
        """Return whether the case gives the `factor` a value. If not, a fit finds a first value and estimates it."""
        return True

    def summary(self, records: Iterable[Record]) -> dict[str, Any]:
        """Return any entries of its own for a fit's summary. The fitted run is made only if its `records` are read.

        By default there are none.
        """
        return {}
