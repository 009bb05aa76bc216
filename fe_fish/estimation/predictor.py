"""The interface through which estimation uses a model."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fe_fish.arrays import Array
from fe_fish.estimation.tape.blocks import Taped
from fe_fish.estimation.tape.factors import PredictionFactor
from fe_fish.estimation.tape.packing import Packing
from fe_fish.io.tables.tally import RowCounts
from fe_fish.observations.datasets import Dataset
from fe_fish.simulation.case import Case
from fe_fish.simulation.dynamics.deviations import Deviations
from fe_fish.simulation.stock_series import Series


class Predictor(ABC):
    """A case's `datasets`, and the predictions of their rows as a function of its parameters."""

    datasets: list[Dataset]
    row_counts: RowCounts  # the rows used and left out, by table
    deviations: Mapping[str, Deviations] = MappingProxyType({})  # of the parameters that vary, by "varying.NAME"
    factors: Mapping[str, PredictionFactor] = MappingProxyType(
        {}
    )  # the parameters that only scale some predictions, by name
    uncalibrated: Sequence[str] = ()  # those of the factors that the case leaves out, and that a fit must estimate
    after_the_run: Collection[str] = ()  # the parameters on which the model's run does not depend
    watched: Array = np.empty(0, int)  # the slots of any predictions of the SSB at each period's end, in kg
    is_synthetic = False  # whether the datasets list all that could be observed, with no observed values
    is_quick = False  # whether a run takes so little time that a fit should go on to the very optimum
    directions_at_once = 64  # the number of directions of the tangent-linear model that fit in memory together

    @abstractmethod
    def predict(self, free: Packing, values: Taped) -> Taped:
        """Record the model on the working tape, and return the taped vector of all predictions.

        `values` has the free parameters in their declared units, packed by `free`. A dataset's column `slot` indexes
        the result.
        """

    def derivatives_to(self, tolerance: float) -> AbstractContextManager[None]:
        """Return a context in which tangents and adjoints need only this tolerance. By default it changes nothing."""
        return nullcontext()

    def loosen(self, factor: float) -> None:  # noqa: B027
        """Let the solver's tolerance be `factor` times looser from now on, but no looser than in a plain run.

        Call it before `predict`. By default it does nothing.
        """

    def summary(self, tables: Mapping[str, pd.DataFrame], parameters: Mapping[str, float]) -> dict[str, Any]:
        """Return the model's own entries for a fit's summary, which must include a list of "warnings".

        `tables` has each fitted dataset's rows with their predictions, and `parameters` has the fitted values. By
        default there are no entries but an empty list of warnings.
        """
        return {"warnings": []}

    def audit(self, parameters: Mapping[str, float]) -> list[str]:
        """Check a run with these parameters, as for conservation and a settled start, and return any warnings.

        By default nothing is checked.
        """
        return []

    def hand_on(self, fitted: Case, free: Packing, caveats: Sequence[str]) -> Case:
        """Return the fitted case with the further entries that later jobs, such as projections, need from the fit.

        `free` names the estimated parameters, and `caveats` are the warnings that those jobs should repeat. By
        default the case is returned unchanged.
        """
        return fitted

    def figure_data(self, tables: Mapping[str, pd.DataFrame], parameters: Mapping[str, float]) -> xr.Dataset:
        """Return the contents of `figures.nc`: what the report draws that neither the summary nor the `tables` hold.

        `tables` has each dataset's rows with predictions and residuals, and `parameters` has the fitted values. One
        rank calls this. By default the result is empty.
        """
        return xr.Dataset()

    def stock_series(self, centre: Mapping[str, Any]) -> Series | None:
        """Return the Series that computes the stock by year, for parameter values near those in `centre`.

        It is None if the model has no stock, or if the case is shorter than a year.
        """
        return None

    def efforts(self, name: str, table: pd.DataFrame) -> Array | None:
        """Return the effort behind each row of the named dataset's `table`; None unless effort drives its catches."""
        return None

    def write_files(self, fitted: Case, folder: Path) -> None:  # noqa: B027
        """Write the model's own result files, if it has any, into the folder that will hold the fitted case."""

    def file_entries(self) -> dict[str, str]:
        """Return the fitted case's entries that refer to files from `write_files`, each with its file's name."""
        return {}
