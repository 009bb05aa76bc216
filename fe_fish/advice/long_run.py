"""The annual totals of a stock at equilibrium with its fishing. The driver's `Equilibrium` does the search."""

from contextlib import suppress

import numpy as np

from fe_fish.advice.ledger import ledger_of
from fe_fish.arrays import Array
from fe_fish.simulation.driver.chain import Chain
from fe_fish.simulation.driver.equilibrium import Equilibrium, NoEquilibrium
from fe_fish.simulation.driver.records import ParameterValues
from fe_fish.simulation.fishery import Fishery

TOTALS = "spawning", "fishing_mortality", "catch"  # the mean spawning biomass in kg, F per year, and kg caught a year

type YearTotals = dict[str, Array]  # the TOTALS of one year by name, each a single number


def equilibrium_totals(
    chain: Chain, fishery: Fishery, parameters: ParameterValues, guess: Array, tolerance: float
) -> YearTotals:
    """Return the totals of the year that would repeat for ever under the fleets' present regime.

    The fishery's periods must be that one year. The search begins from the density `guess`, and the totals are zero if
    the stock dies out. The further entry "settled" is false if the search ran out of years before its relative error
    reached `tolerance`.
    """
    equilibrium = Equilibrium(
        chain, fishery.dynamics, fishery.periods, parameters, tolerance, guess=lambda: guess, may_be_empty=True
    )
    with suppress(NoEquilibrium):
        equilibrium.solve()
    ledger = ledger_of(fishery, equilibrium.records())[0]
    return {name: ledger[name].sum() for name in TOTALS} | {"settled": np.array(equilibrium.is_done)}
