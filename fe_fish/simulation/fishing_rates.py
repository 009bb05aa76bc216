"""Each fleet's fishing mortality at length and at age, and the highest of those, which is the apical F.

The F of a class of fish in a period is its deaths by fishing, with any discards that die, over the integral of its
numbers over time. So it is the mean over the sea, weighted by the fish.
"""

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.units import YEAR
from fe_fish.errors import InputError
from fe_fish.io.output.results import Column, FixedVariables
from fe_fish.simulation.driver.records import Record
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.output.accounts import size_bins
from fe_fish.simulation.stages.outputs import EXPOSURE, GEARS, efforts_and_exposures

_AT_LENGTH, _AT_AGE, _APICAL = "fishing_mortality_at_length", "fishing_mortality_at_age", "apical_fishing_mortality"
_RARE = 1e-9  # of the fish: a class that has fewer gets no F, since its density is mostly the solver's error


class FishingRates:
    """Computes F by fleet and *class*: a whole year of age or, if the fish have no ages, a length bin of the result.

    `fixed` and `monthly` declare the variables of `of` for `result.nc`. All ranks must call the methods that take a
    record together.
    """

    def __init__(self, fishery: Fishery) -> None:
        """Raises InputError if `output.ages` are asked for, and the fish do not have them."""
        dynamics, self._layout = fishery.dynamics, fishery.layout
        self._fishery = fishery
        self._by_length = dynamics.bin_weights(size_bins(fishery.settings))
        self._ages = dynamics.ages() if dynamics.has_ages else None
        self.fixed: FixedVariables = {}
        self.monthly = {
            _AT_LENGTH: Column(("fleet", "time", "size"), "1/year", "fishing mortality at length", "time: mean"),
            _APICAL: Column(("fleet", "time"), "1/year", "highest fishing mortality of any class", "time: mean"),
        }
        self._years = np.arange(np.ceil(self._ages.oldest) if self._ages else 0)
        if self._ages:
            self._is_of_year = self._years[:, None] == np.minimum(np.floor(self._ages.years), self._years[-1])
            self.fixed["age_class"] = ("age_class",), self._years, {"units": "year", "long_name": "whole years of age"}
            self.monthly[_AT_AGE] = Column(
                ("fleet", "time", "age_class"), "1/year", "fishing mortality at age", "time: mean"
            )
        first, last = fishery.settings.output.ages or (0, np.inf)
        self._is_averaged = (self._years >= first) & (self._years <= last)
        if fishery.settings.output.ages and not self._is_averaged.any():
            raise InputError("output.ages: the model's fish do not have these ages; choose another fishing_mortality")

    def _rates(self, record: Record) -> list[Array]:
        """Return the F (fleet, length bin) per year in a period and, if the fish have ages, the F (fleet, age)."""
        fishery = self._fishery
        own, gears, integrals = self._layout.own, fishery.fleets.gears, fishery.grounds.integrals
        # The first row is the integral of the fish over time, and the others are those that each fleet kills.
        fish = np.zeros((1 + len(gears.fleets), *record[EXPOSURE][own].shape))
        fish[0] = record[EXPOSURE][own] * integrals.sum(axis=0)
        for fleet, number in gears.fleets.items():
            mortality = record[GEARS].catchability[gears.mortality_rows[number]]
            for effort, exposure in efforts_and_exposures(record, fleet):
                fish[1 + number] += (mortality * exposure)[own] * (effort @ integrals)
        by_level = fish.sum(axis=2)
        totals = [by_level @ self._by_length.T]
        if self._ages:
            widths = self._layout.widths[:, 0]
            totals.append((widths @ fish if self._ages.are_nodes else widths * by_level) @ self._is_of_year.T)
        return [
            YEAR * each[1:] / np.where(each[0] > _RARE * each[0].sum(), each[0], np.inf)
            for each in map(self._layout.sum, totals)
        ]

    def by_class(self, record: Record) -> Array:
        """Return the F (fleet, class) per year in a record's period."""
        return self._rates(record)[-1]

    def of(self, record: Record) -> dict[str, Array]:
        """Return each fleet's F per year in a period: at length, at any ages, and the apical one, by variable name."""
        rates = self._rates(record)
        return dict(zip((_AT_LENGTH, _AT_AGE), rates, strict=False)) | {_APICAL: rates[-1].max(axis=1)}

    def reported(self, by_class: Array) -> Array:
        """Return each year's apical F, or its mean over any `output.ages`, given all fleets' F (class, year)."""
        return by_class[self._is_averaged].mean(axis=0) if self._fishery.settings.output.ages else by_class.max(axis=0)
