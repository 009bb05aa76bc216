"""A case's own forcing field, changed by the anomalies of a climate model."""

import dataclasses
import math
from collections.abc import Callable, Hashable
from functools import cache

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.anomalies import Anomaly
from fe_fish.case.months import Month
from fe_fish.case.tables import Expected
from fe_fish.errors import InputError, blame
from fe_fish.io.grids.forcing import Field, GriddedField
from fe_fish.io.grids.sampling import SeaTest
from fe_fish.io.sphere import Bounds

_LARGEST_CHANGE = 15.0  # K; a file of changes of temperature that exceeds this holds the temperatures themselves


class ChangedField:
    """A field to which a climate model's change is applied. It is read as a GriddedField is."""

    def __init__(
        self,
        name: str,
        own: Field,
        expected: Expected,
        source: Anomaly,
        own_month: Callable[[Month], Month],
        window: tuple[Bounds, SeaTest],
    ) -> None:
        """Open the file of the entry `name`, around the bounds and the sea of the `window`.

        `own` is the case's field, whose values are `expected`. `own_month` gives the month in which that is read, for
        each month to come.
        """
        self._name, self._own, self._expected, self._source, self._own_month = name, own, expected, source, own_month
        self.unit = own.unit
        of_file = Expected(None if source.relative else own.unit, -math.inf, direction=expected.direction)
        if not source.base:  # a change can be zero, and has no offset between kelvins and degrees Celsius
            source = source.model_copy(update={"zero_is_land": bool(source.zero_is_land)})
            of_file = dataclasses.replace(of_file, is_change=True)
        with blame(name):
            if source.relative and (own.unit == "degC" or expected.direction):
                raise InputError("relative: a temperature or a current changes by a difference; remove this key")
            self._model = GriddedField(name, source, of_file, *window)
        self._mean = cache(self._mean_over)
        if source.base and self._model.time.repeats:
            raise InputError(
                f"{name}: the file is read as one year that repeats, so it has no change from a base period. Remove "
                "any `climatology`, or remove `base` if the file holds the changes themselves"
            )
        for key in ("base", "years"):
            if period := getattr(source, key):
                months = [Month(period[0], 1) + n for n in range(12 * (period[1] + 1 - period[0]))]
                self._require(months, f"change `{key}`, or list further files, such as the model's historical run")

    def _require(self, months: list[Month], cure: str) -> None:
        """Raise InputError, which ends with a `cure`, unless the model's file has all these months."""
        time = self._model.time
        if not time.repeats and (missing := [month for month in months if month not in time.months]):
            span = f"{min(time.months)} to {max(time.months)}"
            raise InputError(f"{self._name}: the file runs from {span} and has no record for {missing[0]}; {cure}")

    def at_nodes(self, nodes: Array, spacing: Array | None) -> None:
        """Make `read` return the values at the `nodes` (node, 2), and with a `spacing` their two slopes too."""
        self._rows = 1 if spacing is None else 3
        self._own.at_nodes(nodes, spacing)
        self._model.at_nodes(nodes, spacing)

    def key(self, month: Month) -> Hashable:
        """Return a key that is equal for months with the same values. A month that a file lacks is refused."""
        if not self._source.years:
            self._require([month], "lower projection.years, or give `years` to hold the mean change of one period")
        return self._own.key(self._own_month(month)), month.number, self._source.years or self._model.key(month)

    def _mean_over(self, years: tuple[int, int], number: int) -> Array:
        """Return the model's mean (row, node) in one calendar month, from the first to the last of some `years`."""
        return np.mean([self._model.read(Month(year, number)) for year in range(years[0], years[1] + 1)], axis=0)

    def read(self, month: Month) -> Array:
        """Return the changed field's values and slopes (row, node). Raises InputError if they are not credible."""
        source, own = self._source, self._own.read(self._own_month(month))[: self._rows]
        model = self._mean(source.years, month.number) if source.years else self._model.read(month)
        base = self._mean(source.base, month.number) if source.base else None
        with blame(f"{self._name} in {month}"):
            if source.relative:
                changed = _product(own, model if base is None else _product(model, _inverse(base)))
            else:
                change = model if base is None else model - base
                if self.unit == "degC" and (largest := abs(change[0]).max()) > _LARGEST_CHANGE:
                    raise InputError(
                        f"the change reaches {largest:.0f} K. If the file holds temperatures and not their changes, "
                        "give the years of a base period, such as base = [1995, 2014]"
                    )
                changed = own + change
                if self._expected.low == 0 and changed[0].min() < 0:
                    raise InputError("the change takes the field below zero; apply it as a ratio, with relative = true")
            self._expected.check(changed[0])
        return changed


def _product(one: Array, other: Array) -> Array:
    """Return the values and the slopes (row, node) of the product of two fields, given those of each."""
    return np.vstack([one[0] * other[0], one[1:] * other[0] + one[0] * other[1:]])


def _inverse(field: Array) -> Array:
    """Return the values and the slopes (row, node) of one over a field. Raises InputError unless that is positive."""
    if field[0].min() <= 0:
        raise InputError("the base period's mean is not above zero everywhere, so there is no ratio to it")
    return np.vstack([1 / field[0], -field[1:] / field[0] ** 2])
