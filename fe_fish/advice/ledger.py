"""What is kept of a run for advice: totals by month, and maps of its last year."""

from collections.abc import Iterable

import numpy as np

from fe_fish.arrays import Array
from fe_fish.simulation.accounts import catches, quota_accounts
from fe_fish.simulation.balance import audited
from fe_fish.simulation.dynamics import MonthResult
from fe_fish.simulation.simulator import Simulator

type Ledger = dict[str, Array]


def ledger_of(
    simulator: Simulator, results: Iterable[MonthResult], checks_start: bool = False
) -> tuple[Ledger, list[MonthResult]]:
    """The ledger of some months, and the last twelve of them.

    In kg: `spawning` and `biomass` at each month's end, `catch` and `shortfall` (month, fleet), and `spawning_map`,
    the last year's mean in each place.
    """
    harvester = simulator.fleets.harvester
    places = simulator.grounds.output_zones()[1]
    rows = []
    year = list[MonthResult]()
    for result in audited(simulator, results, checks_start):
        weight = harvester.gears.at(result.values).weight
        catch = np.array([cells.sum() for cells in catches(simulator, result).values()])
        amounts = (simulator.dynamics.spawning(result), weight)
        spawning, biomass = (
            simulator.layout.total(simulator.dynamics.stepper.scheme.mass * each * result.end) for each in amounts
        )
        rows.append((spawning, biomass, catch, quota_accounts(simulator, result, catch)["shortfall"]))
        year = [*year[-11:], result.without_operator()]
    ledger = dict(
        zip(("spawning", "biomass", "catch", "shortfall"), map(np.array, zip(*rows, strict=True)), strict=True)
    )
    mean = np.mean([simulator.dynamics.spawning(result) * result.end for result in year], axis=0)
    return ledger | {"spawning_map": places @ harvester.in_cells(mean)}, year


def by_year(ledger: Ledger) -> Ledger:
    """Means of stocks and sums of catches, over whole years counted back from the end."""

    def years(name: str) -> Array:
        values = ledger[name]
        return values[len(values) % 12 :].reshape(len(values) // 12, 12, *values.shape[1:])

    stocks = {name: years(name).mean(axis=1) for name in ("spawning", "biomass")}
    return ledger | stocks | {name: years(name).sum(axis=1) for name in ("catch", "shortfall")}
