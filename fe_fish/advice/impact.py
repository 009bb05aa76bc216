"""The impact map: what catch in each place and month costs the spawning stock, and the closure that it suggests.

The cost is the change in the mean spawning biomass of the projection's last year, with every fleet held at its last
year's effort. The catch is taken in the same place and calendar month of every projected year. In a case with seasons,
those take the place of the months.
"""

import itertools

import numpy as np

from fe_fish.advice.ledger import Ledger, joined
from fe_fish.advice.measures import at_effort
from fe_fish.advice.study import Study, march_through
from fe_fish.arrays import Array
from fe_fish.simulation.driver.chain import AdjointSweep
from fe_fish.simulation.driver.records import STOCK
from fe_fish.simulation.output.totals import spawner_totals
from fe_fish.simulation.stages.outputs import CATCHES, EXPOSURE
from fe_fish.simulation.stock import share_of_ssb

# Arrays of shape (fleet, calendar month, place) by name, as a checkpoint can hold them.
#   impact   the change in spawning biomass for each kg caught, in kg; zero where the fleet can catch nothing
#   catch    the catch of the last projected year, in kg
#   gain     the gain in spawning biomass in kg, to first order, if the fleet did not fish there in any year
type ImpactMaps = dict[str, Array]


def impact_maps(study: Study) -> ImpactMaps:
    """Return the maps of impact, catch and gain for the case's own parameters, from one adjoint run.

    Each has the shape (fleet, calendar month, place), with the fleets at their last year's effort. "impact" is the
    change in the last projected year's mean spawning biomass for each kg caught there every year. "catch" is that
    year's catch in kg, and "gain" the kg of spawners gained, to first order, by never fishing there. All ranks of the
    study must call this. Here `by_x` is the derivative by x of the last projected year's mean spawning biomass.
    """
    past = study.history(0, fished=True)
    future = study.future()
    future.follow(at_effort(past.fishing.last_year))
    months = study.months_to_come(future, 0)
    fleets = list(future.settings.fleets)
    firsts = list(future.settings.time.season_lengths())
    years = list(itertools.batched(months, len(firsts)))
    starts = [past.end]

    def ends(year: int) -> list[Array]:
        """Return the density at the end of each month of one projected year, which is counted from 0."""
        return [record.end[STOCK] for record in march_through(future.chain, years[year], starts[year])]

    for year in range(len(years) - 1):
        starts.append(ends(year)[-1])
    places = future.dynamics.grounds.output_zones()[1]
    harvester = future.fleets.harvester
    spawners = spawner_totals(future.dynamics)
    maps = {name: np.zeros((len(fleets), len(firsts), places.shape[0])) for name in ("impact", "catch", "gain")}
    by_density = np.zeros(future.layout.shape)
    symbols = [future.dynamics.grounds.effort_symbol.format(name) for name in fleets]
    adjoint = AdjointSweep(future.chain, symbols)
    # To save memory, each year is run again to find its months' starts, and then each month to find its steps.
    for year in reversed(range(len(years))):
        for (month, parameters), start in reversed(list(zip(years[year], [starts[year], *ends(year)], strict=False))):
            (record,) = future.march([month], start, parameters, keep=True)
            is_last_year = year == len(years) - 1
            weights = adjoint.weights({STOCK: by_density})
            if is_last_year:
                spawners.pull_back(record, np.array([share_of_ssb(future.settings.time, month)]), weights)
            by_start, by_symbols = adjoint.through(record, weights)
            by_density = by_start[STOCK]
            for index, (fleet, symbol) in enumerate(zip(fleets, symbols, strict=True)):
                by_effort = future.layout.sum(future.dynamics.grounds.to_nodes.T @ by_symbols[symbol])
                effort = future.fleets.effort(month, fleet)
                yields = harvester.yields(record.values, fleet, record[EXPOSURE])
                # A kg takes more effort in a year with fewer fish, so each year's effect is over its own yield.
                fleet_and_month = (index, firsts.index(month.number))
                yield_by_place = places @ yields
                maps["impact"][fleet_and_month] += (
                    places @ by_effort / np.where(yield_by_place > 0, yield_by_place, np.inf)
                )
                maps["gain"][fleet_and_month] -= places @ (effort * by_effort)
                if is_last_year:
                    counted = harvester.yields(record.values, fleet, record[record[CATCHES][fleet][0].exposure])
                    maps["catch"][fleet_and_month] = places @ (effort * counted)
    return maps


def _closed_in_order(order: Array, catch: Array, loss: float) -> Array:
    """Return the share (calendar month, place) that is closed if entries of `catch` are closed in a given order.

    `order` has indices into the flattened `catch`. Closing stops, part of the way through an entry, once what is closed
    holds the share `loss` of the total catch. An entry with no catch stays open.
    """
    ranked = catch.ravel()[order]
    closed = np.zeros(catch.size)
    still_to_close = loss * catch.sum() - (np.cumsum(ranked) - ranked)
    closed[order] = np.clip(still_to_close, 0, ranked) / np.where(ranked > 0, ranked, np.inf)
    return closed.reshape(catch.shape)


def best_closure(maps: ImpactMaps, loss: float) -> Array:
    """Return the share (calendar month, place) to close that gains the most spawning biomass, to first order.

    `maps` comes from `impact_maps`. Places and months are closed in order of their gain for each kg of catch, until
    they hold the share `loss` of the total catch.
    """
    catch = maps["catch"].sum(axis=0)
    gain = maps["gain"].sum(axis=0)
    return _closed_in_order(
        np.argsort(-(gain / np.where(catch > 0, catch, np.inf)).ravel(), kind="stable"), catch, loss
    )


def random_closure(maps: ImpactMaps, loss: float, random: np.random.Generator) -> Array:
    """Return the share (calendar month, place) to close, in random order, that holds the share `loss` of the catch.

    The result is the fraction of each place and month that is closed: 0 or 1, except in the last one that is chosen.
    """
    catch = maps["catch"].sum(axis=0)
    return _closed_in_order(random.permutation(catch.size), catch, loss)


def run_with_closure(study: Study, closed: Array, draw: int = 0) -> Ledger:
    """Return the ledger of one draw's past, and of a future at the last year's effort with a closure.

    `closed` is the share (calendar month, place) of every fleet's effort that is removed. A ledger holds a run's annual
    series by name, and draw 0 has the case's own parameters. All ranks of the study must call this.
    """
    past = study.history(draw, fished=True)
    future = study.future()
    allowed = 1 - (future.dynamics.grounds.output_zones()[1].T @ closed.T).T
    return joined(past.ledger, study.run_future(future, at_effort(past.fishing.last_year, allowed), past.end, draw))
