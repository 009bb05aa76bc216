"""The year that a regime of fishing comes to repeat, which may be that of an empty sea."""

import numpy as np

from fe_fish.advice.ledger import Ledger, ledger_of
from fe_fish.arrays import Array
from fe_fish.simulation.dynamics.base import ParameterValues
from fe_fish.simulation.simulator import Simulator

MOST_YEARS = 150
TOTALS = "spawning", "fishing_mortality", "catch"  # of a year


def settled_year(future: Simulator, parameters: ParameterValues, start: Array, tolerance: float) -> Ledger:
    """A year's totals once it repeats. When only the slowest mode is left, its geometric series is summed at once."""
    density = start
    total = future.layout.total
    before = None
    for _ in range(MOST_YEARS):
        ledger, year = ledger_of(future, future.march(future.months, density, parameters))
        weight = future.dynamics.stepper.scheme.mass * future.fleets.gears.at(year[-1].values).weight
        change = year[-1].end - density
        density = year[-1].end
        scale = max(total(weight * density), 0.01 * total(weight * start))  # so that a collapse can end
        if settled := total(weight * abs(change)) <= tolerance * scale:
            break
        if before is not None:
            ratio = total(weight * change * np.sign(before)) / total(weight * abs(before))
            if 0 < ratio < 0.98 and total(weight * abs(change - ratio * before)) < 0.1 * total(weight * abs(change)):
                density = np.maximum(density + ratio / (1 - ratio) * change, density / 10)
                before = None
                continue
        before = change
    return {name: ledger[name].sum() for name in TOTALS} | {"settled": np.array(settled)}
