"""Fishing effort from a table."""

from collections.abc import Hashable, Sequence

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.case.tables import EffortTable
from fe_fish.case.units import METRES_PER_DEGREE
from fe_fish.errors import InputError, blame
from fe_fish.io.fishery import read_fishery
from fe_fish.simulation.observations import Tally
from fe_fish.simulation.raster import Raster
from fe_fish.simulation.regions import Regions

SQUARE_DEGREE = METRES_PER_DEGREE**2  # m^2; a field's effort is a month's total on this much sea


class TableEffort:
    """Each row's effort is spread evenly over the sea of its place and over the months of its period."""

    def __init__(self, fleet: str, source: EffortTable, months: Sequence[Month], regions: Regions) -> None:
        self._source, self._regions = source, regions
        with blame(f"fleets.{fleet}.effort"):
            rows = read_fishery(source, "effort", fleet, list(regions.areas)[1:])
            self._repeats = source.climatology or not rows.attrs["dated"]
            first, last = (
                Month(0, 1) + int(index) for index in (rows["first"].min(), (rows["first"] + rows["months"]).max() - 1)
            )
            if not (self._repeats or source.zero_outside) and not (first <= min(months) and max(months) <= last):
                raise InputError(
                    f"the table runs from {first} to {last}, but the run needs {min(months)} to {max(months)}; "
                    "change the period, or add zero_outside = true or climatology = true"
                )
        self._years = np.bincount(np.arange(first.index, last.index + 1) % 12, minlength=12).clip(1)
        self._tally = Tally(rows)
        self._tally.drop("missing", rows["value"].isna())
        if not self._repeats:
            rows = self._tally.rows
            needed = (rows["first"] + rows["months"] > min(months).index) & (rows["first"] <= max(months).index)
            self._tally.drop("outside_the_period", ~needed)

    def edges(self) -> tuple[Array, Array]:
        return self._regions.edges(self._tally.rows)

    def on_raster(self, raster: Raster) -> dict[str, int]:
        """Place the rows, and say what became of them."""
        zone, self._zones = self._regions.zones(self._tally.rows, raster)
        self._tally.rows = self._tally.rows.assign(zone=zone, area=(self._zones @ raster.areas)[zone] / SQUARE_DEGREE)
        self._tally.drop("on_land_or_outside_the_domain", self._tally.rows["area"] == 0)
        rows = self._tally.rows
        self._intensity = rows["value"] if self._source.intensity else rows["value"] / rows["area"] / rows["months"]
        return self._tally.counts()

    def key(self, month: Month) -> Hashable:
        return month.number if self._repeats else month

    def read(self, month: Month) -> Array:
        rows = self._tally.rows
        since = month.index - rows["first"]
        active = (since % 12 if self._repeats else since).between(0, rows["months"] - 1)
        by_zone = np.bincount(rows["zone"][active], self._intensity[active], self._zones.shape[0])
        return (self._zones.T @ by_zone / (self._years[month.number - 1] if self._repeats else 1))[None]
