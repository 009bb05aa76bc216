"""The deviations of one varying parameter: which of them apply when and where, and how they are correlated."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from fe_fish.arrays import Array
from fe_fish.case.declare import Measure
from fe_fish.case.limits import MOST_DEVIATIONS, MOST_MONTHS, MOST_YEARS
from fe_fish.case.months import Month, Period
from fe_fish.case.varying import PERIODS, Varying
from fe_fish.errors import InputError, blame

_STIFFNESS_OF_ZERO_SUM = 1e4  # the precision of a sum that must be zero, over that of a free one


class PlaceMap(NamedTuple):
    """The places, such as regions or the knots of a map, at which a parameter has one deviation each."""

    at_nodes: sparse.csr_array  # (this rank's node, place): interpolates from the places to the nodes
    labels: dict[str, list[Any]]  # the places' coordinates by name, such as "region", or "lon" and "lat"
    precision: Callable[[], Array]  # returns the inverse of the deviations' correlation matrix


class Deviations(ABC):
    """How the parameter `name` deviates from its value, as its `table` of the case file declares.

    The deviations themselves are a vector of `count` numbers in `unit`, which methods take as an argument. `sd` is
    their standard deviation. They are added to the parameter on its `scale`, and `are_added` says if that is linear.
    """

    count: int

    def __init__(self, name: str, table: Varying, measure: Measure) -> None:
        """Read `sd` in the parameter's `measure`. Raise an InputError unless it is positive, and below 10 for logs."""
        self.name = name
        self.table = table
        self.scale = table.scale_for(measure)
        self.are_added = self.scale.name == "linear"
        self.unit = self.scale.measure_of_changes(measure).unit
        with blame("sd"):
            self.sd = (measure if self.are_added else Measure("1")).magnitude(table.sd, difference=True)
            if not 0 < self.sd < (np.inf if self.are_added else 10):
                raise InputError(f"must be above zero, and for a logarithm below 10, but is {table.sd}")

    @property
    def has_bias(self) -> bool:
        """Whether the deviations are stationary logarithms, whose factors average above 1 if they average 0."""
        return self.scale.name == "log" and self.table.correlation != 1 and self.table.bias != 0

    def bias_shares(self) -> Array | None:
        """Return the share (count,) of the bias correction that the case states for each deviation, if it does."""
        return None if self.table.bias is None else np.full(self.count, self.table.bias * self.has_bias)

    def prior_mean(self) -> Array:
        """Return the mean (count,) of the deviations' prior: any bias correction that the case states, or else zero."""
        shares = self.bias_shares()
        return np.zeros(self.count) if shares is None else -shares * self.sd**2 / 2

    def of(self, written: Sequence[float]) -> Array:
        """Return the vector of deviations from the `values` written in a case file, or else their `prior_mean`.

        An InputError is raised if their number is not `count`.
        """
        if len(written) not in (0, self.count):
            raise InputError(
                f"values: there are {self.count} deviations by {self.table.described}, but {len(written)} values"
            )
        return np.array(written, float) if len(written) else self.prior_mean()

    def entries(self, deviations: Array) -> dict[str, Any]:
        """Return the entries of the table `[varying.NAME]` that give these deviations."""
        return {"values": deviations.tolist()}

    def extended(self, first: Array) -> Array:
        """Return the whole vector of deviations, from the `first` ones, which are those of a case that ends earlier.

        By default the vector does not depend on the dates, so `first` itself is returned.
        """
        return first

    def continuing(self, past: Array) -> Array:
        """Return the deviations for a projection, given those of the `past`. By default they stay as they were."""
        return past

    def to_come(self, past: Array, count: int, shocks: Callable[[tuple[int, ...]], Array] | None) -> Array | None:
        """Return the last of the `past` deviations and `count` more, or None unless they form a series in time.

        The result is (1 + count), or (1 + count, place). The further ones are their expected values, unless there are
        `shocks`, which draws standard normal numbers of a shape.
        """
        return None

    @abstractmethod
    def key(self, period: Period) -> int | None:
        """Return the index of the deviation that applies in a period; None if none does, or if they vary by place."""

    def in_period(self, period: Period, deviations: Array) -> Any:
        """Return the deviation that applies in a period: a number, or an array by node if it varies by place.

        It is zero in a period to which none applies.
        """
        index = self.key(period)
        return 0.0 if index is None else float(deviations[index])

    def acts_in(self, period: Period, changes: Array) -> bool:
        """Whether these `changes` of the deviations have any effect in a period."""
        return bool(self.in_period(period, changes))

    def pull_back(self, period: Period, weight: Any) -> Array:
        """Return the derivative by all the deviations, given the derivative `weight` by the one of a period.

        This is the transpose of `in_period`.
        """
        by_deviations = np.zeros(self.count)
        if (index := self.key(period)) is not None:
            by_deviations[index] = weight
        return by_deviations

    @abstractmethod
    def precision(self) -> Array:
        """Return the inverse (count, count) of the deviations' covariance matrix, for a standard deviation of 1."""

    @abstractmethod
    def labels(self) -> dict[str, list[Any]]:
        """Return the time or the place of each deviation, as lists of coordinates by name, such as "month"."""


