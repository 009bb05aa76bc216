"""The futures that can follow a case's past, simulated on one group of ranks."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, lru_cache

import numpy as np
from mpi4py import MPI

from fe_fish.advice.climate import Climate
from fe_fish.advice.draws import Draw
from fe_fish.advice.future_cases import closed_areas, future_case
from fe_fish.advice.histories import Histories, equilibrium_tolerance, solving
from fe_fish.advice.ledger import ANNUAL_SERIES, Ledger, joined, ledger_of
from fe_fish.advice.long_run import YearTotals, equilibrium_totals, sought_equilibrium
from fe_fish.advice.manager import Manager
from fe_fish.advice.measures import at_effort, regime_of, with_scaled_catches
from fe_fish.advice.patterns import catch_of, effort_ratio
from fe_fish.arrays import Array
from fe_fish.case.catch_limits import schedules
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.months import Period
from fe_fish.case.projection import Scenario
from fe_fish.case.recruitment import UNFISHED_SPAWNERS
from fe_fish.case.varying import PERIODS
from fe_fish.errors import InputError, blame, listing, warn
from fe_fish.fishing.ocean_grounds import OceanGrounds, Places
from fe_fish.fishing.regime import Annual
from fe_fish.meshing.ocean import Ocean
from fe_fish.population.formulation import Formulation
from fe_fish.simulation.case import Case, formulation_of, settings_of
from fe_fish.simulation.case_parameters import values_of
from fe_fish.simulation.driver.chain import Chain
from fe_fish.simulation.driver.equilibrium import Equilibrium
from fe_fish.simulation.driver.records import STOCK, ParameterValues, Record
from fe_fish.simulation.dynamics.ocean import OceanDynamics
from fe_fish.simulation.meshes import simulator_of
from fe_fish.simulation.output.balance import Balance
from fe_fish.simulation.simulator import Simulator

_SEEN_BY_RULE = "spawning", "biomass"  # the series of a ledger that a harvest control rule looks at


def _require_whole_seasons(settings: FishedSettings) -> None:
    """Raise InputError if a case ends within a season."""
    if settings.months().stop % 12 + 1 not in settings.time.season_lengths():
        raise InputError("time.months: the years to come follow the case's last season, so that must be whole")


class Study:
    """The runs of a case that advice needs, for each scenario and each draw of its parameters.

    A `draw` is an index into the list of draws, and 0 stands for the case's own parameters. A scenario is given by its
    name, and None stands for the status quo. `past` is the simulator of the case's own months, `settings` its table
    `[projection]`, and `scenarios` has its scenarios by name. A *ledger* holds a run's annual series by name. All ranks
    of the group must run each simulation together.
    """

    def __init__(self, case: Case, comm: MPI.Intracomm, ocean: Ocean | None, draws: Sequence[Draw] = (Draw(),)) -> None:
        """Set up the past on the ranks of `comm`, and check the scenarios. Nothing is simulated yet.

        `ocean` is the mesh, if the model has one. The first of the `draws` must be draw 0.
        """
        _require_whole_seasons(settings_of(case, FishedSettings))
        self.case = case
        self._comm = comm
        self._ocean = ocean
        self._places = Places(closed=closed_areas(case))
        self.past = simulator_of(self.case, comm, self._places, ocean, revisits=True)
        self._random = draws
        self._histories = Histories(self.past, draws)
        self.history, self.pattern_years = self._histories.of, self._histories.pattern_years
        self.settings = self.past.settings.projection
        self.scenarios = self.past.settings.all_scenarios()
        self._central_equilibrium = lru_cache(3)(self._seek_central_equilibrium)
        self._cached_future = lru_cache(2)(self.new_future)
        self.climate = cache(self._read_climate)
        for name, scenario in self.scenarios.items():  # a faulty scenario is best found before the long runs
            scenario.check_places(name, [*self.past.settings.region_names(), *self.past.dynamics.zones.names])
            with blame(f"scenarios.{name}"):
                scenario.with_factors(values_of(future_case(self.past, scenario, self.settings.forcing)))
                self._warn_of_late_quotas(scenario)
                self.climate(name)

    def _scenario(self, name: str | None) -> Scenario:
        """Return the scenario with this name. The name None gives the status quo, which is an empty scenario."""
        return self.scenarios[name] if name else Scenario()

    def _read_climate(self, name: str | None) -> Climate | None:
        """Return the fields that a scenario's `anomalies` change, or None if it has none."""
        if not (name and self.scenarios[name].anomalies):
            return None
        dynamics = self.future(name).dynamics
        assert isinstance(dynamics, OceanDynamics)
        return Climate(dynamics, self.scenarios[name], self.past.periods[-1].end, self.settings.years)

    def _warn_of_late_quotas(self, scenario: Scenario) -> None:
        """Warn of any quota of a scenario that begins after the projection's last year."""
        last_year = self.past.periods[-1].end.year + self.settings.years - 1
        years = {
            year for schedule in schedules(scenario.quota, self.past.settings.fleets).values() for year in schedule
        }
        if late := [str(year) for year in sorted(years) if year > last_year]:
            warn(f"the quota of {listing(late)} has no effect, since the projection ends in {last_year}.")

    def new_future(
        self, name: str | None, forcing: str, change: Callable[[Formulation], Formulation] | None = None
    ) -> Simulator:
        """Return a new simulator of a scenario's years to come, whose `forcing` is "repeated" or "continued".

        Any function `change` is applied to the model's formulation.
        """
        places = self._places
        if isinstance(grounds := self.past.dynamics.grounds, OceanGrounds):  # the future must fish in the past's cells
            places = dataclasses.replace(places, edges=[(grounds.raster.lon, grounds.raster.lat)])
        case = future_case(self.past, self._scenario(name), forcing)
        formulation = change(formulation_of(case)) if change else None
        future = simulator_of(case, self._comm, places, self._ocean, revisits=True, formulation=formulation)
        future.variations.held_year = self.past.periods[-1].year
        future.parameters |= future.variations.continuing(self.past.parameters)
        return future

    def future(self, name: str | None = None, forcing: str | None = None) -> Simulator:
        """Return the simulator of a scenario's years to come. `forcing` replaces `projection.forcing`.

        Scenarios that change no entry of the case share one simulator, so set its regime before each use.
        """
        scenario = self._scenario(name)
        return self._cached_future(
            name if scenario.changes or scenario.min_length else None, forcing or self.settings.forcing
        )

    def parameters(self, future: Simulator, draw: int) -> ParameterValues:
        """Return the parameters by name with which a `future` is simulated in one draw.

        A parameter that the future's scenario has changed keeps the scenario's value. The unfished spawning output
        stays that of the draw's past, and deviations in time have their long-run values.
        """
        drawn = {
            name: value
            for name, value in self._histories.drawn[draw].items()
            if name not in future.variations.deviations and future.parameters.get(name) == self.past.parameters[name]
        }
        if future.settings.recruitment:
            drawn[UNFISHED_SPAWNERS] = self.history(draw, fished=True).start.parameters[UNFISHED_SPAWNERS]
        return future.parameters | drawn | future.variations.continuing(self._histories.parameters(draw))

    def equilibrium(self, multiple: float, draw: int = 0) -> YearTotals:
        """Return a draw's annual totals at equilibrium under a multiple of the fleets' usual effort.

        The keys are "spawning" and "catch" in kg, "fishing_mortality" per year, and "settled", which is false if the
        search did not converge. The usual effort is the mean over the `PatternYears`. A draw with fewer fish has needed
        more effort for the same catch, so a random draw's effort is first scaled to that of draw 0, whose equilibrium
        is then a near guess. The future's simulator is left fishing with this effort.
        """
        future = self.future(forcing="repeated")
        if not draw:
            return equilibrium_totals(future.fishery, self._seek_central_equilibrium(multiple))
        near = self._central_equilibrium(multiple)
        central, usual = (self.history(n, fished=True).fishing.usual(future.settings.fleets) for n in (0, draw))
        parameters = self.parameters(future, draw)
        future.follow(at_effort(usual, multiple * effort_ratio(central, usual)))
        guess = near if near.density.any() else self.history(draw, fished=True).end
        with solving(future, draw):
            equilibrium = sought_equilibrium(
                future.chain, future.fishery, parameters, guess, equilibrium_tolerance(self.settings, draw)
            )
            return equilibrium_totals(future.fishery, equilibrium)

    def _seek_central_equilibrium(self, multiple: float) -> Equilibrium:
        """Return the ended search for draw 0's equilibrium at a multiple of its usual effort.

        The simulator of the repeated future is left fishing with that effort. The search may not have converged.
        """
        past = self.history(0, fished=True)
        future = self.future(forcing="repeated")
        parameters = self.parameters(future, 0)
        future.follow(at_effort(past.fishing.usual(future.settings.fleets), multiple))
        return sought_equilibrium(
            future.chain, future.fishery, parameters, past.end, equilibrium_tolerance(self.settings, 0)
        )

    def _deviations_to_come(self, future: Simulator, draw: int) -> dict[str, Array]:
        """Return a draw's deviations (projected month, ...), by the name of each parameter that varies in time.

        They go on from the last fitted deviation: at random, or by their expected values in draw 0 and if
        `projection.deviations` is "mean".
        """
        shocks = self._random[draw].shocks()
        last_month = self.past.periods[-1].end + -1
        by_month = {}
        for name, deviations in self.past.variations.deviations.items():
            table = deviations.table
            if table.time_unit in PERIODS and name in future.variations.deviations:
                past = self._histories.parameters(draw)[name]
                periods = [table.period_of(last_month + 1 + n) for n in range(12 * self.settings.years)]
                ahead = np.subtract(periods, table.period_of(last_month))  # 0 until the last fitted period ends
                to_come = deviations.to_come(past, ahead[-1], shocks)
                by_month[name] = np.asarray(to_come)[ahead]
        return by_month

    def months_to_come(
        self, future: Simulator, draw: int, name: str | None = None
    ) -> list[tuple[Period, ParameterValues]]:
        """Return each projected period of a draw, paired with the parameters and deviations that hold in it.

        If the `future` covers only one year, that year is repeated. Any scenario with this `name` applies its
        `factors`.
        """
        parameters = self.parameters(future, draw)
        parameters = self.scenarios[name].with_factors(parameters) if name else parameters
        deviations = self._deviations_to_come(future, draw)
        count = future.settings.time.periods_per_year * self.settings.years
        months = list(itertools.islice(itertools.cycle(future.periods), count))
        firsts = itertools.accumulate((month.months for month in months), initial=0)
        return [
            (
                month,
                {
                    **parameters,
                    **{key: np.resize(by_month[n], len(parameters[key])) for key, by_month in deviations.items()},
                },
            )
            for n, month in zip(firsts, months, strict=False)
        ]

    def run_future(
        self,
        future: Simulator,
        regime: Annual,
        start: Array,
        draw: int = 0,
        manager: Manager | None = None,
        name: str | None = None,
    ) -> Ledger:
        """Simulate a draw's projected years under a `regime`, from the density `start`, and return their ledger.

        Any `manager` sets the regime's quotas at the start of each year, and any scenario with this `name` applies its
        `factors` and `anomalies`. The `future` is left under that regime, and the ledger's map is that of the last
        year. It warns if the fish do not balance.
        """
        past = self.history(draw, fished=True).ledger if manager else {}
        months, climate = self.months_to_come(future, draw, name), self.climate(name)
        future.follow(regime)
        years, usual_orders = list[Ledger](), dict(regime.orders)
        with solving(future, draw):
            balance = Balance(future.dynamics)
            per_year = future.settings.time.periods_per_year
            length = per_year if manager else len(months)  # only a manager needs each year's ledger before the next
            for first in range(0, len(months), length):
                if manager:
                    seen = {key: np.concatenate([part[key] for part in (past, *years)]) for key in _SEEN_BY_RULE}
                    factors = manager.begin_year(self.past.periods[-1].end.year + first // per_year, seen)
                    regime.orders = with_scaled_catches(usual_orders, factors)
                with_ocean = (
                    (month, {**parameters, **(climate.fields(number) if climate else {})})
                    for number, (month, parameters) in enumerate(months[first : first + length], first)
                )
                ledger, records = ledger_of(future.fishery, march_through(future.chain, with_ocean, start), balance)
                years.append(ledger)
                start = records[-1].end[STOCK]
        balance.warn()
        return years[-1] | {key: np.concatenate([year[key] for year in years]) for key in ANNUAL_SERIES}

    def scenario(self, name: str | None, draw: int) -> Ledger:
        """Simulate a scenario in one draw, and return the joined ledger of the past and the future."""
        scenario = self._scenario(name)
        past = self.history(draw, fished=True)
        with blame(f"scenarios.{name}" if name else "projection"):
            future = self.future(name)
            fleets = future.settings.fleets
            patterns = dict(past.fishing.last_year)
            for members in scenario.fleets_by_quota(fleets).values():
                patterns |= past.fishing.usual(members)
            regime = regime_of(future.fishery, patterns, name or "", scenario, self.settings.hold)
            manager = None
            if scenario.fleets_by_quota(fleets):
                manager = Manager(
                    scenario,
                    fleets,
                    lambda members: catch_of(past.fishing.usual(members), members),
                    lambda members: catch_of(past.fishing.last_year, members),
                    float(past.ledger["b0"]),
                    self._random[draw].rule_errors,
                )
            return joined(past.ledger, self.run_future(future, regime, past.end, draw, manager, name))

    def unfished(self, draw: int) -> Ledger:
        """Return a draw's joined ledger of the past and the future, without any fishing from the spin-up on."""
        past = self.history(draw, fished=False)
        return joined(past.ledger, self.run_future(self.future(), Annual({}), past.end, draw))


def march_through(chain: Chain, months: Iterable[tuple[Period, ParameterValues]], density: Array) -> Iterator[Record]:
    """Simulate some months in turn from a density, each with its own parameters, and yield their records."""
    for month, parameters in months:
        record = chain.advance(month, {STOCK: density}, parameters)
        density = record.end[STOCK]
        yield record
