"""An outside estimate of the mean biomass in a box, as one observation. SEAPODYM's fits often rest on such a term."""

from collections.abc import Collection
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fe_fish.arrays import Array
from fe_fish.case.amount_units import KG
from fe_fish.case.estimation import CatchLikelihood
from fe_fish.case.months import Month, month_named
from fe_fish.case.settings import FishedSettings
from fe_fish.errors import InputError
from fe_fish.io.foreign.layouts import EDGES
from fe_fish.io.tables.tally import Tally
from fe_fish.models.seapodym_4.comparison import stock_weights
from fe_fish.models.seapodym_4.settings import Seapodym
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.interface import Observations
from fe_fish.simulation.dynamics.base import MonthResult
from fe_fish.simulation.month_adjoint import MonthWeights
from fe_fish.simulation.month_tangent import MonthChanges
from fe_fish.simulation.simulator import Simulator

_ENTRY = "mean_stock.biomass"


class MeanStockObservation(Observations):
    """It weighs the fish of each month's end as they were before they aged, but for those that join the plus group."""

    def __init__(self, simulator: Simulator, rows: pd.DataFrame) -> None:
        settings = simulator.settings
        assert isinstance(settings, Seapodym) and settings.mean_stock
        self._layout = layout = simulator.layout
        self._row = rows.iloc[0]
        given = {"sd": settings.mean_stock.sd, "offset": "0 kg"}
        self.dataset = Dataset(_ENTRY, rows, CatchLikelihood.model_validate(given))
        box = simulator.grounds.zones(rows)[1]
        if not box.nnz:
            raise InputError("mean_stock.box: it holds none of the domain's sea")
        weights = stock_weights(settings.ages).sum(axis=0)
        before_ageing = np.concatenate([[0], weights[:-2], weights[-1:]])[layout.slab]
        self._weights = np.outer(before_ageing, (box @ simulator.grounds.integrals).toarray()) / self._row["months"]

    @classmethod
    def entries(cls, settings: FishedSettings) -> list[str]:
        return [_ENTRY]

    @classmethod
    def read(cls, settings: FishedSettings, entry: str) -> Tally | None:
        assert isinstance(settings, Seapodym)
        skipped = settings.estimate.skip_months
        if (stock := settings.mean_stock) is None or skipped >= settings.time.months:
            return None
        west, south, east, north = stock.box.bounds
        when = {"first": month_named(settings.time.start).index + skipped, "months": settings.time.months - skipped}
        where = {"region": "", **dict(zip(EDGES, (west, east, south, north), strict=True))}
        return Tally(pd.DataFrame([when | where | {"zone": 0, "value": stock.biomass, "unit": KG}]))

    @classmethod
    def of(cls, simulator: Simulator, entry: str, tally: Tally | None, first_slot: int) -> Self | None:
        return cls(simulator, tally.rows.assign(slot=first_slot)) if tally else None

    def slots(self, month: Month) -> Array:
        return np.array([self._row["slot"]] if month.index >= self._row["first"] else [], np.int32)

    def predict(self, result: MonthResult) -> Array:
        return np.array([np.vdot(self._weights, result.end[self._layout.own])])

    def tangent(self, result: MonthResult, changes: MonthChanges) -> Array:
        return np.array([[np.vdot(self._weights, change.density[self._layout.own])] for change in changes.each])

    def adjoint(
        self, result: MonthResult, by_predictions: Array, weights: MonthWeights, wanted: Collection[str]
    ) -> dict[str, Any]:
        weights.end = weights.end.copy()
        weights.end[self._layout.own] += by_predictions[0] * self._weights
        return {}

    def figures(self, table: pd.DataFrame) -> list[Figure]:
        return []