class InTime(Deviations):
    """One deviation for each year, quarter or month of the table's `years`, or that some `periods` cover.

    The deviations are a first-order autoregressive series, which is a random walk if the correlation is 1. A spin-up
    has none.
    """

    def __init__(self, name: str, table: Varying, measure: Measure, periods: Sequence[Period]) -> None:
        """Raise an InputError if the table's `years` begin after the last of the `periods`."""
        super().__init__(name, table, measure)
        first, last = (
            (Month(table.years[0], 1), Month(table.years[1], 12)) if table.years else (periods[0], periods[-1])
        )
        self._first = table.period_of(first)
        self.count = table.period_of(min(last, periods[-1])) - self._first + 1
        if not 0 < self.count <= MOST_MONTHS:
            raise InputError(f"years: they must begin by {periods[-1].year}, and at most {MOST_YEARS:,} years before")
        self._correlation = table.correlation
        self._ends_early = last < periods[-1]
        self._years = (self._first + np.arange(self.count)) * PERIODS[table.time_unit] // 12  # of each deviation

    def bias_shares(self) -> Array | None:
        """Return the share (count,) of the bias correction that the case states for each deviation, if it does."""
        shares = super().bias_shares()
        if shares is None or not self.table.bias_years:
            return shares
        none_until, full_from, full_until, none_from = self.table.bias_years
        rising = (self._years - none_until) / max(full_from - none_until, 1e-9)
        falling = 1 - (self._years - full_until) / max(none_from - full_until, 1e-9)
        return shares * np.clip(np.minimum(rising, falling), 0, 1)

    def of(self, written: Sequence[float]) -> Array:
        """Return the vector of deviations from the `values` written in a case file, which may cover other dates.

        Deviations after the last value are those expected from it, and those before the first value are zero.
        """
        if not len(written):
            return self.prior_mean()
        return self._from_series(self.table.first_period, written)

    def _from_series(self, first: int, written: Any) -> Array:
        """Return the case's deviations from a series, `written`, that begins in the interval numbered `first`.

        Intervals are the years, quarters or months since year 0. Deviations before the series are zero, and those after
        it decay from its last value by the correlation.
        """
        wanted = self._first - first + np.arange(self.count)
        nearest = np.clip(wanted, 0, len(written) - 1)
        return np.where(wanted < 0, 0.0, np.array(written)[nearest] * self._correlation ** abs(wanted - nearest))

    def entries(self, deviations: Array) -> dict[str, Any]:
        """Return the entries of `[varying.NAME]` that give these deviations: their "values", and their "start"."""
        return super().entries(deviations) | {"start": self.labels()["month"][0]}

    def extended(self, first: Array) -> Array:
        """Return all deviations from the `first` ones. Later ones decay from the last of those by the correlation."""
        return self._from_series(self._first, first)

    def continuing(self, past: Array) -> Array:
        """Return the long-run deviations after a `past`: the last value if that lasts, and otherwise zero."""
        return np.full(self.count, past[-1] if self._correlation == 1 or self.table.holds else 0.0)

    def to_come(self, past: Array, count: int, shocks: Callable[[tuple[int, ...]], Array] | None) -> Array:
        """Return the last of the `past` deviations (period, ...), and `count` more that continue the series.

        Without `shocks` they are the last times powers of the correlation. Drawn logarithms get a bias correction, so
        that their factors tend to a mean of 1, or keep the mean of a random walk.
        """
        if self.table.holds:
            return np.repeat(past[-1:], 1 + count, axis=0)
        rho = self._correlation
        step_sd = self.sd if rho == 1 else self.sd * np.sqrt(1 - rho**2)
        is_corrected = self.scale.name == "log" and self.table.bias != 0
        bias = -(self.sd**2) / 2 * (1 if rho == 1 else 1 - rho) if is_corrected else 0.0
        shape = count, *past.shape[1:]
        steps = bias + step_sd * shocks(shape) if shocks else np.zeros(shape)
        latest = 0 * past[-1] if self._ends_early else past[-1]
        return np.array(list(accumulate(steps, lambda last, step: rho * last + step, initial=latest)))

    def key(self, period: Period) -> int | None:
        """Return the index of a period's deviation, or None in a spin-up and outside the intervals that are covered."""
        index = self.table.period_of(period) - self._first
        index = min(index, self.count - 1) if self.table.holds else index
        return index if 0 <= index < self.count and not period.is_spin_up else None

    def precision(self) -> Array:
        """Return the inverse (count, count) of the series' covariance matrix, for a standard deviation of 1.

        For a random walk, which starts from zero, that is the standard deviation of one step. A sum that must be zero
        has a hundredth of the standard deviation that it would have had.
        """
        rho = self._correlation
        innovations = np.eye(self.count) - rho * np.eye(self.count, k=-1)
        innovations[1:] /= 1.0 if rho == 1 else np.sqrt(1 - rho**2)
        weights = np.ones(self.count)
        for first, last, weight in self.table.weights:
            weights[(self._years >= first) & (self._years <= last)] = weight
        precision = innovations.T @ (weights[:, None] * innovations)
        if span := self.table.zero_sum:
            is_summed = (self._years >= span[0]) & (self._years <= span[1])
            precision += _STIFFNESS_OF_ZERO_SUM * np.outer(is_summed, is_summed) / max(int(is_summed.sum()), 1)
        return precision

    def labels(self) -> dict[str, list[Any]]:
        """Return, under the key "month", the first month of each deviation's interval as text."""
        firsts = PERIODS[self.table.time_unit] * (self._first + np.arange(self.count))
        return {"month": [str(Month(0, 1) + index) for index in firsts.tolist()]}


