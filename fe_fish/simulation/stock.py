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
from fe_fish.simulation.driver.records import STOCK, Record
from fe_fish.simulation.dynamics.base import Dynamics
from fe_fish.simulation.stages.outputs import EXPOSURE, GEARS


class PeriodTotals(NamedTuple):
    """A stock in one period, summed over the whole sea."""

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


def spawning_biomass(dynamics: Dynamics, record: Record) -> float:
    """Return the weight of the mature fish at a period's end, in kg."""
    return _total_at_end(dynamics, dynamics.mature_weight(record), record)


def _total_at_end(dynamics: Dynamics, weights: Array, record: Record) -> float:
    """Return the sum of some weights (level, node) over all the fish at a period's end."""
    return dynamics.layout.total(dynamics.stepper.scheme.mass * weights * record.end[STOCK])


def period_totals(dynamics: Dynamics, record: Record, catch: float) -> PeriodTotals:
    """Return the totals of a period in which the fleets have taken a `catch` of so many kg."""
    return PeriodTotals(
        spawning_biomass=spawning_biomass(dynamics, record),
        biomass=_total_at_end(dynamics, dynamics.whole_weight(record), record),
        biomass_over_time=dynamics.layout.total(dynamics.mass * record[GEARS].weight * record[EXPOSURE]),
        recruits=float(dynamics.layout.sum(record.fish["recruits"])),
        catch=catch,
        seconds=dynamics.seconds(record.period),
    )


def annual_stock(months: Sequence[PeriodTotals] | Array, year_of_month: Array) -> AnnualStock:
    """The stock by year, from its months' totals and the number, from 0, of each month's year."""
    spawning, biomass, over_time, recruits, catch, seconds = (
        np.bincount(year_of_month, column) for column in np.transpose(months)
    )
    count = np.bincount(year_of_month)
    return AnnualStock(spawning / count, biomass / count, YEAR * recruits / seconds, YEAR * ratio(catch, over_time))


def ratio(top: Array, bottom: Array | float) -> Array:
    """A quotient of two amounts, which is zero where there is nothing to divide by."""
    return top / np.where(np.asarray(bottom) > 0, bottom, np.inf)
