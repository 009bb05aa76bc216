"""The definitions of a stock's quantities, which runs, fits and projections all share.

- Spawning biomass (SSB) is the weight of the mature fish. A year's SSB is the mean over its periods' ends, weighted
  by their months, or else that at the start of `time.spawning_month`.
- B0 is the SSB of the year that would repeat for ever with the forcing of the case's first year and no fishing.
- Depletion, also called the dynamic ratio, is the SSB over the same year's SSB in a run without fishing.
- Fishing mortality is a year's catch, with any discards that die, over its mean biomass, unless
  `output.fishing_mortality` chooses another measure.

Spawning output is something else: the mature weight times fecundity, on which recruitment depends.
"""

from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.case.numerics import Time
from fe_fish.case.units import YEAR
from fe_fish.fem.small_products import amounts_by_node
from fe_fish.simulation.driver.records import STOCK, Record
from fe_fish.simulation.dynamics.base import Dynamics
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.fishing_rates import FishingRates
from fe_fish.simulation.stages.outputs import EXPOSURE, GEARS


class AnnualStock(NamedTuple):
    """A stock's quantities, each with one value per year. Those of an incomplete year are scaled to annual rates."""

    spawning_biomass: Array  # kg; zero in an incomplete year that lacks the case's spawning month
    biomass: Array  # kg, the mean over the periods' ends
    recruits: Array  # fish per year
    fishing_mortality: Array  # per year


class AnnualZones(NamedTuple):
    """The zones' parts of a stock's quantities, each with the shape (year, zone, ...)."""

    spawning_biomass: Array  # kg
    recruits: Array  # fish per year
    catch: Array  # (year, zone, fleet): the kg that were landed, however much of the year there is


def spawning_biomass(dynamics: Dynamics, record: Record) -> float:
    """Return the weight of the mature fish at a period's end, in kg.

    All ranks must call this, and each gets the total.
    """
    return _total(dynamics, dynamics.mature_weight(record), record.end[STOCK])


def share_of_ssb(time: Time, period: Period) -> float:
    """Return the weight of a period in its year's SSB: its share of the year, or 1 if it starts with the spawning."""
    return float(period.number == time.spawning_month) if time.spawning_month else period.months / 12


def counted_density(time: Time, record: Record) -> Array:
    """Return the density (level, node) by which a period adds to its year's SSB, times the period's `share_of_ssb`."""
    return share_of_ssb(time, record.period) * (record.start if time.spawning_month else record.end)[STOCK]


def part_of_ssb(dynamics: Dynamics, record: Record) -> float:
    """Return the kg that a period adds to its year's SSB. All ranks must call this, and each gets the total."""
    return _total(dynamics, dynamics.mature_weight(record), counted_density(dynamics.settings.time, record))


def zonal_part_of_ssb(dynamics: Dynamics, record: Record) -> Array:
    """Return the kg (zone,) that a period adds to each zone's part of its year's SSB. All ranks must call this."""
    if not dynamics.zones.names:
        return np.empty(0)
    density = counted_density(dynamics.settings.time, record)
    return dynamics.zones.summed(amounts_by_node(dynamics.stepper.scheme.mass, dynamics.mature_weight(record), density))


def _total(dynamics: Dynamics, weights: Array, density: Array) -> float:
    """Return the sum of some weights (level, node) over all the fish of a density between two periods.

    The weights are per fish. All ranks must call this.
    """
    return dynamics.layout.total(amounts_by_node(dynamics.stepper.scheme.mass, weights, density))


class StockAccounts:
    """Collects a stock's totals period by period, and gives its AnnualStock. All ranks must call `add` together."""

    def __init__(self, fishery: Fishery) -> None:
        self._dynamics = fishery.dynamics
        is_by_class = fishery.settings.output.fishing_mortality != "catch-over-biomass"
        self._rates = FishingRates(fishery) if is_by_class else None
        self._totals: list[Array] = []

    def add(self, record: Record, catch: float) -> None:
        """Add the next period, in which the fleets have killed a `catch` in kg."""
        dynamics, period = self._dynamics, record.period
        seconds = dynamics.seconds(period)
        totals = [
            part_of_ssb(dynamics, record),
            share_of_ssb(dynamics.settings.time, period),
            period.months * _total(dynamics, dynamics.whole_weight(record), record.end[STOCK]),
            period.months,
            float(dynamics.layout.sum(record.fish["recruits"])),
            seconds,
            catch,
            dynamics.layout.total(amounts_by_node(dynamics.mass, record[GEARS].weight, record[EXPOSURE])),
        ]
        by_class = seconds * self._rates.by_class(record).sum(axis=0) if self._rates else ()
        self._totals.append(np.array([*totals, *by_class]))

    def by_year(self, year_of_period: Array) -> AnnualStock:
        """Return the stock by year, given the index from 0 of the year of each of the latest periods.

        Earlier periods are left out.
        """
        latest = np.array(self._totals)[len(self._totals) - len(year_of_period) :]
        spawning, shares, biomass, months, recruits, seconds, catch, kg_seconds, *by_class = (
            np.bincount(year_of_period, column) for column in latest.T
        )
        fishing = self._rates.reported(np.array(by_class) / seconds) if self._rates else YEAR * ratio(catch, kg_seconds)
        return AnnualStock(ratio(spawning, shares), biomass / months, YEAR * recruits / seconds, fishing)


class ZoneAccounts:
    """Collects the totals of a stock's zones period by period, and gives its AnnualZones."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._totals: list[tuple[Any, ...]] = []

    def add(self, record: Record, landed: Array) -> None:
        """Add the next period, in which so many kg (fleet, cell) were `landed`. All ranks must call this."""
        dynamics, period = self._dynamics, record.period
        recruits = dynamics.zones.summed(record.recruits + np.zeros(dynamics.layout.shape[1]))
        of_stock = zonal_part_of_ssb(dynamics, record), recruits, dynamics.zones.of_cells @ landed.T
        self._totals.append((*of_stock, [share_of_ssb(dynamics.settings.time, period)], [dynamics.seconds(period)]))

    def by_year(self, year_of_period: Array) -> AnnualZones:
        """Return the zones by year, given the index from 0 of the year of each of the latest periods."""
        firsts = np.flatnonzero(np.diff(year_of_period, prepend=-1))
        latest = self._totals[len(self._totals) - len(year_of_period) :]
        spawning, recruits, catch, shares, seconds = (
            np.add.reduceat(each, firsts) for each in zip(*latest, strict=True)
        )
        return AnnualZones(ratio(spawning, shares), YEAR * recruits / seconds, catch)


def ratio(numerator: Array, denominator: Array | float) -> Array:
    """Return `numerator / denominator` elementwise, with zero wherever the denominator is not positive."""
    return numerator / np.where(np.asarray(denominator) > 0, denominator, np.inf)
