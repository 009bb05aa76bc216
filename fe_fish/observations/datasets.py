"""Observations as estimation sees them, whatever the model."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.estimation import LengthLikelihood, LikelihoodTable

HELD_OUT = " (held out)"  # follows a dataset's name, for its rows that are not fitted
MAX_RMS_RESIDUAL = 1.5  # of a dataset's quantile residuals, beyond which it is poorly fitted


class PowerOfDensity(NamedTuple):
    """Observations that go as a power of their predictions. A prediction of the `typical` size stays as it is."""

    exponent: float
    typical: float


class DataKind(NamedTuple):
    """What the rows of a dataset are, and so how they are judged."""

    name: str  # as summaries give it
    is_by_length: bool = False  # whether they are shares of bins from `shortest` to `longest`, judged by their mean
    is_by_age: bool = False  # whether they are shares of bins from `youngest` to `oldest`, judged by their mean
    is_removed: bool = False  # whether they are amounts that the model must take from the stock
    is_forecast: bool = False  # whether a hindcast is judged by them


CATCH = DataKind("catch", is_removed=True)
DISCARDS = DataKind("discards", is_forecast=True)
INDEX = DataKind("index", is_forecast=True)
TAG_COUNTS = DataKind("tag counts")


@dataclass(frozen=True, eq=False)
class Dataset:
    """Observations with one likelihood.

    In `rows`, `value` is the observation and `slot` the index of its prediction. Compositions also have `sample`,
    which numbers from 0 the groups of rows that share a total. Other columns are labels for the report.
    """

    name: str
    kind: DataKind
    rows: pd.DataFrame
    likelihood: LikelihoodTable
    prefix: str = ""  # of the names of the likelihood's parameters
    power_law: PowerOfDensity | None = None
    distribution: Any = None  # a function from the dataset to its Likelihood, if not that of `likelihood.type`
    has_noise: bool = True  # if not, a dispersion that the case does not state keeps its nominal value
    parts: int = 1  # the predictions of each row, from its `slot` on, of which its likelihood makes one value

    @property
    def slots(self) -> Array:
        """The index of each of the dataset's predictions among all predictions: the `parts` of each row in turn."""
        return (self.rows["slot"].to_numpy()[:, None] + np.arange(self.parts)).ravel()

    @property
    def unstated_dispersion(self) -> str | None:
        """The key of the likelihood's dispersion if the case leaves that for a fit to estimate, and otherwise None."""
        return self.likelihood.unstated_dispersion() if self.has_noise else None

    @property
    def is_composition(self) -> bool:
        """Whether only the shares of the rows within each sample count."""
        return isinstance(self.likelihood, LengthLikelihood)

    def split(self, months: Sequence[int]) -> tuple["Dataset", "Dataset"]:
        """Return the dataset of the rows that cover none of these calendar months, and that of the other rows.

        The `months` are numbered from 1 to 12. Rows without dates all go to the first dataset.
        """
        held = np.zeros(len(self.rows), bool)
        for month in months if "first" in self.rows else ():
            held |= (month - 1 - self.rows["first"]) % 12 < self.rows["months"]
        fitted = dataclasses.replace(self, rows=self.rows[~held]) if months else self
        return fitted, dataclasses.replace(self, rows=self.rows[held])
