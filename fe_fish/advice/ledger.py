"""The ledger of a run: its stock and its catches by year, and the maps of its last year."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from fe_fish.arrays import Array
from fe_fish.population.gear import DEAD
from fe_fish.simulation.driver.records import Record
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.output.accounts import catches, quota_accounts
from fe_fish.simulation.output.balance import Balance
from fe_fish.simulation.stock import StockAccounts, ZoneAccounts, counted_density

# A run's arrays by name, as a checkpoint can hold them. `simulation.stock` defines the first three.
#   spawning, biomass             (year) SSB and the mean biomass, in kg
#   fishing_mortality             (year) per year
#   catch, shortfall              (year, fleet) the kg that were caught, and those that were not there to take
#   zone_spawning, zone_recruits  (year, zone) each zone's SSB in kg, and its recruits
#   zone_catch                    (year, zone, fleet) in kg
#   spawning_map, catch_map       (place) the last year's SSB and catch in each place of the result, in kg
type Ledger = dict[str, Array]

ANNUAL_SERIES = (
    *("spawning", "biomass", "fishing_mortality", "catch", "shortfall"),
    *("zone_spawning", "zone_recruits", "zone_catch"),
)
MAPS = "spawning_map", "catch_map"


def ledger_of(fishery: Fishery, records: Iterable[Record], balance: Balance) -> tuple[Ledger, list[Record]]:
    """Return the ledger of some consecutive periods' records, and the records of the last year.

    The ledger has the ANNUAL_SERIES and the MAPS. Years are counted back from the last month, and any months before the
    first whole year are left out. Each month's fish are also counted into the `balance`. All ranks must call this.
    """
    accounts, zone_accounts, caught, missed = StockAccounts(fishery), ZoneAccounts(fishery.dynamics), [], []
    time = fishery.settings.time
    per_year = time.periods_per_year
    last_year, last_catches = deque[Record](maxlen=per_year), deque[Array](maxlen=per_year)
    for record in records:
        balance.count(record)
        landed = catches(fishery, record)
        caught.append(landed.sum(axis=1))
        missed.append(quota_accounts(fishery, record, caught[-1])["shortfall"])
        killed = catches(fishery, record, DEAD) if fishery.fleets.gears.has_discards else landed
        accounts.add(record, killed.sum())
        zone_accounts.add(record, landed)
        last_year.append(record)
        last_catches.append(landed.sum(axis=0))
    years, first = divmod(len(caught), per_year)
    year_of_period = np.arange(per_year * years) // per_year
    stock = accounts.by_year(year_of_period)
    catch, shortfall = (
        np.reshape(monthly[first:], (years, per_year, len(monthly[0]))).sum(axis=1) for monthly in (caught, missed)
    )
    mature = np.sum([fishery.dynamics.mature_weight(each) * counted_density(time, each) for each in last_year], axis=0)
    places = fishery.grounds.output_zones()[1]
    maps = places @ fishery.fleets.harvester.in_cells(mature), places @ sum(last_catches)
    series = stock.spawning_biomass, stock.biomass, stock.fishing_mortality, catch, shortfall
    arrays = *series, *zone_accounts.by_year(year_of_period), *maps
    return dict(zip((*ANNUAL_SERIES, *MAPS), arrays, strict=True)), list(last_year)


def joined(past: Ledger, future: Ledger) -> Ledger:
    """Return one ledger of a past and of the future that follows it.

    The annual series are put end to end. Its MAPS have the shape (2, place), for the last year of each. Any
    further keys of `past` are kept.
    """
    series = {name: np.concatenate([past[name], future[name]]) for name in ANNUAL_SERIES}
    return {**past, **series, **{name: np.array([past[name], future[name]]) for name in MAPS}}
