"""What the age-size model adds to a result: spawning output, and numbers and lengths at age, by region."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.units import YEAR
from fe_fish.fem.forms.pointwise import Program
from fe_fish.io.output.results import Column, Contents, axis, size_classes
from fe_fish.models.age_size.dynamics import AgeSizeDynamics
from fe_fish.simulation.case import Case
from fe_fish.simulation.driver.records import STOCK, Record
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.output.accounts import size_bins
from fe_fish.simulation.output.outputs import Outputs


class RegionalOutputs(Outputs):
    """The variables of an age-size result, whose places are regions."""

    def __init__(self, case: Case, fishery: Fishery) -> None:
        dynamics = fishery.dynamics
        assert isinstance(dynamics, AgeSizeDynamics)
        self._dynamics = dynamics
        self._bins = dynamics.bin_weights(size_bins(dynamics.settings))
        self._classes = dynamics.bin_weights(size_classes(size_bins(dynamics.settings)))
        self._weight = Program(dynamics.formulation.equation.space, {0: dynamics.formulation.law["weight"]})
        ages = dynamics.age_step / YEAR * np.arange(dynamics.oldest + 1)
        fixed = {
            "region": (("region",), np.array(dynamics.settings.regions, object), {"long_name": "name of the region"}),
            **axis("age", ages, units="year", long_name="age of fish"),
        }
        monthly = {
            "spawning_output": Column(("time", "region"), "kg", "mature weight times fecundity", "time: point"),
            "numbers_at_age": Column(
                ("time", "age", "region"), "1", "fish of the age at the month's end", "time: point"
            ),
            "mean_length": Column(("time", "age", "region"), "cm", "their mean length", "time: point"),
        }
        self.contents = Contents(("region",), fixed, monthly, np.zeros(dynamics.region_count, bool))

    def _by_age(self, field: Array) -> Array:
        """Return the integral (age, region) of a field (level, line) over length and over each step in age.

        There is one row for each interval between two neighbouring ages, by the trapezoidal rule. The last includes any
        plus group. All ranks must call this.
        """
        dynamics = self._dynamics
        lines = np.zeros((dynamics.oldest + 1, dynamics.region_count))
        lines[dynamics.age_index, dynamics.region] = (dynamics.layout.widths * field).sum(axis=0)
        lines = dynamics.layout.sum(lines)
        by_step = (lines[1:] + lines[:-1]) / 2
        by_step[-1] += dynamics.has_plus_group * lines[-1] / 2
        return dynamics.age_step * by_step

    def of(self, record: Record, catches: dict[str, Array]) -> dict[str, Any]:
        """Return the variables of a period's end by name. All ranks must call this, and `catches` is not needed.

        "biomass", "spawning_biomass" and "spawning_output" are in kg by region, "biomass_by_size" is (size class,
        region), and "numbers" is by length bin. "numbers_at_age" and "mean_length" (cm, NaN without fish) are (age,
        region).
        """
        dynamics = self._dynamics
        density = record.end[STOCK]
        now = dynamics.instant(record.period, record.parameters)
        numbers = self._by_age(density)
        weighed = self._weight(now)[0] * density
        of_lines = self._classes @ weighed * dynamics.trapezoid
        by_size = [np.bincount(dynamics.region, row, dynamics.region_count) for row in of_lines]
        mature = dynamics.stepper.scheme.mass * dynamics.mature_weight(record) * density
        return {
            "biomass": self._by_age(weighed).sum(axis=0),
            "biomass_by_size": dynamics.layout.sum(by_size),
            "spawning_biomass": dynamics.layout.sum(dynamics.by_region @ mature.sum(axis=0)),
            "spawning_output": dynamics.spawning_output(density, now),
            "numbers": dynamics.layout.sum(self._bins @ density @ dynamics.trapezoid),
            "numbers_at_age": numbers,
            "mean_length": 100 * self._by_age(now["length"] * density) / np.where(numbers > 0, numbers, np.nan),
        }

    def summary(self, totals: Mapping[str, Any]) -> dict[str, Any]:
        """Return the summary's "mesh", with the counts of regions, ages, levels and unknowns, and empty "warnings".

        `totals` is not needed.
        """
        dynamics = self._dynamics
        sizes = {"regions": dynamics.region_count, "ages": dynamics.oldest + 1, "levels": dynamics.layout.shape[0]}
        return {"mesh": sizes | {"unknowns": int(np.prod(list(sizes.values())))}, "warnings": []}
