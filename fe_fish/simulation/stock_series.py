"""A stock year by year, in the terms of an assessment."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.case.units import YEAR
from fe_fish.fem.pointwise import Program, remembered_law
from fe_fish.fishing.regime import Regime
from fe_fish.models.recruitment import UNFISHED_SPAWNERS
from fe_fish.simulation.accounts import catches
from fe_fish.simulation.dynamics import ParameterValues
from fe_fish.simulation.equilibrium import EquilibriumSearch
from fe_fish.simulation.simulator import Simulator
from fe_fish.simulation.spin_up import spin_up
from fe_fish.simulation.unfished import virgin_search, with_unfished_spawners

SERIES = ("mature_biomass_t", "depletion", "recruits", "fishing_mortality")

_TOLERANCE = 1e-5  # of equilibria, whose differences must not be noise


class _Sums(NamedTuple):
    yearly: Array  # (sum, year): the months' mature kg, recruits, kg caught, the biomass's integral over time, seconds
    monthly: Array
    unfished: float


class Stocks(NamedTuple):
    """Some runs' stocks. Each array has a first axis of runs."""

    yearly: Array  # (run, series, year)
    monthly: Array  # (run, 1 + region, month): mature tonnes at each month's end, in all and in each region
    unfished: Array  # B0 in tonnes; NaN unless recruitment goes by the whole stock


class StockSeries:
    """The SERIES of a simulator's calendar `years`. With `fixed_start` the spin-up has the case's own parameters.

    Mature biomass is the mean over the months' ends, and depletion is that over what it would be without any fishing.
    Fishing mortality is the year's catch over its mean biomass. For a part of a year, it and the recruits are rates.
    """

    def __init__(self, simulator: Simulator, fixed_start: bool) -> None:
        self._simulator = simulator
        self._fixed_start = fixed_start
        self.years, self._year_of = np.unique([month.year for month in simulator.months], return_inverse=True)
        formulation = simulator.formulation
        mature = formulation.spawning if formulation.mature_weight is None else formulation.mature_weight
        self._mature = remembered_law(Program(formulation.equation.space, {0: mature}))
        self.regions = simulator.settings.region_names()
        self._in_regions = simulator.grounds.named(self.regions) if self.regions else None

    def __call__(self, sets: Sequence[ParameterValues]) -> Stocks:
        """A run for each set of parameters. The sets must be near each other."""
        simulator = self._simulator
        recorded = simulator.fleets.regime
        fished = self._runs(sets)
        simulator.follow(Regime())
        try:
            unfished = [run.yearly[0] for run in self._runs(sets)]
        finally:
            simulator.follow(recorded)
        months = np.bincount(self._year_of)
        sums = [run.yearly for run in fished]
        with np.errstate(invalid="ignore"):  # an empty sea has no ratios
            found = [
                (mature / months / 1e3, mature / without, YEAR * recruits / seconds, YEAR * catch / exposed)
                for (mature, recruits, catch, exposed, seconds), without in zip(sums, unfished, strict=True)
            ]
        return Stocks(
            np.nan_to_num(found).reshape(len(sets), len(SERIES), len(self.years)),
            np.array([run.monthly for run in fished]) / 1e3,
            np.array([run.unfished for run in fished]) / 1e3,
        )

    def _runs(self, sets: Sequence[ParameterValues]) -> list[_Sums]:
        """The `_sums` for each set of parameters, under the regime that holds."""
        simulator = self._simulator
        start, changes, _ = spin_up(simulator, simulator.parameters)
        months = simulator.spin_up_year * len(changes)  # as many for all sets, whatever the spin-up's tolerance
        virgin = near = None
        found = []
        for parameters in sets:
            if simulator.virgin_year:
                virgin = virgin.nearby(parameters) if virgin else virgin_search(simulator, parameters, _TOLERANCE)
                parameters = with_unfished_spawners(simulator, parameters, virgin.solve())
            if self._fixed_start:
                found.append(self._sums(start, parameters))
                continue
            if virgin and simulator.starts_virgin:
                density = virgin.density
            elif simulator.equilibrium_year:
                near = near.nearby(parameters) if near else EquilibriumSearch(simulator, parameters, _TOLERANCE)
                density = near.solve()
            else:
                density = self._after(simulator.dynamics.prelude, simulator.dynamics.initial(parameters), parameters)
            found.append(self._sums(self._after(months, density, parameters), parameters))
        return found

    def _after(self, months: Sequence[Month], density: Array, parameters: ParameterValues) -> Array:
        for result in self._simulator.march(months, density, parameters):
            density = result.end
        return density

    def _sums(self, start: Array, parameters: ParameterValues) -> _Sums:
        simulator = self._simulator
        dynamics = simulator.dynamics
        layout = simulator.layout
        rows = []
        regions = []
        for result in simulator.march(simulator.months, start, parameters):
            mature_density = dynamics.at_end(self._mature, result) * result.end
            mature = dynamics.stepper.scheme.mass * mature_density
            if self._in_regions is not None:
                regions.append(self._in_regions @ simulator.fleets.harvester.in_cells(mature_density))
            exposed = dynamics.mass * simulator.fleets.gears.at(result.values).weight * result.exposure
            is_fished = result.pulses or any(part.effort.any() for (part,) in result.catches.values())
            catch = sum(cells.sum() for cells in catches(simulator, result).values()) if is_fished else 0.0
            recruits = float(layout.sum(result.fish["recruits"]))
            rows.append((layout.total(mature), recruits, catch, layout.total(exposed), dynamics.seconds(result.month)))
        by_month = np.transpose(rows)
        yearly = np.array([np.bincount(self._year_of, column) for column in by_month])
        return _Sums(yearly, np.array([by_month[0], *np.transpose(regions)]), self._unfished(parameters))

    def _unfished(self, parameters: ParameterValues) -> float:
        recruitment = self._simulator.settings.recruitment
        is_pooled = recruitment and recruitment.spawners == "whole-stock"
        return float(parameters[UNFISHED_SPAWNERS].mean()) if is_pooled else np.nan