class BySeason(Deviations):
    """One deviation for each calendar month, the same in every year. Their correlation wraps round the year."""

    count = 12

    def key(self, period: Period) -> int:
        """Return the index of a period's calendar month, from 0 for January. It applies in a spin-up too."""
        return period.number - 1

    def precision(self) -> Array:
        """Return the inverse (12, 12) of the correlation matrix of a first-order autoregression round the year."""
        rho = self.table.correlation
        apart = np.arange(12)
        return linalg.inv(linalg.circulant((rho**apart + rho ** (12 - apart)) / (1 + rho**12)))

    def labels(self) -> dict[str, list[Any]]:
        """Return, under the key "season", the numbers of the calendar months, from 1 to 12."""
        return {"season": list(range(1, 13))}


class ByPlace(Deviations):
    """One deviation for each of a model's `places`, the same at all times."""

    def __init__(self, name: str, table: Varying, measure: Measure, places: PlaceMap) -> None:
        super().__init__(name, table, measure)
        self._places = places
        self._from_nodes = sparse.csr_array(places.at_nodes.T)
        self.count = places.at_nodes.shape[1]

    def key(self, period: Period) -> None:
        """Return None, since the same deviations apply in every period."""
        return None

    def in_period(self, period: Period, deviations: Array) -> Array:
        """Return the deviations interpolated to this rank's nodes, which are the same in every period."""
        return self._places.at_nodes @ deviations

    def acts_in(self, period: Period, changes: Array) -> bool:
        """Return True, even for changes that are zero."""
        return True  # all ranks must agree, even if the changes miss this rank's nodes

    def pull_back(self, period: Period, weight: Any) -> Array:
        """Return this rank's share of the derivative (place) by the deviations, from `weight`, that by the nodes'."""
        return self._from_nodes @ weight

    def precision(self) -> Array:
        """Return the inverse (place, place) of the deviations' correlation matrix."""
        return self._places.precision()

    def labels(self) -> dict[str, list[Any]]:
        """Return the places' coordinates by name: "region", or "lon" and "lat"."""
        return self._places.labels


