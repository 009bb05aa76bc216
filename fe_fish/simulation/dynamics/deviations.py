"""The deviations of one varying parameter: which of them hold when and where, and how they are correlated."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from fe_fish.arrays import Array
from fe_fish.case.declare import Measure
from fe_fish.case.months import Month, Period
from fe_fish.case.varying import PERIODS, Varying
from fe_fish.errors import InputError, blame


class PlaceMap(NamedTuple):
    """The places that a model gives deviations to."""

    at_nodes: sparse.csr_array  # (this rank's node, place)
    labels: dict[str, list[Any]]  # of the places, by what they say
    precision: Callable[[], Array]  # the inverse of their correlation matrix


def are_added(how: Measure) -> bool:
    """Whether the deviations of a parameter with this measure are added to it. Else they are logarithms of factors."""
    return max(how.above, how.at_least) < 0


class Deviations(ABC):
    """Those of the parameter `name`, which has the measure `how`. They are `count` numbers in `unit`."""

    count: int

    def __init__(self, name: str, table: Varying, how: Measure) -> None:
        self.name = name
        self.table = table
        self.are_added = are_added(how)
        self.unit = how.unit.replace("degC", "K") if self.are_added else "1"
        with blame("sd"):
            self.sd = (how if self.are_added else Measure("1")).magnitude(table.sd, difference=True)
            if not 0 < self.sd < (np.inf if self.are_added else 10):
                raise InputError(f"must be above zero, and for a logarithm below 10, but is {table.sd}")

    @property
    def has_bias(self) -> bool:
        """Whether their factors have a mean, which is then above 1 if that of the deviations is 0."""
        return not self.are_added and self.table.correlation != 1

    def of(self, written: Sequence[float]) -> Array:
        """The deviations, from values as the table has them."""
        if len(written) not in (0, self.count):
            raise InputError(f"values: there are {self.count} deviations by {self.table.by}, but {len(written)} values")
        return np.array(written, float) if len(written) else np.zeros(self.count)

    def entries(self, deviations: Array) -> dict[str, Any]:
        """The entries of the table that give these deviations."""
        return {"values": deviations.tolist()}

    def extended(self, first: Array) -> Array:
        """All deviations, from those of a case that ends earlier."""
        return first

    def continuing(self, past: Array) -> Array:
        """The deviations of a future that follows a past with those."""
        return past

    @abstractmethod
    def key(self, month: Period) -> int | None:
        """Equal for months that have the same deviation."""

    def in_month(self, month: Period, deviations: Array) -> Any:
        """The one that holds in a month, or those at the nodes."""
        index = self.key(month)
        return 0.0 if index is None else float(deviations[index])

    def acts_in(self, month: Period, changes: Array) -> bool:
        """Whether these changes of the deviations reach a month."""
        return bool(self.in_month(month, changes))

    def pull_back(self, month: Period, weight: Any) -> Array:
        """The transpose of `in_month`."""
        found = np.zeros(self.count)
        if (index := self.key(month)) is not None:
            found[index] = weight
        return found

    @abstractmethod
    def precision(self) -> Array:
        """The inverse of their covariance matrix for an sd of 1."""

    @abstractmethod
    def labels(self) -> dict[str, list[Any]]:
        """When or where each holds."""


class InTime(Deviations):
    """One for each year, quarter or month of some `months`. A spin-up has none."""

    def __init__(self, name: str, table: Varying, how: Measure, months: Sequence[Period]) -> None:
        super().__init__(name, table, how)
        self._first = table.period_of(months[0])
        self.count = table.period_of(months[-1]) - self._first + 1
        self._correlation = table.correlation

    def of(self, written: Sequence[float]) -> Array:
        """Periods after the last value get what is to be expected from it, and those before the first get none."""
        if not len(written):
            return np.zeros(self.count)
        return self._from_period(self.table.first_period, written)

    def _from_period(self, first: int, written: Any) -> Array:
        wanted = self._first - first + np.arange(self.count)
        nearest = np.clip(wanted, 0, len(written) - 1)
        return np.where(wanted < 0, 0.0, np.array(written)[nearest] * self._correlation ** abs(wanted - nearest))

    def entries(self, deviations: Array) -> dict[str, Any]:
        return super().entries(deviations) | {"start": self.labels()["month"][0]}

    def extended(self, first: Array) -> Array:
        return self._from_period(self._first, first)

    def continuing(self, past: Array) -> Array:
        """The deviations of the long run: a random walk stays where it has got to, and all others return to zero."""
        return np.full(self.count, past[-1] if self._correlation == 1 else 0.0)

    def expected_after(self, past: Array, count: int) -> Array:
        """The `count` deviations that are expected after the `past` ones: the last, times powers of the correlation."""
        return past[-1] * self._correlation ** np.arange(1, count + 1)

    def drawn_after(self, past: Array, count: int, random: np.random.Generator) -> Array:
        """Draw `count` deviations after the `past` ones. Their factors tend to a mean of 1, or keep a random walk's."""
        rho = self._correlation
        step_sd = self.sd if rho == 1 else self.sd * np.sqrt(1 - rho**2)
        bias = 0.0 if self.are_added else -(self.sd**2) / 2 * (1 if rho == 1 else 1 - rho)
        steps = random.normal(bias, step_sd, count)
        return np.array(list(accumulate(steps, lambda last, step: rho * last + step, initial=past[-1]))[1:])

    def key(self, month: Period) -> int | None:
        index = self.table.period_of(month) - self._first
        return index if 0 <= index < self.count and not month.is_spin_up else None

    def precision(self) -> Array:
        rho = self._correlation
        innovations = np.eye(self.count) - rho * np.eye(self.count, k=-1)
        innovations[1:] /= 1.0 if rho == 1 else np.sqrt(1 - rho**2)
        return innovations.T @ innovations

    def labels(self) -> dict[str, list[Any]]:
        firsts = PERIODS[self.table.by] * (self._first + np.arange(self.count))
        return {"month": [str(Month(0, 1) + index) for index in firsts.tolist()]}


class BySeason(Deviations):
    """One for each calendar month."""

    count = 12

    def key(self, month: Period) -> int:
        return month.number - 1

    def precision(self) -> Array:
        rho = self.table.correlation
        apart = np.arange(12)
        return linalg.inv(linalg.circulant((rho**apart + rho ** (12 - apart)) / (1 + rho**12)))

    def labels(self) -> dict[str, list[Any]]:
        return {"season": list(range(1, 13))}


class ByPlace(Deviations):
    """One for each of a model's `places`."""

    def __init__(self, name: str, table: Varying, how: Measure, places: PlaceMap) -> None:
        super().__init__(name, table, how)
        self._places = places
        self._from_nodes = sparse.csr_array(places.at_nodes.T)
        self.count = places.at_nodes.shape[1]

    def key(self, month: Period) -> None:
        return None

    def in_month(self, month: Period, deviations: Array) -> Array:
        return self._places.at_nodes @ deviations

    def acts_in(self, month: Period, changes: Array) -> bool:
        return True  # on some rank, if not on this one

    def pull_back(self, month: Period, weight: Any) -> Array:
        return self._from_nodes @ weight

    def precision(self) -> Array:
        return self._places.precision()

    def labels(self) -> dict[str, list[Any]]:
        return self._places.labels
