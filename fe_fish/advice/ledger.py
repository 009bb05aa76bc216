"""What is kept of a run for advice: its stock and its catches by year, and a map of its last year."""

from collections.abc import Iterable

import numpy as np

from fe_fish.arrays import Array
from fe_fish.simulation.driver.records import STOCK, Record
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.output.accounts import catches, quota_accounts
from fe_fish.simulation.output.balance import Balance
from fe_fish.simulation.stock import annual_stock, period_totals

type Ledger = dict[str, Array]

SERIES = "spawning", "biomass", "fishing_mortality", "catch", "shortfall"  # the keys of a ledger that go by year


def ledger_of(fishery: Fishery, records: Iterable[Record], checks_start: bool = False) -> tuple[Ledger, list[Record]]:
    """The ledger of the whole years of some months, counted back from the end, and the last twelve months.

    It has `spawning`, `biomass` and `fishing_mortality` as `simulation.stock` defines them, `catch` and `shortfall`
    (year, fleet), and `spawning_map`, the last year's spawning biomass in each place. Weights are in kg.
    """
    totals, caught, missed = [], [], []
    year = list[Record]()
    balance = Balance(fishery.dynamics, checks_start)
    for record in records:
        balance.count(record)
        caught.append(catches(fishery, record).sum(axis=1))
        missed.append(quota_accounts(fishery, record, caught[-1])["shortfall"])
        totals.append(period_totals(fishery.dynamics, record, caught[-1].sum()))
        year = [*year[-11:], record]
    balance.warn()
    years, first = divmod(len(totals), 12)
    stock = annual_stock(totals[first:], np.arange(12 * years) // 12)
    catch, shortfall = (np.reshape(each[first:], (years, 12, len(each[0]))).sum(axis=1) for each in (caught, missed))
    mature = np.mean([fishery.dynamics.mature_weight(record) * record.end[STOCK] for record in year], axis=0)
    spawning_map = fishery.grounds.output_zones()[1] @ fishery.fleets.harvester.in_cells(mature)
    series = stock.spawning_biomass, stock.biomass, stock.fishing_mortality, catch, shortfall
    return dict(zip(SERIES, series, strict=True)) | {"spawning_map": spawning_map}, year
