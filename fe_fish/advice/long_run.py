"""The year that a regime of fishing comes to repeat, which may be that of an empty sea."""

from contextlib import suppress

import numpy as np

from fe_fish.advice.ledger import Ledger, ledger_of
from fe_fish.arrays import Array
from fe_fish.simulation.driver.equilibrium import Equilibrium, NoEquilibrium
from fe_fish.simulation.driver.records import ParameterValues
from fe_fish.simulation.simulator import Simulator

TOTALS = "spawning", "fishing_mortality", "catch"  # of a year


def settled_year(future: Simulator, parameters: ParameterValues, start: Array, tolerance: float) -> Ledger:
    """Return the TOTALS of the year that repeats, and whether it has `settled`. The search begins from `start`."""
    given = future.chain, future.dynamics, future.periods, parameters, tolerance
    equilibrium = Equilibrium(*given, guess=lambda: start, may_be_empty=True)
    with suppress(NoEquilibrium):
        equilibrium.solve()
    ledger = ledger_of(future.fishery, equilibrium.records())[0]
    return {name: ledger[name].sum() for name in TOTALS} | {"settled": np.array(equilibrium.is_done)}
