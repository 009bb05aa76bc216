"""What is kept of a run for advice: totals by month, and maps of its last year."""

from collections.abc import Iterable

import numpy as np

from fe_fish.arrays import Array
from fe_fish.simulation.accounts import audited, quota_accounts
from fe_fish.simulation.marching import Passage, Simulator

type Ledger = dict[str, Array]


def catches(simulator: Simulator, passage: Passage) -> dict[str, Array]:
    """Each fleet's kg in each cell."""
    harvester = simulator.harvester
    law, found = harvester.laws(passage.values), {}
    for name in simulator.settings.fleets:
        takings = simulator.takings(passage, name)
        found[name] = np.sum(
            [effort * harvester.yields(law, name, exposure) for _, effort, exposure in takings], axis=0
        )
    return found


def ledger_of(simulator: Simulator, passages: Iterable[Passage]) -> tuple[Ledger, list[Passage]]:
    """Also gives the last twelve months.

    In kg: `spawning` and `biomass` at each month's end, `catch` and `shortfall` (month, fleet), and `spawning_map`,
    the last year's mean in each place.
    """
    harvester, places, rows, year = simulator.harvester, simulator.output_zones()[1], [], list[Passage]()
    for passage in audited(simulator, passages):
        weight = harvester.laws(passage.values)["weight"]
        catch = np.array([cells.sum() for cells in catches(simulator, passage).values()])
        amounts = (simulator.spawning(passage), weight)
        spawning, biomass = (simulator.layout.total(simulator.volumes * each * passage.end) for each in amounts)
        rows.append((spawning, biomass, catch, quota_accounts(simulator, passage, catch)["shortfall"]))
        year = [*year[-11:], passage.slim()]
    ledger = dict(
        zip(("spawning", "biomass", "catch", "shortfall"), map(np.array, zip(*rows, strict=True)), strict=True)
    )
    mean = np.mean([simulator.spawning(passage) * passage.end for passage in year], axis=0)
    return ledger | {"spawning_map": places @ harvester.in_cells(mean)}, year


def by_year(ledger: Ledger) -> Ledger:
    """Means of stocks and sums of catches, over whole years counted back from the end."""

    def years(name: str) -> Array:
        values = ledger[name]
        return values[len(values) % 12 :].reshape(len(values) // 12, 12, *values.shape[1:])

    stocks = {name: years(name).mean(axis=1) for name in ("spawning", "biomass")}
    return ledger | stocks | {name: years(name).sum(axis=1) for name in ("catch", "shortfall")}
