"""All that estimation needs of a model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from types import MappingProxyType
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from fe_fish.arrays import Array
from fe_fish.estimation.tape.blocks import Taped
from fe_fish.estimation.tape.packing import Packing
from fe_fish.io.tables.tally import RowCounts
from fe_fish.meshing.surface import Surface
from fe_fish.observations.datasets import Dataset
from fe_fish.simulation.case import Case
from fe_fish.simulation.dynamics.deviations import Deviations
from fe_fish.simulation.stock_series import StockSeries


class Predictor(ABC):
    """A case's `datasets`, and the predictions of their rows as a function of its parameters."""

    datasets: list[Dataset]
    row_counts: RowCounts  # the rows used and left out, by table
    deviations: Mapping[str, Deviations] = MappingProxyType({})  # by their names among the parameters
    calibrated: Mapping[str, float] = MappingProxyType({})  # values that the case leaves out, so a fit must estimate
    synthetic = False  # whether the datasets are of all that could be observed, and have no values
    unknowns = 0  # of a stock's mesh
    directions_at_once = 64  # of the tangent-linear model, for which there is memory

    @abstractmethod
    def predict(self, free: Packing, values: Taped) -> Taped:
        """Record on the working tape the predictions for these values of the free parameters."""

    def roughly(self) -> AbstractContextManager[None]:
        """A block in which tangents need only be good to a few digits, as for a preconditioner or standard errors."""
        return nullcontext()

    def summary(self, tables: Mapping[str, pd.DataFrame], parameters: Mapping[str, float]) -> dict[str, Any]:
        """The model's own part of a fit's summary, with any "warnings", given the fitted tables and parameters."""
        return {"warnings": []}

    def audit(self, parameters: Mapping[str, float]) -> list[str]:
        """Check a run with these parameters, and return any doubts about it."""
        return []

    def hand_on(
        self, fitted: Case, free: Packing, covariance: Mapping[str, Any] | None, caveats: Sequence[str]
    ) -> Case:
        """The fitted case, with what later jobs need to know of a fit that has estimated the `free` parameters."""
        return fitted

    def figures(self, name: str, table: pd.DataFrame, parameters: Mapping[str, float]) -> list[Figure]:
        """Pictures of the fit to some rows of the dataset of this name."""
        return []

    def stock_series(self, centre: Mapping[str, Any]) -> StockSeries | None:
        """Return what gives the stock by year near the `centre`'s parameters; None if there is no stock or no year."""
        return None

    def efforts(self, name: str, table: pd.DataFrame) -> Array | None:
        """The effort behind some rows of the dataset of this name, if they are catches that an effort has taken."""
        return None

    def coast(self) -> Surface | None:
        """The mesh whose outline maps show, if the model has a map."""
        return None

    def write_files(self, fitted: Case, folder: Path) -> None:  # noqa: B027
        """Write any files of the model's own beside the fitted case."""

    def file_entries(self) -> dict[str, str]:
        """The entries by which a fitted case names files that `write_files` writes, each with its file's name."""
        return {}
