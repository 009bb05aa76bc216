"""An outside estimate of the mean biomass in a box, as one observation. SEAPODYM's fits often rest on such a term."""

from collections.abc import Mapping
from typing import Self

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.amount_units import KG
from fe_fish.case.estimation import CatchLikelihood
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.months import Period, month_named
from fe_fish.errors import InputError
from fe_fish.io.foreign.layouts import EDGES
from fe_fish.io.tables.tally import Tally
from fe_fish.models.seapodym_4.comparison import stock_weights
from fe_fish.models.seapodym_4.settings import Seapodym
from fe_fish.observations.datasets import DataKind, Dataset
from fe_fish.observations.interface import Observations
from fe_fish.simulation.driver.records import STOCK, Changes, Record, Weights
from fe_fish.simulation.fishery import Fishery

_ENTRY = "mean_stock.biomass"


class MeanStockObservation(Observations):
    """The mean, over the fitted periods, of the young and adult biomass in the box of `[mean_stock]`.

    The fish at each period's end get the weights that they had before they aged, except those that join the plus group.
    """

    def __init__(self, fishery: Fishery, rows: pd.DataFrame) -> None:
        """Set up the observation from the single row that `read` returns, with a column `slot` added.

        The slot is the observation's index among all predictions. Raises InputError if the box holds no sea.
        """
        settings = fishery.settings
        assert isinstance(settings, Seapodym) and settings.mean_stock
        self._layout = layout = fishery.layout
        self._row = rows.iloc[0]
        likelihood = {"sd": settings.mean_stock.sd, "offset": "0 kg"}
        self.datasets = [Dataset(_ENTRY, DataKind("mean biomass"), rows, CatchLikelihood.model_validate(likelihood))]
        box = fishery.grounds.zones(rows)[1]
        if not box.nnz:
            raise InputError("mean_stock.box: it holds none of the domain's sea")
        weights = stock_weights(settings.ages).sum(axis=0)
        before_ageing = np.concatenate([[0], weights[:-2], weights[-1:]])[layout.slab]
        self._weights = np.outer(before_ageing, (box @ fishery.grounds.integrals).toarray()) / self._row["months"]

    @classmethod
    def entries(cls, settings: FishedSettings) -> list[str]:
        return [_ENTRY]

    @classmethod
    def read(cls, settings: FishedSettings, entry: str) -> dict[str, Tally]:
        """Return a table of one row under the name `entry`: the biomass in kg, with its box and the fitted months.

        The result is {} if the case has no `[mean_stock]`, or if `estimate.skip_months` leaves no month to fit.
        """
        assert isinstance(settings, Seapodym)
        skipped = settings.estimate.skip_months
        if (stock := settings.mean_stock) is None or skipped >= settings.time.months:
            return {}
        west, south, east, north = stock.box.bounds
        when = {"first": month_named(settings.time.start).index + skipped, "months": settings.time.months - skipped}
        where = {"region": "", **dict(zip(EDGES, (west, east, south, north), strict=True))}
        return {entry: Tally(pd.DataFrame([when | where | {"zone": 0, "value": stock.biomass, "unit": KG}]))}

    @classmethod
    def of(cls, fishery: Fishery, entry: str, tables: Mapping[str, Tally], first_slot: int) -> Self | None:
        """Return the observation of the table that `read` gave, or None if `tables` is empty.

        `first_slot` is its index among all predictions.
        """
        return cls(fishery, tables[entry].rows.assign(slot=first_slot)) if tables else None

    def slots(self, period: Period) -> Array:
        """Return the observation's index among all predictions as an array, which is empty before the fitted months."""
        return np.array([self._row["slot"]] if period.index >= self._row["first"] else [], np.int32)

    def predict(self, record: Record) -> Array:
        """Return, in an array of one, this rank's kg in the box at a period's end, over the number of fitted months."""
        return np.array([np.vdot(self._weights, record.end[STOCK][self._layout.own])])

    def linearised(self, record: Record, changes: Changes) -> Array:
        """Return the tangent (direction, 1) of `predict` on this rank, from that of the density at the period's end."""
        return np.array([[np.vdot(self._weights, density[self._layout.own])] for density in changes.state[STOCK]])

    def pull_back(self, record: Record, by_predictions: Array, weights: Weights) -> None:
        """Add to the `weights` of the density at the period's end, given the derivative by the one prediction."""
        by_end = np.zeros(self._layout.shape)
        by_end[self._layout.own] = by_predictions[0] * self._weights
        weights.add_state(STOCK, by_end)
