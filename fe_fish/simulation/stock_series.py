"""A case's stock year by year, for sets of parameters that lie close together, as a fit's uncertainty needs."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import SolverError, warn
from fe_fish.fishing.regime import Regime
from fe_fish.population.gear import DEAD
from fe_fish.simulation.driver.records import STOCK, ParameterValues
from fe_fish.simulation.driver.start import Start
from fe_fish.simulation.nearby_b0 import NearbyB0
from fe_fish.simulation.output.accounts import catches
from fe_fish.simulation.simulator import Simulator
from fe_fish.simulation.stock import StockAccounts, ZoneAccounts, part_of_ssb, ratio, share_of_ssb, spawning_biomass

SERIES = ("mature_biomass_t", "b_over_b0", "depletion", "recruits", "fishing_mortality")
ZONE_SERIES = ("mature_biomass_t", "b_over_b0", "recruits")

_TOLERANCE = 1e-5  # of the equilibria: tight, so that differences between nearby parameters are not noise
_TOLERANCE_OF_B0 = 1e-3  # of a central B0 whose ratios to nearby ones are found apart
_STEP_TOLERANCE = 1e-6  # of the Picard iteration, shared between the steps of a period


class StockHistory(NamedTuple):
    """The stock of one set of parameters. See `simulation.stock` for the definitions."""

    yearly: Array  # (series, year), in the order of SERIES
    monthly: Array  # (1 + region, period): the spawning biomass in tonnes, in total and then in each region
    b0: Array  # tonnes; zero if the stock has no unfished equilibrium
    zonal: Array  # (quantity, zone, year): the ZONE_SERIES, and then each fleet's catch in tonnes


def zonal_series(spawning: Array, recruits: Array, catch: Array, b0: Array) -> Array:
    """Return the ZONE_SERIES and each fleet's catch in tonnes, as an array (quantity, zone, year).

    The arguments are the SSB and the recruits (year, zone), the catch (year, zone, fleet) and B0 (zone,), in kg.
    """
    return np.array([spawning / 1e3, ratio(spawning, b0), recruits, *np.moveaxis(catch, 2, 0) / 1e3]).swapaxes(1, 2)


class Series(Protocol):
    """Computes a model's StockHistory. Its lists label the axes of that."""

    years: Array
    regions: list[str]
    zones: list[str]
    fleets: list[str]

    def at(self, parameters: ParameterValues, is_near: bool = True) -> StockHistory:
        """Return the history of the stock with these parameters. `is_near` says that they are close to the fit's."""


