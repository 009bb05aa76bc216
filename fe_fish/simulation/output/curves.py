"""The curves of a stock's biology and of its gears, as they were in one period.

A law may differ from place to place. So a curve is its mean over the fish of each length, at the model's own lengths.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.recruitment import CURVE
from fe_fish.case.units import YEAR
from fe_fish.errors import InputError
from fe_fish.fem.forms.pointwise import Program
from fe_fish.io.output.curves import FittedCurve, Quantity
from fe_fish.population.recruitment import steepness_curve
from fe_fish.simulation.driver.records import ParameterValues, Record
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.stages.outputs import EXPOSURE, GEARS
from fe_fish.simulation.stock import ratio

_SLOWEST = 0.02  # of the fastest growth: the curve of length ends where growth is slower


class _Means:
    """Averages fields (level, node) over the fish of each level in one period. All ranks must use it together."""

    def __init__(self, fishery: Fishery, record: Record) -> None:
        self._dynamics, self._layout, self._record = fishery.dynamics, fishery.layout, record
        mass = self._dynamics.stepper.owned * self._dynamics.mass
        self._fish = mass * (np.maximum(record[EXPOSURE], 0) + 1e-100)
        self._lengths = 100 * self._dynamics.level_lengths()

    def _summed(self, field: Array) -> Array:
        """Return the sum (level,) over all places of a field, for the levels of all ranks."""
        totals = np.zeros(len(self._lengths))
        totals[self._layout.slab] = field.sum(axis=1)
        return self._layout.sum(totals)

    def of(self, field: Any) -> Array:
        """Return the mean (level,) of a field, or of anything that broadcasts to one."""
        return ratio(self._summed(self._fish * field), self._summed(self._fish))

    def of_law(self, law: Any) -> Array | None:
        """Return the mean (level,) of a UFL expression, or None if that has no value at a node for a whole period."""
        with suppress(InputError):
            program = Program(self._dynamics.formulation.equation.space, {0: law})
            if program.inputs <= self._record.values.keys():
                return self.of(program(self._record.values)[0])
        return None

    def curves(self, quantity: Quantity, by_level: Array | None, label: str = "") -> Iterator[FittedCurve]:
        """Yield some values against length, with a curve for each sex or component in which they differ."""
        if by_level is None or not by_level.any():
            return
        parts = [self._layout.component_of_level == number for number in range(self._layout.component_count)]
        is_shared = all(np.allclose(by_level[part], by_level[parts[0]]) for part in parts)
        for part, name in zip(parts, [""] if is_shared else self._dynamics.formulation.components, strict=False):
            if by_level[part].any():
                yield FittedCurve(
                    quantity, "length", ", ".join(filter(None, (label, name))), self._lengths[part], by_level[part]
                )

    def length_at_age(self) -> FittedCurve:
        """Return the mean length of the fish of each age, in a model that follows their ages."""
        ages = self._dynamics.ages()
        years = np.unique(np.concatenate(self._layout.comm.allgather(ages.years)))
        own_lengths = self._lengths[self._layout.slab, None]
        fish, centimetres = (
            self._layout.sum(
                np.bincount(np.searchsorted(years, ages.years), each.sum(axis=int(not ages.are_nodes)), len(years))
            )
            for each in (self._fish, self._fish * own_lengths)
        )
        return FittedCurve("length", "age", "", years[fish > 0], ratio(centimetres, fish)[fish > 0])


def _grown(rates: FittedCurve) -> FittedCurve:
    """Return the length against the years of growth from the smallest size, given a curve of growth in cm a year."""
    lengths = np.linspace(rates.x[0], rates.x[-1], 100)
    growth = np.interp(lengths, rates.x, rates.y)
    count = max(1, int(np.cumprod(growth > _SLOWEST * growth.max()).sum()))
    lengths, growth = lengths[:count], growth[:count]
    years = np.cumsum(np.diff(lengths) / (growth[1:] + growth[:-1]) * 2)
    return FittedCurve("length", "years of growth", rates.label, np.append(0.0, years), lengths)


def fitted_curves(fishery: Fishery, record: Record, parameters: ParameterValues) -> list[FittedCurve]:
    """Return the curves of growth, weight, maturity, mortality and selectivity in a record's period.

    A standard curve of recruitment follows from the `parameters`, which are without deviations. All ranks must call
    this.
    """
    means, dynamics, settings = _Means(fishery, record), fishery.dynamics, fishery.settings
    formulation = dynamics.formulation
    law = formulation.law
    if dynamics.has_ages:
        curves = [means.length_at_age()]
    else:
        growth = means.of_law(100 * YEAR * law["growth"]) if "growth" in law else None
        curves = list(map(_grown, means.curves("length", growth)))
    curves += means.curves("weight", means.of_law(law["weight"]))
    curves += means.curves("maturity", means.of_law(formulation.spawning_weight / (law["weight"] + 1e-30)))
    curves += means.curves("mortality", means.of_law(YEAR * law["mortality"]))
    for path in settings.gears():
        rate = means.of(record[GEARS].catchability[fishery.fleets.gears.numbers[path]])
        curves += means.curves("selectivity", ratio(rate, rate.max()), path.removeprefix("fleets."))
    if settings.recruitment and not (settings.thermal_recruits or (settings.laws and CURVE in settings.laws.replaced)):
        depletion = np.linspace(1e-9, 2, 101)
        relative = steepness_curve(depletion, parameters["recruitment.steepness"])
        curves.append(
            FittedCurve("recruitment", "depletion", "", depletion, YEAR * parameters["recruitment.unfished"] * relative)
        )
    return curves
