"""The biomass of young and of adult fish, by which the model's published and converged readings are compared."""

from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.models.seapodym_4.settings import Ages, Seapodym
from fe_fish.simulation.case import Case
from fe_fish.simulation.driver.records import Record
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.meshes import simulator_of
from fe_fish.simulation.stages.ageing import SURVIVORS

STOCKS = "young", "adult"
BOX = 10.0  # degrees: the side of the boxes over which maps are summed for a coarser comparison


def stock_weights(ages: Ages) -> Array:
    """Return the kg (stock, class) that one fish adds to each of the STOCKS.

    A class is adult if at least half of it is mature. Larvae and juveniles count in neither stock.
    """
    weights = ages.class_weights() * (np.arange(len(ages.months)) >= ages.juveniles)
    is_adult = np.array(ages.maturity) >= 0.5
    return np.array([weights * ~is_adult, weights * is_adult])


class StockMaps:
    """Computes the maps of the biomass of the young and the adult stock."""

    def __init__(self, fishery: Fishery) -> None:
        assert isinstance(fishery.settings, Seapodym)
        self._layout = fishery.layout
        self._weights = stock_weights(fishery.settings.ages)[:, self._layout.slab]
        self._integrals = fishery.grounds.output_zones()[1] @ fishery.grounds.integrals

    def of(self, record: Record) -> Array:
        """Return the kg (stock, place of the result) at the end of a record's period, before the fish age.

        The stocks are the young and the adult one. All ranks must call this.
        """
        return self._layout.sum((self._weights @ record[SURVIVORS])[self._layout.own] @ self._integrals.T)


def published_stock_maps(converged: Case, comm: MPI.Intracomm) -> dict[Month, Array]:
    """Run a `converged` case again with reading = "published", which is on SEAPODYM's grid and upwinded.

    Return the kg (stock, place) of young and adult fish at the end of each month. All ranks of `comm` must call this.
    """
    simulator = simulator_of(converged.with_entries({"reading": "published"}), comm)
    maps = StockMaps(simulator.fishery)
    return {record.period: maps.of(record) for record in simulator.run()}


def differences(maps: Array, reference: Array, lon: Array, lat: Array) -> dict[str, Any]:
    """Return, by stock, how far some `maps` are from a `reference`, as shares of the reference's total.

    The stocks are "young" and "adult". For each, "cells" is the sum over cells of |maps - reference|, "boxes" the same
    after summing over boxes of BOX degrees, and "total" the sum of maps - reference with its sign. A reference total of
    zero counts as one. Both maps are (stock, cell), for the cells between the edges `lon` and `lat`. Boxes start at the
    south-west corner.
    """
    row, column = ((edges[1:] + edges[:-1] - 2 * edges[0]) // (2 * BOX) for edges in (lat, lon))
    box = (row[:, None] * len(lon) + column).astype(int).ravel()
    by_stock = {}
    for name, excess, whole in zip(STOCKS, maps - reference, reference.sum(axis=1), strict=True):
        sizes = {"cells": abs(excess).sum(), "boxes": abs(np.bincount(box, excess)).sum(), "total": excess.sum()}
        by_stock[name] = {key: float(size / (whole or 1.0)) for key, size in sizes.items()}
    return by_stock
