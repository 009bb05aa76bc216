"""The driver of any fished model: from month to month with its fleets.

`month_tangent` and `month_adjoint` have the derivatives of a month.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.laws import START
from fe_fish.case.months import Month, months_from_start
from fe_fish.case.settings import FishedSettings
from fe_fish.errors import InputError, SolverError
from fe_fish.fem.forms.symbols import SPAWNING_OUTPUT
from fe_fish.fem.stepping.fixed_point import fixed_point
from fe_fish.fishing.fleets import Fleets, catches_of, read_landings
from fe_fish.fishing.gears import GearLaws
from fe_fish.fishing.harvest import AT_START, FleetCatch, Harvester
from fe_fish.fishing.ocean_grounds import Places
from fe_fish.fishing.quotas import Quotas
from fe_fish.fishing.regime import Regime
from fe_fish.meshing.ocean import Ocean
from fe_fish.parallel import on_root
from fe_fish.simulation.case import (
    Case,
    formulation_of,
    laws_of,
    model_of,
    parameters_of,
    settings_of,
    start_of,
    values_of,
)
from fe_fish.simulation.dynamics.base import Dynamics, MonthResult, ParameterValues, Setup
from fe_fish.simulation.output.clock import Clock
from fe_fish.simulation.stages.censuses import Censuses
from fe_fish.simulation.stages.systems import SystemCache
from fe_fish.simulation.stages.variations import Variations
from fe_fish.stopping import stop_if_asked


class Simulator:
    """A case, ready to advance: its model's `dynamics` and its `fleets`. `ocean` is its mesh, if it has one."""

    def __init__(
        self, case: Case, comm: MPI.Intracomm, ocean: Ocean | None, places: Places | None = None, revisits: bool = False
    ) -> None:
        """With `revisits` the months will be gone through many times, so that more of them is worth keeping."""
        self.settings = settings = settings_of(case, FishedSettings)
        self.case = case
        self.model = model_of(case)
        self.clock = Clock()
        self.months = months_from_start(settings.time, settings.time.months)
        spins_up = settings.spin_up.years or settings.spin_up.tolerance or settings.spin_up.equilibrium
        year = [replace(month, typical=True) for month in months_from_start(settings.time, 12)]
        unfished_year = [replace(month, fished=False, virgin=bool(settings.recruitment)) for month in year]
        self.unfished_year = unfished_year  # whose equilibrium gives B0
        self.spin_up_year = year if spins_up else []
        self.virgin_year = unfished_year if settings.recruitment else []  # which gives the unfished spawners
        repeated = {"fished": year, "unfished": unfished_year, None: []}
        self.equilibrium_year = repeated[settings.spin_up.equilibrium]  # the months that an equilibrium start repeats
        self.starts_virgin = self.equilibrium_year is self.virgin_year
        first_year = self.spin_up_year or self.virgin_year
        with self.clock.timing("compile"):
            self.formulation = formulation_of(case)
        landings = on_root(comm, lambda: read_landings(settings, [*first_year, *self.months]))
        setup = Setup(
            settings=settings,
            formulation=self.formulation,
            parameters=parameters_of(case),
            comm=comm,
            months=self.months,
            spin_up_year=first_year,
            landings=landings,
            clock=self.clock,
            ocean=ocean,
            places=places or Places(),
            start=start_of(case),
            replaces_start=START in laws_of(case),
            revisits=revisits,
        )
        assert self.model.dynamics is not None
        self.dynamics: Dynamics = self.model.dynamics(setup)
        self.layout = self.dynamics.layout
        self.grounds = self.dynamics.grounds
        gears = GearLaws(self.formulation, self.layout.shape[0])
        max_efforts = [settings.fleets[name].max_effort for name in gears.fleets]
        harvester = Harvester(
            gears, self.layout, self.dynamics.mass, self.grounds, max_efforts, self.dynamics.removal_cap
        )
        self.fleets = Fleets(list(settings.fleets), self.grounds, harvester, landings, revisits)
        self.rows = self.dynamics.rows | self.fleets.rows  # what became of each table's
        self.variations = Variations(setup, self.dynamics)
        self.censuses = Censuses(self.dynamics)
        self.systems = SystemCache(self.dynamics, self.fleets, self.variations, list(setup.parameters))
        self.parameters: dict[str, Any] = {**values_of(case), **self.variations.values}
        self.follow(self.fleets.regime, revisits)

    def spin_up_values(self) -> dict[str, Any]:
        """The parameters and deviations that hold before the first month, where a fit has fixed those; else none."""
        estimate = self.settings.estimate
        given = (estimate.spin_up_values or {}) if estimate.spin_up == "fixed" else {}
        if unknown := given.keys() - self.parameters.keys():
            raise InputError(f"estimate.spin_up_values: the case has no parameter '{min(unknown)}'")
        deviations = self.variations.deviations
        return {
            name: deviations[name].of(np.ravel(value).tolist()) if name in deviations else value
            for name, value in given.items()
        }

    def follow(self, regime: Regime, revisits: bool = True) -> None:
        """Let the fleets fish under a regime. With `revisits` the months will be gone through more than once."""
        self.fleets.regime = regime
        repeated = self.spin_up_year if self.settings.spin_up.years or not self.equilibrium_year else []
        self.systems.plan([*(self.virgin_year + self.equilibrium_year) * 2, *repeated * 2, *self.months], revisits)

    def values(self, month: Month, parameters: ParameterValues) -> dict[str, Any]:
        """The values in a month of all symbols that do not depend on the fish."""
        return self._values(month, self.variations.at(month, parameters), self.fleets.plan(month)[0])

    def _values(self, month: Month, parameters: ParameterValues, efforts: dict[str, Array]) -> dict[str, Any]:
        fields = self.dynamics.fields(month, self.fleets.regime.warming)
        return {**parameters, **fields, **self.fleets.effort_fields(efforts), **self.dynamics.geometry}

    def begin(self, month: Month, density: Array, parameters: ParameterValues, efforts: Any = None) -> MonthResult:
        """A month that starts with this density, and whose fleets have these `efforts` if not their planned ones."""
        holding = self.variations.at(month, parameters)
        values = self._values(month, holding, self.fleets.plan(month)[0] if efforts is None else efforts)
        return self.censuses.taken(MonthResult.begun(month, holding, values, density))

    def march(
        self, months: Sequence[Month], density: Array, parameters: ParameterValues, keep: bool = False
    ) -> Iterator[MonthResult]:
        """Simulate some months in turn from a density. With `keep` each result has what its derivatives need."""
        simulate = self._month_with_its_stock if self.formulation.depends_on_stock else self._month
        for month in months:
            stop_if_asked(self.layout.comm)
            with self.clock.timing("forcing"):
                efforts, quotas = self.fleets.plan(month)
                begun = self.begin(month, density, parameters, efforts)
            try:
                with self.clock.timing("solve"):
                    result = simulate(begun, quotas, keep)
            except SolverError as error:
                raise SolverError(f"in {month}, {error}") from None
            density = result.end
            yield result._replace(catches=self._catches(efforts, result))

    def _catches(self, efforts: dict[str, Array], result: MonthResult) -> dict[str, list[FleetCatch]]:
        found = catches_of(efforts, result.exposure, result.pulses)
        if fleets := [name for name in self.dynamics.counted_at_start if found[name][0].pulse is None]:
            counted = self.dynamics.counting_time(result.month) * result.start
            found |= {name: [FleetCatch(AT_START, efforts[name], counted)] for name in fleets}
        return found

    def _month(self, begun: MonthResult, quotas: Quotas | None, keep: bool) -> MonthResult:
        """The steps, between two pulses that each take half of any quotas; then the month's end."""
        dynamics = self.dynamics
        harvester = self.fleets.harvester
        values = dynamics.with_state(begun.values, begun.start)
        system = self.systems.system(begun.month, values)
        if not quotas:
            return dynamics.end_month(dynamics.step(system, begun._replace(values=values), keep), 0.0)
        half = dynamics.seconds(begun.month) / 2
        first = harvester.take(quotas, begun.start, values, half)
        result = dynamics.step(system, begun._replace(values=values, start=first.end), keep)
        last = harvester.take(quotas, result.end, values, half)
        fish = result.fish | {"catch": first.taken + last.taken}
        result = result._replace(start=begun.start, end=last.end, fish=fish, pulses=(first, last))
        pulses = result.pulses if dynamics.needs_pulse_mortality else ()
        return dynamics.end_month(result, sum(harvester.mortality(pulse)[0] for pulse in pulses))

    def _month_with_its_stock(self, begun: MonthResult, quotas: Quotas | None, keep: bool) -> MonthResult:
        """A month whose laws get its mean spawning output, which depends on them in turn."""
        dynamics = self.dynamics
        solver = self.settings.solver
        weights = self.layout.widths * dynamics.spawning_law(begun.values)[0]

        def with_stock(stock: Array) -> tuple[Array, MonthResult]:
            result = self._month(begun._replace(values={**begun.values, SPAWNING_OUTPUT: stock}), quotas, keep)
            return dynamics.pooled((weights * result.exposure).sum(axis=0)) / dynamics.seconds(begun.month), result

        at_start = dynamics.pooled((weights * begun.start).sum(axis=0))
        return fixed_point(with_stock, at_start, self.layout, solver.tolerance, solver.max_iterations, floor=0.0)

    def differentiated(self, wanted: Collection[str]) -> list[str]:
        """The symbols by which a month's laws must be differentiated, to get derivatives by the wanted ones."""
        stock = [SPAWNING_OUTPUT] if self.formulation.depends_on_stock else []
        own = [*self.variations.symbols(wanted), *self.censuses.symbols, *self.dynamics.state_symbols, *stock]
        return list(dict.fromkeys(own))
