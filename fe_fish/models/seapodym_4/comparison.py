"""The young and the adult stock of the two readings, and how far those differ."""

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
BOX = 10.0  # degrees


def stock_weights(ages: Ages) -> Array:
    """The kg (stock, class) that a fish adds to each of the STOCKS. A class is adult if half of it is mature."""
    weights = ages.class_weights() * (np.arange(len(ages.months)) >= ages.juveniles)
    is_adult = np.array(ages.maturity) >= 0.5
    return np.array([weights * ~is_adult, weights * is_adult])


class StockMaps:
    """The kg (stock, place of the result) at a month's end, before the fish age."""

    def __init__(self, fishery: Fishery) -> None:
        assert isinstance(fishery.settings, Seapodym)
        self._layout = fishery.layout
        self._weights = stock_weights(fishery.settings.ages)[:, self._layout.slab]
        self._integrals = fishery.grounds.output_zones()[1] @ fishery.grounds.integrals

    def of(self, record: Record) -> Array:
        return self._layout.sum((self._weights @ record[SURVIVORS])[self._layout.own] @ self._integrals.T)


def published(converged: Case, comm: MPI.Intracomm) -> dict[Month, Array]:
    """Return each month's StockMaps of a case of the converged reading, had it been of the published one."""
    other = simulator_of(converged.with_entries({"reading": "published"}), comm)
    maps = StockMaps(other.fishery)
    return {record.period: maps.of(record) for record in other.run()}


def differences(maps: Array, reference: Array, lon: Array, lat: Array) -> dict[str, Any]:
    """By stock, as shares of a reference: the L1 distance over "cells" and over "boxes", and the excess in "total".

    The maps are (stock, cell), for cells between these edges. Boxes start at the south-west corner.
    """
    row, column = ((edges[1:] + edges[:-1] - 2 * edges[0]) // (2 * BOX) for edges in (lat, lon))
    box = (row[:, None] * len(lon) + column).astype(int).ravel()
    found = {}
    for name, excess, whole in zip(STOCKS, maps - reference, reference.sum(axis=1), strict=True):
        sizes = {"cells": abs(excess).sum(), "boxes": abs(np.bincount(box, excess)).sum(), "total": excess.sum()}
        found[name] = {key: float(size / (whole or 1.0)) for key, size in sizes.items()}
    return found
