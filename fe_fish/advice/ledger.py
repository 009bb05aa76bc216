"""The ledger of a run: its stock and its catches by year, and a map of its last year's spawning biomass."""

from collections.abc import Iterable

import numpy as np

from fe_fish.arrays import Array
from fe_fish.population.gear import DEAD
from fe_fish.simulation.driver.records import Record
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.output.accounts import catches, quota_accounts
from fe_fish.simulation.output.balance import Balance
from fe_fish.simulation.stock import StockAccounts, counted_density

# A run's arrays by name, as a checkpoint can hold them. `simulation.stock` defines the first three.
#   spawning, biomass    (year) SSB and the mean biomass, in kg
#   fishing_mortality    (year) per year
#   catch, shortfall     (year, fleet) the kg that were caught, and those that were not there to take
#   spawning_map         (place) the last year's SSB in each place of the result, in kg
type Ledger = dict[str, Array]

ANNUAL_SERIES = "spawning", "biomass", "fishing_mortality", "catch", "shortfall"  # a ledger's keys that go by year


def ledger_of(fishery: Fishery, records: Iterable[Record], balance: Balance) -> tuple[Ledger, list[Record]]:
    """Return the ledger of some consecutive periods' records, and the records of the last year.

    The ledger has by year the "spawning" biomass, the mean "biomass", the "fishing_mortality" per year, and by year and
    fleet the "catch" and the "shortfall" that was not there to take. Its "spawning_map" (place) is the last year's
    spawning biomass. Weights are in kg. Years are counted back from the last month, and any months before the first
    whole year are left out. Each month's fish are also counted into the `balance`. All ranks must call this.
    """
    accounts, caught, missed = StockAccounts(fishery), [], []
    time = fishery.settings.time
    per_year = time.periods_per_year
    last_year = list[Record]()
    for record in records:
        balance.count(record)
        caught.append(catches(fishery, record).sum(axis=1))
        missed.append(quota_accounts(fishery, record, caught[-1])["shortfall"])
        killed = catches(fishery, record, DEAD) if fishery.fleets.gears.has_discards else caught[-1]
        accounts.add(record, killed.sum())
        last_year = [*last_year, record][-per_year:]
    years, first = divmod(len(caught), per_year)
    stock = accounts.by_year(np.arange(per_year * years) // per_year)
    catch, shortfall = (
        np.reshape(monthly[first:], (years, per_year, len(monthly[0]))).sum(axis=1) for monthly in (caught, missed)
    )
    mature = np.sum([fishery.dynamics.mature_weight(each) * counted_density(time, each) for each in last_year], axis=0)
    spawning_map = fishery.grounds.output_zones()[1] @ fishery.fleets.harvester.in_cells(mature)
    series = stock.spawning_biomass, stock.biomass, stock.fishing_mortality, catch, shortfall
    return dict(zip(ANNUAL_SERIES, series, strict=True)) | {"spawning_map": spawning_map}, last_year


def joined(past: Ledger, future: Ledger) -> Ledger:
    """Return one ledger of a past and of the future that follows it.

    The annual series are put end to end. Its `spawning_map` has the shape (2, place), for the last year of each. Any
    further keys of `past` are kept.
    """
    series = {name: np.concatenate([past[name], future[name]]) for name in ANNUAL_SERIES}
    return {**past, **series, "spawning_map": np.array([past["spawning_map"], future["spawning_map"]])}
