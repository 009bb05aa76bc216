"""The annual totals of a stock at equilibrium with its fishing. The driver's `Equilibrium` does the search."""

from contextlib import suppress

import numpy as np

from fe_fish.advice.ledger import ledger_of
from fe_fish.arrays import Array
from fe_fish.simulation.driver.chain import Chain
from fe_fish.simulation.driver.equilibrium import Equilibrium, NoEquilibrium
from fe_fish.simulation.driver.records import ParameterValues
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.output.balance import Balance

TOTALS = "spawning", "fishing_mortality", "catch"  # the mean spawning biomass in kg, F per year, and kg caught a year

type YearTotals = dict[str, Array]  # the TOTALS of one year by name, each a single number


def sought_equilibrium(
    chain: Chain, fishery: Fishery, parameters: ParameterValues, guess: Array | Equilibrium, tolerance: float
) -> Equilibrium:
    """Search for the year that would repeat for ever under the fleets' present regime, and return the search.

    The fishery's periods must be that one year. The `guess` is a density, or an earlier search with other parameters.
    The stock may die out, and the search is not done if it ran out of years before its error reached `tolerance`.
    Neither raises an error. `tolerance` is relative, and `chain` simulates a period. All ranks must call this.
    """
    near = guess if isinstance(guess, Equilibrium) else None
    density = guess.density if isinstance(guess, Equilibrium) else guess
    year = fishery.periods
    equilibrium = Equilibrium(chain, fishery.dynamics, year, parameters, tolerance, lambda: density, True, near)
    with suppress(NoEquilibrium):
        equilibrium.solve()
    return equilibrium


def equilibrium_totals(fishery: Fishery, equilibrium: Equilibrium) -> YearTotals:
    """Return the totals of the year that a search has ended with, and as "settled" whether that search is done.

    They are the mean "spawning" biomass and the "catch" in kg, and the "fishing_mortality" per year. The year is run
    once more, so the fleets must still follow the search's regime, and all ranks must call this. It warns if the fish
    do not balance.
    """
    balance = Balance(fishery.dynamics)
    ledger = ledger_of(fishery, equilibrium.records(), balance)[0]
    balance.warn()
    return {name: ledger[name].sum() for name in TOTALS} | {"settled": np.array(equilibrium.is_done)}
