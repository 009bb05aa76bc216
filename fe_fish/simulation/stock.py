"""The definitions of a stock's quantities, which runs, fits and projections all share.

- Spawning biomass (SSB) is the weight of the mature fish. That of a year is the mean over its months' ends.
- B0 is the SSB of the year that would repeat for ever with the forcing of the case's first year and no fishing.
- Depletion, also called the dynamic ratio, is the SSB over that of the same year in a run that was never fished.
- Fishing mortality is a year's catch over its mean biomass.

Spawning output is something else: the mature weight times fecundity, on which recruitment depends.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.units import YEAR
from fe_fish.simulation.dynamics.base import MonthResult, ParameterValues
from fe_fish.simulation.simulator import Simulator


class MonthTotals(NamedTuple):
    """A stock in one month, summed over the whole sea."""

    spawning_biomass: float  # kg, at the month's end
    biomass: float  # kg, at the month's end
    biomass_over_time: float  # the integral over the month, in kg s
    recruits: float  # fish
    catch: float  # kg
    seconds: float


class AnnualStock(NamedTuple):
    """A stock year by year. For a part of a year, the recruits and the fishing mortality are rates."""

    spawning_biomass: Array  # kg
    biomass: Array  # kg, the mean over the months' ends
    recruits: Array  # fish a year
    fishing_mortality: Array  # a year


def spawning_biomass(simulator: Simulator, result: MonthResult) -> float:
    """The weight of the mature fish at a month's end, in kg."""
    return _total_at_end(simulator, simulator.dynamics.mature_weight(result), result)


def _total_at_end(simulator: Simulator, weights: Array, result: MonthResult) -> float:
    return simulator.layout.total(simulator.dynamics.stepper.scheme.mass * weights * result.end)


def month_totals(simulator: Simulator, result: MonthResult, catch: float) -> MonthTotals:
    """The totals of a month in which the fleets have taken a `catch` of so many kg."""
    dynamics = simulator.dynamics
    weight = simulator.fleets.gears.at(result.values).weight
    return MonthTotals(
        spawning_biomass=spawning_biomass(simulator, result),
        biomass=_total_at_end(simulator, dynamics.whole_weight(result), result),
        biomass_over_time=simulator.layout.total(dynamics.mass * weight * result.exposure),
        recruits=float(simulator.layout.sum(result.fish["recruits"])),
        catch=catch,
        seconds=dynamics.seconds(result.month),
    )


def annual_stock(months: Sequence[MonthTotals] | Array, year_of_month: Array) -> AnnualStock:
    """The stock by year, from its months' totals and the number, from 0, of each month's year."""
    spawning, biomass, over_time, recruits, catch, seconds = (
        np.bincount(year_of_month, column) for column in np.transpose(months)
    )
    count = np.bincount(year_of_month)
    return AnnualStock(spawning / count, biomass / count, YEAR * recruits / seconds, YEAR * ratio(catch, over_time))


def unfished_spawning_biomass(simulator: Simulator, parameters: ParameterValues, unfished: Array) -> float:
    """B0 in kg, given the density at the start of the `unfished` year that repeats."""
    months = simulator.march(simulator.unfished_year, unfished, parameters)
    return float(np.mean([spawning_biomass(simulator, result) for result in months]))


def ratio(top: Array, bottom: Array | float) -> Array:
    """A quotient of two amounts, which is zero where there is nothing to divide by."""
    return top / np.where(np.asarray(bottom) > 0, bottom, np.inf)
