"""The driver of any fished model: from month to month with its fleets, forward and back."""

import dataclasses
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.months import Month, months_from_start
from fe_fish.errors import SolverError
from fe_fish.fem.fixed_point import fixed_point
from fe_fish.fem.pointwise import added
from fe_fish.fem.symbols import STOCK
from fe_fish.fishing.fleets import Fleets, read_landings
from fe_fish.fishing.harvest import Harvester
from fe_fish.fishing.ocean_grounds import Places
from fe_fish.fishing.regime import Regime
from fe_fish.meshing.ocean import Ocean
from fe_fish.models.formulation import START
from fe_fish.models.settings import Fished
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
from fe_fish.simulation.clock import Clock
from fe_fish.simulation.dynamics import Dynamics, MonthResult, ParameterValues, Setup
from fe_fish.simulation.systems import SystemCache
from fe_fish.stopping import stop_if_asked


@dataclass(eq=False)
class MonthWeights:
    """The derivatives of a functional by what a month gives, from which the month's adjoint starts."""

    end: Array
    # By the `pulse` of a FleetCatch, which is None for the month's own exposure.
    exposures: dict[int | None, Any] = field(default_factory=lambda: defaultdict(float))
    efforts: dict[int, dict[str, Any]] = field(default_factory=lambda: defaultdict(lambda: defaultdict(float)))
    values: dict[str, Any] = field(default_factory=dict)  # by the symbols that `Simulator.differentiated` lists


