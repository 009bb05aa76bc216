"""What is kept of a run for advice: its stock and its catches by year, and a map of its last year."""

from collections.abc import Iterable

import numpy as np

from fe_fish.arrays import Array
from fe_fish.simulation.dynamics.base import MonthResult
from fe_fish.simulation.output.accounts import catches, quota_accounts
from fe_fish.simulation.output.balance import audited
from fe_fish.simulation.simulator import Simulator
from fe_fish.simulation.stock import annual_stock, month_totals

type Ledger = dict[str, Array]

SERIES = "spawning", "biomass", "fishing_mortality", "catch", "shortfall"  # the keys of a ledger that go by year


def ledger_of(
    simulator: Simulator, results: Iterable[MonthResult], checks_start: bool = False
) -> tuple[Ledger, list[MonthResult]]:
    """The ledger of the whole years of some months, counted back from the end, and the last twelve months.

    It has `spawning`, `biomass` and `fishing_mortality` as `simulation.stock` defines them, `catch` and `shortfall`
    (year, fleet), and `spawning_map`, the last year's spawning biomass in each place. Weights are in kg.
    """
    totals, caught, missed = [], [], []
    year = list[MonthResult]()
    for result in audited(simulator, results, checks_start):
        caught.append(np.array([cells.sum() for cells in catches(simulator, result).values()]))
        missed.append(quota_accounts(simulator, result, caught[-1])["shortfall"])
        totals.append(month_totals(simulator, result, caught[-1].sum()))
        year = [*year[-11:], result.without_operator()]
    years, first = divmod(len(totals), 12)
    stock = annual_stock(totals[first:], np.arange(12 * years) // 12)
    catch, shortfall = (np.reshape(each[first:], (years, 12, len(each[0]))).sum(axis=1) for each in (caught, missed))
    mature = np.mean([simulator.dynamics.mature_weight(result) * result.end for result in year], axis=0)
    spawning_map = simulator.grounds.output_zones()[1] @ simulator.fleets.harvester.in_cells(mature)
    series = stock.spawning_biomass, stock.biomass, stock.fishing_mortality, catch, shortfall
    return dict(zip(SERIES, series, strict=True)) | {"spawning_map": spawning_map}, year
