"""The definitions of a stock's quantities, which runs, fits and projections all share.

- Spawning biomass (SSB) is the weight of the mature fish. A year's SSB is the mean over its periods' ends.
- B0 is the SSB of the year that would repeat for ever with the forcing of the case's first year and no fishing.
- Depletion, also called the dynamic ratio, is the SSB over the same year's SSB in a run without fishing.
- Fishing mortality is a year's catch, with any discards that die, over its mean biomass.

Spawning output is something else: the mature weight times fecundity, on which recruitment depends.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.units import YEAR
from fe_fish.fem.small_products import amounts_by_node
from fe_fish.simulation.driver.records import STOCK, Record
from fe_fish.simulation.dynamics.base import Dynamics
from fe_fish.simulation.stages.outputs import EXPOSURE, GEARS


class PeriodTotals(NamedTuple):
    """A stock in one period, summed over the whole sea."""

    spawning_biomass: float  # kg, at the period's end
    biomass: float  # kg, at the period's end
    biomass_over_time: float  # the integral over the period, in kg s
    recruits: float  # fish
    catch: float  # kg
    seconds: float  # the period's length


class AnnualStock(NamedTuple):
    """A stock's quantities, each with one value per year. Those of an incomplete year are scaled to annual rates."""

    spawning_biomass: Array  # kg, the mean over the periods' ends
    biomass: Array  # kg, the mean over the periods' ends
    recruits: Array  # fish per year
    fishing_mortality: Array  # per year


def spawning_biomass(dynamics: Dynamics, record: Record) -> float:
    """Return the weight of the mature fish at a period's end, in kg.

    All ranks must call this, and each gets the total.
    """
    return _total_at_end(dynamics, dynamics.mature_weight(record), record)


def _total_at_end(dynamics: Dynamics, weights: Array, record: Record) -> float:
    """Return the sum of some weights (level, node) over all the fish at a period's end.

    The weights are per fish. All ranks must call this.
    """
    return dynamics.layout.total(amounts_by_node(dynamics.stepper.scheme.mass, weights, record.end[STOCK]))


def period_totals(dynamics: Dynamics, record: Record, catch: float) -> PeriodTotals:
    """Return the stock's totals in the period of a `record`, in which the fleets have killed a `catch` in kg.

    All ranks must call this.
    """
    return PeriodTotals(
        spawning_biomass=spawning_biomass(dynamics, record),
        biomass=_total_at_end(dynamics, dynamics.whole_weight(record), record),
        biomass_over_time=dynamics.layout.total(amounts_by_node(dynamics.mass, record[GEARS].weight, record[EXPOSURE])),
        recruits=float(dynamics.layout.sum(record.fish["recruits"])),
        catch=catch,
        seconds=dynamics.seconds(record.period),
    )


def annual_stock(periods: Sequence[PeriodTotals] | Array, year_of_period: Array) -> AnnualStock:
    """Return the stock by year, from the totals of its periods and the index, from 0, of each period's year.

    `periods` may also be an array (period, field of PeriodTotals). Biomasses are means over a year's periods, and
    recruits and fishing mortality are annual rates.
    """
    spawning, biomass, over_time, recruits, catch, seconds = (
        np.bincount(year_of_period, column) for column in np.transpose(periods)
    )
    count = np.bincount(year_of_period)
    return AnnualStock(spawning / count, biomass / count, YEAR * recruits / seconds, YEAR * ratio(catch, over_time))


def ratio(numerator: Array, denominator: Array | float) -> Array:
    """Return `numerator / denominator` elementwise, with zero wherever the denominator is not positive."""
    return numerator / np.where(np.asarray(denominator) > 0, denominator, np.inf)