class StockSeries:
    """Computes the StockHistory in a simulator's calendar `years`, for parameters that are near a central set."""

    def __init__(self, simulator: Simulator, centre: ParameterValues, fixed_start: bool) -> None:
        """Prepare for parameters near `centre`. With `fixed_start`, the spin-up keeps the case's own parameters."""
        self._simulator = simulator
        years, self._year_of = np.unique([period.year for period in simulator.periods], return_inverse=True)
        time = simulator.settings.time
        self._period_shares = np.array([share_of_ssb(time, period) for period in simulator.periods])
        self._ssb_shares = np.bincount(self._year_of, self._period_shares)
        self.years = years[self._ssb_shares > 0]  # a part of a year may lack the spawning month
        self.regions = simulator.settings.region_names()
        self.zones, self.fleets = simulator.dynamics.zones.names, list(simulator.settings.fleets)
        self._in_regions = simulator.dynamics.grounds.named(self.regions) if self.regions else None
        self._centre = simulator.start(centre, _TOLERANCE, fixed_start)
        self._never_fished_centre = self._centre.never_fished()
        self._start_needs_b0 = bool(simulator.settings.recruitment or simulator.settings.spin_up.equilibrium)
        self._nearby_b0 = NearbyB0(simulator, self._centre, _TOLERANCE_OF_B0, _TOLERANCE)

    def at(self, parameters: ParameterValues, is_near: bool = True) -> StockHistory:
        """Return the history of the stock with these parameters, from one run with fishing and one without.

        Each search for an equilibrium begins at the central parameters' one, so no result depends on earlier calls.
        Without an unfished equilibrium, B0 and the ratio to it are zero, with a warning. The time steps' tolerance is
        loosened to _STEP_TOLERANCE per period. Unless the parameters are marked by `is_near`, the small difference of
        their B0 from the central one may be inexact. All ranks must call this.
        """
        with self._simulator.loosened(_STEP_TOLERANCE):
            return self._history(parameters, is_near)

    def in_years(self, at_ends: Array) -> Array:
        """Return the SSB (..., year) that follows from that at the periods' ends (..., period).

        If fish spawn at the very start of the case, the first period's end stands for that instant.
        """
        periods = np.arange(len(self._year_of))
        counted = np.maximum(periods - 1, 0) if self._simulator.settings.time.spawning_month else periods
        shares = ratio(self._period_shares[:, None] * np.eye(len(self._ssb_shares))[self._year_of], self._ssb_shares)
        return at_ends[..., counted] @ shares[:, self._ssb_shares > 0]

    def _history(self, parameters: ParameterValues, is_near: bool) -> StockHistory:
        """Run the case with and without fishing at these parameters, and return the history of its stock."""
        simulator = self._simulator
        dynamics, fishery = simulator.dynamics, simulator.fishery
        start = self._centre.nearby(parameters)
        b0, *of_zones = self._b0_of(start, is_near) if self._has_b0 else np.zeros(1 + len(self.zones))
        accounts, zone_accounts, in_sea, in_regions = StockAccounts(fishery), ZoneAccounts(dynamics), [], []
        for record in simulator.run(start):
            killed = catches(fishery, record, DEAD)
            accounts.add(record, killed.sum())
            zone_accounts.add(record, catches(fishery, record) if fishery.fleets.gears.has_discards else killed)
            in_sea.append(spawning_biomass(dynamics, record))
            if self._in_regions is not None:
                mature = dynamics.mature_weight(record) * record.end[STOCK]
                in_regions.append(self._in_regions @ fishery.fleets.harvester.in_cells(mature))
        with self._without_fishing():
            near = self._never_fished_centre
            records = simulator.run(near if start is self._centre else start.never_fished(near))
            never_fished = np.bincount(self._year_of, [part_of_ssb(dynamics, record) for record in records])

        stock = accounts.by_year(self._year_of)
        spawning = stock.spawning_biomass
        depletion = ratio(spawning, ratio(never_fished, self._ssb_shares))
        yearly = spawning / 1e3, ratio(spawning, b0), depletion, stock.recruits, stock.fishing_mortality
        monthly = [in_sea, *np.transpose(in_regions)]
        zonal = zonal_series(*zone_accounts.by_year(self._year_of), np.array(of_zones))
        kept = self._ssb_shares > 0
        return StockHistory(np.array(yearly)[:, kept], np.array(monthly) / 1e3, np.array(b0 / 1e3), zonal[..., kept])

    def _b0_of(self, start: Start, is_near: bool = True) -> Array:
        """Return B0 in kg and the zones' parts of it for a start. Raises SolverError if it has no B0."""
        return start.unfished.b0_with_zones() if self._start_needs_b0 else self._nearby_b0.of(start, is_near)

    @cached_property
    def _has_b0(self) -> bool:
        """Whether the central parameters have an unfished equilibrium, which defines B0.

        If they have none, this gives a warning, or raises the SolverError if the case's start needs that equilibrium.
        """
        try:
            self._b0_of(self._centre)
        except SolverError as error:
            if self._start_needs_b0:
                raise
            warn(f"There is no B0, since without fishing {error}.")
            return False
        return True

    @contextmanager
    def _without_fishing(self) -> Iterator[None]:
        """Switch off all fishing for the duration of a `with` block.

        All ranks must call this.
        """
        recorded = self._simulator.fleets.regime
        self._simulator.follow(Regime())
        try:
            yield
        finally:
            self._simulator.follow(recorded)
