"""A case's stock year by year, for sets of parameters that are near each other."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.errors import SolverError, warn
from fe_fish.fishing.regime import Regime
from fe_fish.simulation.dynamics.base import ParameterValues
from fe_fish.simulation.equilibrium import EquilibriumSearch
from fe_fish.simulation.output.accounts import catches
from fe_fish.simulation.simulator import Simulator
from fe_fish.simulation.spin_up import SpunUp, spin_up
from fe_fish.simulation.stock import annual_stock, month_totals, ratio, spawning_biomass, unfished_spawning_biomass
from fe_fish.simulation.unfished import unfished_search, with_unfished_spawners

SERIES = ("mature_biomass_t", "b_over_b0", "depletion", "recruits", "fishing_mortality")

_TOLERANCE = 1e-5  # of equilibria, whose differences must not be noise


class StockHistory(NamedTuple):
    """The stock of one set of parameters. See `simulation.stock` for the definitions."""

    yearly: Array  # (series, year): the SERIES
    monthly: Array  # (1 + region, month): the spawning biomass in tonnes, in all and in each region
    b0: Array  # tonnes; zero if the stock has no unfished equilibrium


class StockSeries:
    """The stock in a simulator's calendar `years`. With `fixed_start`, the spin-up has the case's own parameters."""

    def __init__(self, simulator: Simulator, fixed_start: bool) -> None:
        self._simulator = simulator
        self._fixed_start = fixed_start
        self.years, self._year_of = np.unique([month.year for month in simulator.months], return_inverse=True)
        self.regions = simulator.settings.region_names()
        self._in_regions = simulator.grounds.named(self.regions) if self.regions else None
        self._searches: dict[bool, EquilibriumSearch | None] = {}  # at the centre, by whether they are fished
        self._own_spin_ups: dict[bool, SpunUp] = {}  # with the case's parameters, by whether they are fished

    def __call__(self, parameters: ParameterValues, centre: ParameterValues) -> StockHistory:
        """The stock of some parameters, from one run with fishing and one without.

        Equilibria are sought from those of the `centre`, which must be the same in every call. So no result depends on
        the calls before it.
        """
        simulator = self._simulator
        unfished = self._equilibrium(False, parameters, centre)
        b0 = 0.0 if unfished is None else unfished_spawning_biomass(simulator, parameters, unfished)
        start: Array | None = unfished
        if simulator.virgin_year and unfished is not None:
            parameters = with_unfished_spawners(simulator, parameters, unfished)
        if simulator.settings.spin_up.equilibrium == "fished" and not self._fixed_start:
            start = self._equilibrium(True, parameters, centre)

        months, in_regions = [], []
        for result in simulator.march(simulator.months, self._first_density(True, start, parameters), parameters):
            is_fished = result.pulses or any(part.effort.any() for (part,) in result.catches.values())
            catch = sum(cells.sum() for cells in catches(simulator, result).values()) if is_fished else 0.0
            months.append(month_totals(simulator, result, catch))
            if self._in_regions is not None:
                mature = simulator.dynamics.mature_weight(result) * result.end
                in_regions.append(self._in_regions @ simulator.fleets.harvester.in_cells(mature))
        with self._without_fishing():
            results = simulator.march(simulator.months, self._first_density(False, unfished, parameters), parameters)
            never_fished = np.bincount(self._year_of, [spawning_biomass(simulator, result) for result in results])

        stock = annual_stock(months, self._year_of)
        spawning = stock.spawning_biomass
        depletion = ratio(spawning, never_fished / np.bincount(self._year_of))
        yearly = spawning / 1e3, ratio(spawning, b0), depletion, stock.recruits, stock.fishing_mortality
        monthly = [[month.spawning_biomass for month in months], *np.transpose(in_regions)]
        return StockHistory(np.array(yearly), np.array(monthly) / 1e3, np.array(b0 / 1e3))

    @contextmanager
    def _without_fishing(self) -> Iterator[None]:
        recorded = self._simulator.fleets.regime
        self._simulator.follow(Regime())
        try:
            yield
        finally:
            self._simulator.follow(recorded)

    def _equilibrium(self, is_fished: bool, parameters: ParameterValues, centre: ParameterValues) -> Array | None:
        """The density at the start of the year that repeats. None if there is none, and only B0 would need it."""
        if is_fished not in self._searches:
            self._searches[is_fished] = self._fished_search(centre) if is_fished else self._unfished_search(centre)
        search = self._searches[is_fished]
        if search is None:
            return None
        is_centre = all(np.array_equal(parameters[name], value) for name, value in centre.items())
        return search.density if is_centre else search.nearby(parameters).solve()

    def _unfished_search(self, centre: ParameterValues) -> EquilibriumSearch | None:
        simulator = self._simulator
        search = unfished_search(simulator, centre, _TOLERANCE)
        try:
            search.solve()
        except SolverError as error:
            if simulator.virgin_year or simulator.equilibrium_year:
                raise
            warn(f"There is no B0, since without fishing {error}.")
            return None
        return search

    def _fished_search(self, centre: ParameterValues) -> EquilibriumSearch:
        simulator = self._simulator
        unfished = self._searches[False]
        assert unfished is not None
        parameters = with_unfished_spawners(simulator, centre, unfished.density) if simulator.virgin_year else centre
        search = EquilibriumSearch(simulator, parameters, _TOLERANCE)
        search.begin_at(unfished.density)
        search.solve()
        return search

    def _first_density(self, is_fished: bool, equilibrium: Array | None, parameters: ParameterValues) -> Array:
        """The density at the start of the first month, under the regime that holds."""
        simulator = self._simulator
        plan = simulator.settings.spin_up
        if self._fixed_start:
            return self._own_spin_up(is_fished).density
        if plan.equilibrium and equilibrium is not None:
            return self._after(simulator.spin_up_year * plan.years, equilibrium, parameters)
        years = len(self._own_spin_up(is_fished).changes) if plan.tolerance else plan.years  # as many for every set
        months = [*simulator.dynamics.prelude, *simulator.spin_up_year * years]
        return self._after(months, simulator.dynamics.initial(parameters), parameters)

    def _own_spin_up(self, is_fished: bool) -> SpunUp:
        if is_fished not in self._own_spin_ups:
            self._own_spin_ups[is_fished] = spin_up(self._simulator, self._simulator.parameters)
        return self._own_spin_ups[is_fished]

    def _after(self, months: Sequence[Month], density: Array, parameters: ParameterValues) -> Array:
        for result in self._simulator.march(months, density, parameters):
            density = result.end
        return density