class ByPlaceAndTime(Deviations):
    """One deviation for each place in each period or season. The vector lists all places of one time, then of the next.

    Their correlation is that in time multiplied by that between the places.
    """

    def __init__(self, in_time: Deviations, by_place: ByPlace, measure: Measure) -> None:
        """Raise an InputError if there would be more than MOST_DEVIATIONS."""
        super().__init__(in_time.name, in_time.table, measure)
        self._in_time, self._by_place = in_time, by_place
        self.count = in_time.count * by_place.count
        if self.count > MOST_DEVIATIONS:
            raise InputError(
                f"there would be {self.count:,} deviations, over {MOST_DEVIATIONS:,}; widen `spacing`, or go by longer "
                "periods"
            )

    def _rows(self, deviations: Any) -> Array:
        """Return a vector of deviations as an array (time, place)."""
        return np.reshape(deviations, (-1, self._by_place.count))

    def _at_each_place(self, function: Callable[[Any], Array], deviations: Any) -> Array:
        """Return the vector of deviations that a function makes of each place's own series."""
        return np.apply_along_axis(function, 0, self._rows(deviations)).ravel()

    def of(self, written: Sequence[float]) -> Array:
        """Return the vector of deviations from the `values` written in a case file, which may cover other dates.

        An InputError is raised unless they have a number for each place at each of their times.
        """
        if len(written) % self._by_place.count:
            raise InputError(
                f"values: each time has {self._by_place.count} places, but there are {len(written)} values"
            )
        return self._at_each_place(self._in_time.of, written) if len(written) else np.zeros(self.count)

    def entries(self, deviations: Array) -> dict[str, Any]:
        return self._in_time.entries(deviations)

    def extended(self, first: Array) -> Array:
        return self._at_each_place(self._in_time.extended, first)

    def continuing(self, past: Array) -> Array:
        return self._at_each_place(self._in_time.continuing, past)

    def to_come(self, past: Array, count: int, shocks: Callable[[tuple[int, ...]], Array] | None) -> Array | None:
        """Return the last deviations (1 + count, place) and those to come, with shocks that are correlated in space."""
        if shocks is None:
            return self._in_time.to_come(self._rows(past), count, None)
        root = linalg.cholesky(linalg.inv(self._by_place.precision()))
        return self._in_time.to_come(self._rows(past), count, lambda shape: shocks(shape) @ root)

    def key(self, period: Period) -> int | None:
        """Return the index of the time whose deviations apply in a period, or None if none do."""
        return self._in_time.key(period)

    def _of_places(self, period: Period, deviations: Array) -> Array:
        """Return the deviations (place) that apply in a period, which are zero if none do."""
        index = self.key(period)
        return np.zeros(self._by_place.count) if index is None else self._rows(deviations)[index]

    def in_period(self, period: Period, deviations: Array) -> Array:
        """Return a period's deviations, interpolated to this rank's nodes."""
        return self._by_place.in_period(period, self._of_places(period, deviations))

    def acts_in(self, period: Period, changes: Array) -> bool:
        return bool(self._of_places(period, changes).any())

    def pull_back(self, period: Period, weight: Any) -> Array:
        """Return this rank's share of the derivative by all deviations, from that by a period's at the nodes."""
        by_deviations = np.zeros(self.count)
        if (index := self.key(period)) is not None:
            self._rows(by_deviations)[index] = self._by_place.pull_back(period, weight)
        return by_deviations

    def precision(self) -> Array:
        """Return the inverse (count, count) of the deviations' covariance matrix, for a standard deviation of 1."""
        return np.kron(self._in_time.precision(), self._by_place.precision())

    def labels(self) -> dict[str, list[Any]]:
        """Return each deviation's "month" or "season", and its "region" or its "lon" and "lat"."""
        times = {name: np.repeat(each, self._by_place.count).tolist() for name, each in self._in_time.labels().items()}
        return times | {name: list(each) * self._in_time.count for name, each in self._by_place.labels().items()}


def deviations_of(
    name: str, table: Varying, measure: Measure, periods: Sequence[Period], place_map: Callable[[Varying], PlaceMap]
) -> Deviations:
    """Return how the parameter `name`, of this `measure`, deviates over some `periods`, as its `table` declares.

    `place_map` gives the model's places for the table.
    """
    if not table.time_unit:
        return ByPlace(name, table, measure, place_map(table))
    in_time = BySeason(name, table, measure) if table.time_unit == "season" else InTime(name, table, measure, periods)
    if not table.has_places:
        return in_time
    return ByPlaceAndTime(in_time, ByPlace(name, table, measure, place_map(table)), measure)