class Simulator:
    """A case, ready to advance: its model's `dynamics` and its `fleets`. `ocean` is its mesh, if it has one."""

    def __init__(self, case: Case, comm: MPI.Intracomm, ocean: Ocean | None, places: Places | None = None) -> None:
        self.settings = settings = settings_of(case, Fished)
        self.model = model_of(case)
        self.clock = Clock()
        self.parameters = values_of(case)
        self.months = months_from_start(settings.time, settings.time.months)
        spins_up = settings.spin_up.years or settings.spin_up.tolerance
        self.spin_up_year = months_from_start(settings.time, 12 if spins_up else 0)
        with self.clock.timing("compile"):
            self.formulation = formulation_of(case)
        landings = on_root(comm, lambda: read_landings(settings, [*self.spin_up_year, *self.months]))
        setup = Setup(
            settings=settings,
            formulation=self.formulation,
            parameters=parameters_of(case),
            comm=comm,
            months=self.months,
            spin_up_year=self.spin_up_year,
            landings=landings,
            clock=self.clock,
            ocean=ocean,
            places=places or Places(),
            start=start_of(case),
            replaces_start=START in laws_of(case),
        )
        assert self.model.dynamics is not None
        self.dynamics: Dynamics = self.model.dynamics(setup)
        self.layout = self.dynamics.layout
        self.grounds = self.dynamics.grounds
        harvester = Harvester(self.formulation, self.layout, self.dynamics.mass, self.grounds)
        self.fleets = Fleets(list(settings.fleets), self.grounds, harvester, landings)
        self.rows = self.dynamics.rows | self.fleets.rows  # what became of each table's
        self.systems = SystemCache(self.dynamics, self.fleets, list(self.parameters))
        self.follow(self.fleets.regime, revisits=False)

    def follow(self, regime: Regime, revisits: bool = True) -> None:
        """Let the fleets fish under a regime. With `revisits` the months will be gone through more than once."""
        self.fleets.regime = regime
        self.systems.plan([*self.spin_up_year, *self.spin_up_year, *self.months], revisits)

    def values(self, month: Month, parameters: ParameterValues) -> dict[str, Any]:
        """The values in a month of all symbols that do not depend on the fish."""
        with self.clock.timing("forcing"):
            fields = self.dynamics.fields(month, self.fleets.regime.warming)
            return {**parameters, **fields, **self.fleets.effort_fields(month), **self.dynamics.geometry}

    def march(
        self, months: Sequence[Month], density: Array, parameters: ParameterValues, keep: bool = False
    ) -> Iterator[MonthResult]:
        """Simulate some months in turn from a density. With `keep` each result has what `adjoint_month` needs."""
        simulate = self._month_with_its_stock if self.formulation.depends_on_stock else self._month
        for month in months:
            stop_if_asked(self.layout.comm)
            begun = MonthResult.begun(month, parameters, self.values(month, parameters), density)
            try:
                with self.clock.timing("solve"):
                    result = simulate(begun, keep)
            except SolverError as error:
                raise SolverError(f"in {month}, {error}") from None
            density = result.end
            yield dataclasses.replace(result, catches=self.fleets.catches(month, result.exposure, result.pulses))

    def _month(self, begun: MonthResult, keep: bool) -> MonthResult:
        """The steps, between two pulses that each take half of any quotas; then the month's end."""
        dynamics = self.dynamics
        month = begun.month
        start = begun.start
        values = dynamics.with_state(begun.values, start)
        begun = dataclasses.replace(begun, values=values)
        system = self.systems.system(month, values)
        if not (quotas := self.fleets.quotas(month)):
            return dynamics.end_month(dynamics.step(system, begun, keep), 0.0)
        seconds = dynamics.seconds(month)
        first = self.fleets.harvester.take(quotas, start, values, seconds / 2)
        result = dynamics.step(system, dataclasses.replace(begun, start=first.end), keep)
        last = self.fleets.harvester.take(quotas, result.end, values, seconds / 2)
        caught = (dynamics.mass * (first.start - first.end + last.start - last.end))[self.layout.own].sum()
        fish = result.fish | {"catch": caught}
        result = dataclasses.replace(result, start=start, end=last.end, fish=fish, pulses=(first, last))
        return dynamics.end_month(result, -np.log((1 - first.share) * (1 - last.share)) / seconds)

    def _month_with_its_stock(self, begun: MonthResult, keep: bool) -> MonthResult:
        """A month whose laws get its mean spawning biomass, which depends on them in turn."""
        dynamics = self.dynamics
        solver = self.settings.solver
        weights = self.layout.widths * dynamics.spawning_law(begun.values)[0]

        def with_stock(stock: Array) -> tuple[Array, MonthResult]:
            result = self._month(dataclasses.replace(begun, values={**begun.values, STOCK: stock}), keep)
            return dynamics.pooled((weights * result.exposure).sum(axis=0)) / dynamics.seconds(begun.month), result

        at_start = dynamics.pooled((weights * begun.start).sum(axis=0))
        return fixed_point(with_stock, at_start, self.layout, solver.tolerance, solver.max_iterations, floor=0.0)

    def differentiated(self, wanted: Collection[str]) -> list[str]:
        """The symbols by which a month's laws must be differentiated, to get derivatives by the wanted ones."""
        stock = [STOCK] if self.formulation.depends_on_stock else []
        return [*wanted, *self.dynamics.state_symbols, *stock]

    def adjoint_month(
        self, result: MonthResult, weights: MonthWeights, wanted: Collection[str]
    ) -> tuple[Array, dict[str, Any]]:
        """The adjoint of a month of `march`: this rank's share of the derivatives by its start and by symbols."""
        with self.clock.timing("adjoint"):
            if self.formulation.depends_on_stock:
                return self._adjoint_with_its_stock(result, weights, wanted)
            return self._adjoint_month(result, weights, wanted)

    def _adjoint_with_its_stock(
        self, result: MonthResult, weights: MonthWeights, wanted: Collection[str]
    ) -> tuple[Array, dict[str, Any]]:
        """The adjoint of `_month_with_its_stock`, which is a fixed point too."""
        layout = self.layout
        dynamics = self.dynamics
        solver = self.settings.solver
        per_second = layout.widths / dynamics.seconds(result.month)
        in_stock = per_second * dynamics.spawning_law(result.values)[0]

        def with_stock(by_stock: Array) -> tuple[Array, tuple[Array, dict[str, Any]]]:
            by_exposure = weights.exposures.get(None, 0.0) + layout.return_overlap(in_stock * by_stock)
            more = dataclasses.replace(weights, exposures={**weights.exposures, None: by_exposure})
            by_start, found = self._adjoint_month(result, more, wanted)
            again = dynamics.pooled(found.pop(STOCK, 0.0) * np.ones(layout.shape[1]))
            by_spawning = {0: per_second * by_stock * result.exposure}
            return again, (
                by_start,
                added([found, dynamics.spawning_law.pull_back(result.values, by_spawning, wanted)]),
            )

        return fixed_point(with_stock, np.zeros(layout.shape[1]), layout, solver.tolerance, solver.max_iterations)

    def _adjoint_month(
        self, result: MonthResult, weights: MonthWeights, wanted: Collection[str]
    ) -> tuple[Array, dict[str, Any]]:
        """The adjoint of `_month`: back through its end, the last pulse, the steps and the first pulse."""
        layout = self.layout
        dynamics = self.dynamics
        symbols = self.differentiated(wanted)
        by_density, by_pulse_mortality, at_end = dynamics.adjoint_end_month(result, weights.end, symbols)
        found = [weights.values, at_end]

        def through_pulse(index: int, by_end: Array) -> Array:
            if not result.pulses:
                return by_end
            pulse = result.pulses[index]
            by_share: Any = 0.0
            if by_pulse_mortality is not None:
                seconds = dynamics.seconds(result.month)
                by_share = layout.return_overlap(by_pulse_mortality) / (seconds * (1 - pulse.share))
            by_exposure = weights.exposures.get(index, 0.0)
            by_efforts = weights.efforts.get(index, {})
            by_start, more = self.fleets.harvester.pull_back(
                pulse, layout.return_overlap(by_end), by_exposure, by_efforts, by_share, symbols
            )
            found.append(more)
            return by_start

        system = self.systems.system(result.month, result.values)
        by_exposure = weights.exposures.get(None, np.zeros(layout.shape))
        by_density, more = dynamics.adjoint_step(system, result, through_pulse(1, by_density), by_exposure, symbols)
        by_density = through_pulse(0, by_density)
        given = [name for name in symbols if name not in dynamics.state_symbols]
        by_state, by_given = dynamics.adjoint_with_state(result, added([more, *found]), given)
        return by_density + by_state, by_given
