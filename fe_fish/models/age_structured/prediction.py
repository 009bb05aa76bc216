"""The age-structured model as a fit uses it."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from mpi4py import MPI

from fe_fish.estimation.predictor import Predictor
from fe_fish.estimation.tape.blocks import Taped, apply
from fe_fish.estimation.tape.packing import Packing
from fe_fish.io.output.curves import as_variables
from fe_fish.models.age_structured.arrays import Numbers, stack
from fe_fish.models.age_structured.compiled import compiled, differentiated
from fe_fish.models.age_structured.curves import fitted_curves
from fe_fish.models.age_structured.indicators import annual, b0_by_zone, by_zone
from fe_fish.models.age_structured.layout import Layout
from fe_fish.models.age_structured.observations import Observations
from fe_fish.models.age_structured.outputs import reference_entries, shortfall_warnings
from fe_fish.models.age_structured.schedule import Parameters, Schedule
from fe_fish.models.age_structured.settings import AgeStructured
from fe_fish.models.age_structured.stock import Fishery, Stock
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.case_parameters import with_values
from fe_fish.simulation.stock_series import StockHistory, zonal_series


def _stock_at(fishery: Fishery, free: Packing, values: Numbers) -> Stock:
    """Return the stock whose `free` parameters have the packed `values`, and whose others have those of its case."""
    return Stock(fishery, fishery.schedule.case_values | {name: values[place] for name, place in free.places.items()})


class AgeSeries:
    """Computes a stock's history in the model's `years`, for any values of the parameters that are `free`."""

    def __init__(self, fishery: Fishery, free: Packing) -> None:
        self.years = fishery.layout.years
        self.regions: list[str] = []
        self.zones, self.fleets = fishery.layout.zones, list(fishery.layout.settings.fleets)
        self._free = free
        self._series = compiled(lambda values: self._of(_stock_at(fishery, free, values)))

    @staticmethod
    def _of(stock: Stock) -> tuple[Numbers, ...]:
        """Return the SERIES (series, year) of a stock, its B0 in tonnes, and the arguments of `zonal_series`."""
        fished = annual(stock, stock.history)
        steps = np.arange(len(stock.layout.year_of))
        never_fished = stock.course(stock.start(is_fished=False), steps, None)[0].spawning_output.sum(axis=1)
        spawning = fished.spawning_output.sum(axis=1)
        recruits = fished.recruits / stock.layout.cycle
        series = spawning / 1e3, spawning / stock.b0, spawning / never_fished, recruits, fished.fishing_mortality
        return stack(series), stock.b0 / 1e3, *by_zone(stock, fished), b0_by_zone(stock)

    def at(self, parameters: Parameters, is_near: bool = True) -> StockHistory:
        """Return the history of the stock with these parameters. It has no months, and ignores `is_near`."""
        yearly, b0, *of_zones = self._series(self._free.pack(parameters))
        return StockHistory(yearly, np.empty((1, 0)), b0, zonal_series(*of_zones))


class AgePredictor(Predictor):
    """The Predictor of an age-structured case. Every rank computes all of it."""

    is_quick = True

    def __init__(self, case: Case, comm: MPI.Intracomm) -> None:
        """Read the case's tables. `comm` is not used."""
        self._observations = Observations(Layout(settings_of(case, AgeStructured)))
        self._fishery = self._observations.fishery
        self.datasets, self.row_counts = self._observations.datasets, self._observations.row_counts
        self.deviations = self._fishery.schedule.deviations

    def predict(self, free: Packing, values: Taped) -> Taped:
        self._free = free
        return apply(
            differentiated(lambda vector: self._observations.predict(_stock_at(self._fishery, free, vector))), values
        )

    def summary(self, tables: Mapping[str, pd.DataFrame], parameters: Parameters) -> dict[str, Any]:
        """Return the "reference_points" at these fitted parameters, and "warnings" of catches that are not taken."""
        stock = Stock(self._fishery, parameters)
        return {"reference_points": reference_entries(stock), "warnings": shortfall_warnings(stock)}

    def figure_data(self, tables: Mapping[str, pd.DataFrame], parameters: Parameters) -> xr.Dataset:
        """Return the curves of the stock with these fitted parameters. `tables` is not used."""
        stock = Stock(self._fishery, parameters)
        return xr.Dataset(as_variables(list(fitted_curves(stock))))

    def stock_series(self, centre: Parameters) -> AgeSeries:
        return AgeSeries(self._fishery, self._free)

    def hand_on(self, fitted: Case, free: Packing, caveats: Sequence[str]) -> Case:
        """Return the fitted case with the caveats for projections, and the values that follow.

        Those are of the tied parameters, and of the catchabilities that were left out, which count as estimated.
        """
        settings = settings_of(fitted, AgeStructured)
        schedule = Schedule(Layout(settings))
        stock = Stock(dataclasses.replace(self._fishery, schedule=schedule), schedule.case_values)
        catchabilities = self._observations.catchabilities(stock)
        entries: dict[str, Any] = {"projection.caveats": caveats, **catchabilities}
        entries["estimate.parameters"] = [*settings.estimate.parameters, *catchabilities]
        return with_values(fitted.with_entries(entries), {name: float(stock.constant(name)) for name in settings.ties})
