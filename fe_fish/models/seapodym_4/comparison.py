"""The young and the adult stock of the two readings, and how far those differ."""

from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.models.seapodym_4.settings import Ages, Seapodym
from fe_fish.simulation.dynamics.base import MonthResult
from fe_fish.simulation.meshes import simulator_of
from fe_fish.simulation.simulator import Simulator
from fe_fish.simulation.spin_up import spin_up

STOCKS = "young", "adult"
BOX = 10.0  # degrees


def stock_weights(ages: Ages) -> Array:
    """The kg (stock, class) that a fish adds to each of the STOCKS. A class is adult if half of it is mature."""
    weights = ages.class_weights() * (np.arange(len(ages.months)) >= ages.juveniles)
    is_adult = np.array(ages.maturity) >= 0.5
    return np.array([weights * ~is_adult, weights * is_adult])


class StockMaps:
    """The kg (stock, place of the result) at a month's end, before the fish age."""

    def __init__(self, simulator: Simulator) -> None:
        assert isinstance(simulator.settings, Seapodym)
        self._layout = simulator.layout
        self._weights = stock_weights(simulator.settings.ages)[:, self._layout.slab]
        self._integrals = simulator.grounds.output_zones()[1] @ simulator.grounds.integrals

    def of(self, result: MonthResult) -> Array:
        return self._layout.sum((self._weights @ result.ending[0])[self._layout.own] @ self._integrals.T)


def published(converged: Simulator) -> dict[Month, Array]:
    """Each month's StockMaps of the same case in the published reading."""
    simulator = simulator_of(converged.case.with_entries({"reading": "published"}), converged.layout.comm)
    maps = StockMaps(simulator)
    start, _, parameters, _ = spin_up(simulator, simulator.parameters)
    return {result.month: maps.of(result) for result in simulator.march(simulator.months, start, parameters)}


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
