"""From a case of a fished model to its parts, and to the chain of stages that is its period."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.laws import START
from fe_fish.case.months import Period, periods_from_start
from fe_fish.errors import InputError
from fe_fish.fem.forms.pointwise import Values
from fe_fish.fishing.fleets import Fleets, read_landings
from fe_fish.fishing.gears import GearLaws
from fe_fish.fishing.harvest import Harvester
from fe_fish.fishing.ocean_grounds import Places
from fe_fish.fishing.regime import Regime
from fe_fish.meshing.ocean import Ocean
from fe_fish.parallel import on_root
from fe_fish.population.formulation import Formulation
from fe_fish.simulation.case import Case, formulation_of, laws_of, model_of, settings_of, start_of
from fe_fish.simulation.case_parameters import parameters_of, values_of
from fe_fish.simulation.driver.chain import Chain
from fe_fish.simulation.driver.clock import Clock
from fe_fish.simulation.driver.records import STOCK, ParameterValues, Record
from fe_fish.simulation.driver.stage import Stage, forward_through
from fe_fish.simulation.driver.start import SpinUpYears, Start, StartPlan
from fe_fish.simulation.dynamics.base import Dynamics, Setup
from fe_fish.simulation.dynamics.systems import SystemCache
from fe_fish.simulation.dynamics.variations import Variations
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.stages.censuses import Censuses
from fe_fish.simulation.stages.conditions import Conditions
from fe_fish.simulation.stages.density_dependence import MeanFields, SettledMeanFields, with_means
from fe_fish.simulation.stages.idle_directions import IdleDirections
from fe_fish.simulation.stages.pulses import FishingPulse
from fe_fish.simulation.stages.rates import Assembly, GearRates
from fe_fish.simulation.stages.standing_stock import StandingStock


class Simulator:
    """A case of a fished model, ready to advance period by period.

    `chain` has the stages of a period, `fishery` is what is needed to read their records, and `parameters` has the
    case's values and deviations by name. Jobs use the whole simulator, and hand their parts only its `fishery` or its
    `chain`.
    """

    def __init__(
        self,
        case: Case,
        comm: MPI.Intracomm,
        ocean: Ocean | None,
        places: Places | None = None,
        revisits: bool = False,
        formulation: Formulation | None = None,
    ) -> None:
        """Read the case's data and build its stages, without simulating anything. All ranks must call this.

        `ocean` is the mesh of a model that has one. `places` says where catches will be asked for besides the result's
        cells. With `revisits`, the periods will be simulated many times, so more is kept in memory. The case's
        `formulation` may be given if it has been made already.
        """
        self.case = case
        self.settings = settings = settings_of(case, FishedSettings)
        self.clock = Clock()
        self.periods = periods_from_start(settings.time, settings.time.months)
        years = SpinUpYears.of(settings)
        with self.clock.timing("compile"):
            self.formulation = formulation or formulation_of(case)
        setup = Setup(
            settings=settings,
            formulation=self.formulation,
            parameters=parameters_of(case),
            comm=comm,
            periods=self.periods,
            spin_up_year=years.needed,
            landings=on_root(comm, lambda: read_landings(settings, [*years.needed, *self.periods])),
            clock=self.clock,
            ocean=ocean,
            places=places or Places(),
            start=start_of(case),
            replaces_start=START in laws_of(case),
            revisits=revisits,
        )
        make_dynamics = model_of(case).dynamics
        assert make_dynamics is not None
        self.dynamics: Dynamics = make_dynamics(setup)
        self.layout = self.dynamics.layout
        self.fleets = _fleets_of(self.dynamics, setup)
        self.row_counts = self.dynamics.row_counts | self.fleets.row_counts
        self.variations = Variations(setup, self.dynamics)
        self.parameters: dict[str, Any] = {**values_of(case), **self.variations.values}
        self.conditions = Conditions(self.dynamics, self.fleets, self.variations)
        self.censuses = Censuses(self.dynamics)
        self._field_stages = self.dynamics.field_stages()
        self._mean_fields = MeanFields(self.dynamics)
        of_state = self.censuses, *self._field_stages, self._mean_fields
        state_symbols = [name for stage in of_state for name in stage.state_symbols]
        self.systems = SystemCache(self.dynamics, self.fleets, self.variations, state_symbols)
        self.chain = Chain(self._stages(), comm, self.clock)
        self.fishery = Fishery(
            self.dynamics, self.fleets, lambda: self.conditions.values(self.periods[0], self.parameters)
        )
        self._start_plan = StartPlan(self.chain, self.dynamics, self.variations, years, self.censuses.spawners)
        self.follow(self.fleets.regime, revisits)

    def _stages(self) -> list[Stage]:
        """Return the stages of a period, in order."""
        dynamics, fleets = self.dynamics, self.fleets
        formulation = self.formulation
        assembly = Assembly(dynamics.stepper.scheme, self.systems, self.variations)
        steps = dynamics.step_stages()
        steps += [self._mean_fields] if formulation.fish_fields and not formulation.needs_period_means else []
        of_the_stock = [
            *self._field_stages,
            GearRates(fleets.gears, self.variations),
            FishingPulse(0, fleets, self.layout, dynamics.seconds),
            *([*steps, assembly] if formulation.equation.fish_inputs else [assembly, *steps]),
            FishingPulse(1, fleets, self.layout, dynamics.seconds),
            *dynamics.closing_stages(fleets.harvester),
        ]
        if formulation.needs_period_means:
            of_the_stock = [SettledMeanFields(of_the_stock, dynamics)]
        if any(index.instant is not None for index in self.settings.indices.values()):
            of_the_stock.append(StandingStock(dynamics))
        return [self.conditions, IdleDirections(dynamics, fleets.gears), self.censuses, *of_the_stock]

    def follow(self, regime: Regime, revisits: bool = True) -> None:
        """Let the fleets fish under a regime from now on. With `revisits`, the periods will be simulated many times.

        This chooses anew which operators are cached. A cached one is used again only if its inputs are unchanged. All
        ranks must call this.
        """
        self.fleets.regime = regime
        self.systems.plan([*self._start_plan.repeated_periods() * 2, *self.periods], revisits)

    def start(
        self, parameters: ParameterValues | None = None, tolerance: float | None = None, is_fixed: bool = False
    ) -> Start:
        """Return the Start that leads to the first period's stock for some parameters, by default the case's.

        Nothing is simulated yet. `tolerance` replaces that of the case's equilibria. With `is_fixed`, the spin-up has
        the case's own parameters. Any `spin_up_values` hold in the spin-up too, and take precedence.
        """
        parameters = self.parameters if parameters is None else parameters
        held = (self.parameters if is_fixed else {}) | self.spin_up_values()
        fixed = Start(self._start_plan, {**parameters, **held}) if held else None
        return Start(self._start_plan, parameters, tolerance, fixed=fixed)

    def loosened(self, tolerance: float) -> AbstractContextManager[None]:
        """Return a context in which the Picard iteration may stop at a relative `tolerance` for a whole period.

        Each time step gets `tolerance` over the first period's number of steps, unless its own is looser already.
        """
        steps = self.dynamics.time_steps(self.periods[0])[0]
        return self.dynamics.stepper.picard.loosened(tolerance / steps)

    def spin_up_values(self) -> dict[str, Any]:
        """Return the parameters and deviations that a fit has fixed for the spin-up, if the case is from such a fit.

        They are by name, and are {} unless `estimate.spin_up` is "fixed". An unknown name raises an InputError.
        """
        estimate = self.settings.estimate
        given = (estimate.spin_up_values or {}) if estimate.spin_up == "fixed" else {}
        if unknown := given.keys() - self.parameters.keys():
            raise InputError(f"estimate.spin_up_values: the case has no parameter '{min(unknown)}'")
        deviations = self.variations.deviations
        return {
            name: deviations[name].of(np.ravel(value).tolist()) if name in deviations else value
            for name, value in given.items()
        }

    def run(self, start: Start | None = None, stages: Iterable[Stage] = ()) -> Iterator[Record]:
        """Yield the records of the case's periods, from a `start` that is by default its own, with further `stages`.

        The start is completed first, and its periods are not yielded. The `stages` act after the stock's, and not in
        the spin-up. All ranks must iterate together.
        """
        start = start or self.start()
        chain = self.chain.extended(stages)
        yield from chain.run(self.periods, {STOCK: start.density(), **chain.initial_state()}, start.parameters)

    def march(
        self, periods: Iterable[Period], density: Array, parameters: ParameterValues, keep: bool = False
    ) -> Iterator[Record]:
        """Simulate the stock alone through any `periods` from a `density` (level, node), and yield their records.

        The parameters must include any unfished spawning output, as `Start.parameters` do. With `keep`, the records
        hold the time steps, which derivatives need. All ranks must iterate together.
        """
        return self.chain.run(periods, {STOCK: density}, parameters, keep)

    def values_for(self, period: Period, density: Array, parameters: ParameterValues) -> Values:
        """Return the values of all symbols at the start of a period, if the stock then has this density.

        Any integrals are those of this density, and not of the period's mean. All ranks must call this.
        """
        record = Record(period, {STOCK: density}, parameters, False, {STOCK: density})
        forward_through([self.conditions, self.censuses], record)
        record.values = with_means(record.values, self.dynamics.fish_fields.of(record.values, density))
        forward_through(self._field_stages, record)
        return record.values


def _fleets_of(dynamics: Dynamics, setup: Setup) -> Fleets:
    """Return a case's Fleets, with their gears and tables of catch, on the fishing grounds of its `dynamics`."""
    declared = dynamics.settings.fleets
    gears = GearLaws(dynamics.formulation, dynamics.layout.shape[0])
    max_efforts = [declared[name].max_effort for name in gears.fleets]
    limits = max_efforts, dynamics.removal_cap
    harvester = Harvester(
        gears, dynamics.layout, dynamics.mass, dynamics.grounds, *limits, dynamics.settings.time.pulses
    )
    fleets = Fleets(list(declared), dynamics.grounds, harvester, setup.landings, setup.revisits)
    for name, fleet in declared.items():
        if (rate := fleet.initial_catch) is not None:
            fleets.begin_with_catch(name, {period: rate * dynamics.seconds(period) for period in setup.spin_up_year})
    return fleets
