"""What each tonne of catch costs the spawning stock, from one adjoint run, and the closure that follows from it.

The stock that counts is the mean of the projection's last year, with every fleet held at its last year's effort.
The tonne is taken in its place and calendar month in every year.
"""

import numpy as np

from fe_fish.advice.ledger import Ledger
from fe_fish.advice.measures import at_effort
from fe_fish.advice.study import Study, joined, march_through
from fe_fish.arrays import Array
from fe_fish.simulation.driver.chain import AdjointSweep
from fe_fish.simulation.driver.records import STOCK
from fe_fish.simulation.stages.outputs import CATCHES, EXPOSURE


def impact(study: Study) -> Ledger:
    """By fleet, calendar month and place: `impact`, in kg of spawners for each kg caught, and zero where the fleet
    can catch nothing; the `catch` of the last year; and the `gain` of spawners, to first order, were that forgone.
    """
    past = study.history(0, True)
    future = study.future()
    future.follow(at_effort(past.fishing.last_year))
    months = study.months_to_come(future, 0)
    fleets = list(future.settings.fleets)
    years = [months[first : first + 12] for first in range(0, len(months), 12)]
    starts = [past.end]

    def ends(year: int) -> list[Array]:
        return [record.end[STOCK] for record in march_through(future, years[year], starts[year])]

    for year in range(len(years) - 1):
        starts.append(ends(year)[-1])
    places = future.dynamics.grounds.output_zones()[1]
    harvester = future.fleets.harvester
    stepper = future.dynamics.stepper
    found = {name: np.zeros((len(fleets), 12, places.shape[0])) for name in ("impact", "catch", "gain")}
    by_density = np.zeros(future.layout.shape)
    symbols = [future.dynamics.grounds.effort_symbol.format(name) for name in fleets]
    adjoint = AdjointSweep(future.chain, symbols)
    for year in reversed(range(len(years))):  # each is run again for its months' starts, and each month for its steps
        for (month, parameters), start in reversed(list(zip(years[year], [starts[year], *ends(year)], strict=False))):
            (record,) = future.march([month], start, parameters, keep=True)
            is_last_year = year == len(years) - 1
            if is_last_year:
                by_density += stepper.owned * stepper.scheme.mass * future.dynamics.mature_weight(record) / 12
            by_start, by_symbols = adjoint.through(record, adjoint.weights({STOCK: by_density}))
            by_density = by_start[STOCK]
            for index, (fleet, symbol) in enumerate(zip(fleets, symbols, strict=True)):
                by_effort = future.layout.sum(future.dynamics.grounds.to_nodes.T @ by_symbols[symbol])
                effort = future.fleets.effort(month, fleet)
                yields = harvester.yields(record.values, fleet, record[EXPOSURE])
                # A kg takes more effort in a year with fewer fish, so each year's effect is over its own yield.
                when = (index, month.number - 1)
                yield_by_place = places @ yields
                found["impact"][when] += places @ by_effort / np.where(yield_by_place > 0, yield_by_place, np.inf)
                found["gain"][when] -= places @ (effort * by_effort)
                if is_last_year:
                    counted = harvester.yields(record.values, fleet, record[record[CATCHES][fleet][0].exposure])
                    found["catch"][when] = places @ (effort * counted)
    return found


def _filled(order: Array, catch: Array, loss: float) -> Array:
    """The share of each month and place that is closed, if they are taken in this order until the loss is reached."""
    ranked = catch.ravel()[order]
    closed = np.zeros(catch.size)
    left = loss * catch.sum() - (np.cumsum(ranked) - ranked)
    closed[order] = np.clip(left, 0, ranked) / np.where(ranked > 0, ranked, np.inf)
    return closed.reshape(catch.shape)


def best_closure(found: Ledger, loss: float) -> Array:
    """The share (month, place) to close for a `loss` of catch. The most gain a tonne goes first, which is optimal."""
    catch = found["catch"].sum(axis=0)
    gain = found["gain"].sum(axis=0)
    return _filled(np.argsort(-(gain / np.where(catch > 0, catch, np.inf)).ravel(), kind="stable"), catch, loss)


def random_closure(found: Ledger, loss: float, random: np.random.Generator) -> Array:
    """The share (month, place) to close for a `loss` of catch, chosen at random."""
    catch = found["catch"].sum(axis=0)
    return _filled(random.permutation(catch.size), catch, loss)


def with_closure(study: Study, closed: Array, draw: int = 0) -> Ledger:
    """The forward run, with the effort of all fleets removed from what is closed."""
    past = study.history(draw, True)
    future = study.future()
    allowed = 1 - (future.dynamics.grounds.output_zones()[1].T @ closed.T).T
    return joined(past.ledger, study.follow(future, at_effort(past.fishing.last_year, allowed), past.end, draw))
