"""The simulations of a projection: a case's past, and the futures that can follow it, on one group of ranks."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.advice.climate import Climate
from fe_fish.advice.draws import Draw
from fe_fish.advice.ledger import ANNUAL_SERIES, Ledger, joined, ledger_of
from fe_fish.advice.long_run import YearTotals, equilibrium_totals, sought_equilibrium
from fe_fish.advice.manager import Manager
from fe_fish.advice.measures import at_effort, regime_of, with_scaled_catches
from fe_fish.advice.patterns import PastFishing, PatternYears, catch_of, effort_ratio
from fe_fish.arrays import Array
from fe_fish.case.catch_limits import schedules
from fe_fish.case.months import Period
from fe_fish.case.projection import Scenario
from fe_fish.case.recruitment import UNFISHED_SPAWNERS
from fe_fish.case.settings import FishedSettings, OceanSettings
from fe_fish.case.tables import Box
from fe_fish.case.units import spell
from fe_fish.case.varying import PERIODS, VARYING
from fe_fish.errors import InputError, SolverError, blame, listing, warn
from fe_fish.fishing.ocean_grounds import OceanGrounds, Places
from fe_fish.fishing.regime import Annual, Regime
from fe_fish.meshing.ocean import Ocean
from fe_fish.population.formulation import Formulation
from fe_fish.simulation.case import Case, formulation_of, settings_of, values_of
from fe_fish.simulation.driver.chain import Chain
from fe_fish.simulation.driver.equilibrium import Equilibrium
from fe_fish.simulation.driver.records import STOCK, ParameterValues, Record
from fe_fish.simulation.driver.start import Start
from fe_fish.simulation.dynamics.ocean import OceanDynamics
from fe_fish.simulation.meshes import simulator_of
from fe_fish.simulation.nearby_b0 import NearbyB0
from fe_fish.simulation.output.balance import Balance
from fe_fish.simulation.simulator import Simulator

_SEEN_BY_RULE = "spawning", "biomass"  # the series of a ledger that a harvest control rule looks at
_TOLERANCE_OF_DRAWS = 5e-4  # for the equilibria of random draws, which differ from each other by far more
_STEP_TOLERANCE_OF_DRAWS = 2e-5  # for the Picard iteration of random draws, shared between the steps of a month


@dataclass(frozen=True, eq=False)
class History:
    """The outcome of one run through the case's own months."""

    # Its further keys are `spin_up`, each spin-up year's relative change of the stock, and if it is fished `b0` and
    # `zone_b0`, in kg.
    ledger: Ledger
    end: Array  # the density after the last month
    fishing: PastFishing  # empty in a run without fishing
    start: Start  # the way to the first month, with the unfished stock


def _closed_areas(case: Case) -> dict[str, Box | Path]:
    """Return the boxes and files of shapes that the case's scenarios close, by the dotted name of each one's entry.

    The cells in which fleets fish must follow their edges. If the model has no ocean, a scenario with such an area or
    with warming is refused.
    """
    areas: dict[str, Box | Path] = {}
    for name, scenario in settings_of(case, FishedSettings).scenarios.items():
        named = zip(scenario.closed_areas(name), scenario.closure, strict=True)
        shapes = {entry: closure.area for entry, closure in named if not isinstance(closure.area, str)}
        if (shapes or scenario.warming or scenario.anomalies) and not isinstance(case.settings, OceanSettings):
            raise InputError(
                f"scenarios.{name}: this model has no map and no temperature; name regions, or use changes"
            )
        areas |= shapes
    return areas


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
        self._places = Places(closed=_closed_areas(case))
        self.past = simulator_of(self.case, comm, self._places, ocean, revisits=True)
        deviations = self.past.variations.deviations
        self._random = draws
        self._draws = [
            {name: deviations[name].of(value) if name in deviations else value for name, value in draw.values.items()}
            for draw in draws
        ]
        self.settings = self.past.settings.projection
        self._recorded_regime = self.past.fleets.regime
        self._case_parameters = self.past.parameters
        self._central_start = self.past.start(self._case_parameters)
        self._nearby_b0 = NearbyB0(self.past, self._central_start, self._tolerance(0), self._tolerance(1))
        self.scenarios = self.past.settings.all_scenarios()
        self._cached_history = lru_cache(2)(self._run_history)
        self._central_equilibrium = lru_cache(3)(self._seek_central_equilibrium)
        self.pattern_years = PatternYears(self.past.fishery)
        self._cached_future = lru_cache(2)(self.new_future)
        self.climate = cache(self._read_climate)
        for name, scenario in self.scenarios.items():  # a faulty scenario is best found before the long runs
            scenario.check_places(name, [*self.past.settings.region_names(), *self.past.dynamics.zones.names])
            with blame(f"scenarios.{name}"):
                scenario.with_factors(values_of(self._future_case(name, self.settings.forcing)))
                self._warn_of_late_quotas(scenario)
                self.climate(name)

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

    def history(self, draw: int, fished: bool) -> History:
        """Return a draw's run through the case's own months, with the recorded fishing or else as if never `fished`.

        The latest few runs are cached. Draws that replace no parameter share the run of draw 0.
        """
        draw = draw if self._draws[draw] else 0
        return self._central_history if fished and not draw else self._cached_history(draw, fished)

    @cached_property
    def _central_history(self) -> History:
        """The fished run of draw 0, from which the searches of all other draws begin."""
        return self._run_history(0, fished=True)

    def _solving(self, simulator: Simulator, draw: int) -> AbstractContextManager[None]:
        """Return a context in which a simulator's time steps are only as accurate as this draw needs.

        Draw 0 keeps the case's tolerance. In a random draw, the steps of a month share one of 2e-5, if that is looser.
        """
        return simulator.loosened(bool(draw) * _STEP_TOLERANCE_OF_DRAWS)

    def _run_history(self, draw: int, fished: bool) -> History:
        """Simulate a draw's spin-up and the case's own months, with the recorded fishing or else without any.

        A random draw's searches begin from draw 0's, which is run first if need be. `past` is left under the run's
        regime. It warns if the fish do not balance.
        """
        past = self.past
        if not fished:
            start = self.history(draw, fished=True).start.never_fished()
        elif draw:
            start = self._central_history.start.nearby(self._case_parameters | self._draws[draw])
        else:
            start = self._central_start
        past.follow(self._recorded_regime if fished else Regime(), revisits=False)
        fishing = PastFishing(self.pattern_years)
        with self._solving(past, draw):
            records = fishing.recording(past.fishery, past.run(start)) if fished else past.run(start)
            balance = Balance(past.dynamics, checks_start=fished and not draw)
            ledger, last_year = ledger_of(past.fishery, records, balance)
            balance.warn()
            ledger["spin_up"] = np.array(start.changes)
            if fished:
                b0 = self._b0(start, draw)
                ledger |= {"b0": np.array(b0[0]), "zone_b0": b0[1:]}
        return History(ledger, last_year[-1].end[STOCK], fishing, start)

    def _b0(self, start: Start, draw: int) -> Array:
        """Return B0 in kg for the parameters of a draw's `start`, followed by each zone's part of it.

        They are zero, with a warning, if the stock has no unfished equilibrium.
        """
        try:
            return start.unfished.b0_with_zones() if start.unfished.equilibrium.is_done else self._nearby_b0.of(start)
        except SolverError as error:
            warn(f"There is no B0{' in some of the draws' * bool(draw)}, since without fishing {error}.")
            return np.zeros(1 + len(self.past.dynamics.zones.names))

    def _tolerance(self, draw: int) -> float:
        """Return the relative tolerance of a draw's equilibria, which is looser for a random draw than for draw 0."""
        return max(self.settings.tolerance, _TOLERANCE_OF_DRAWS * bool(draw))

    def _future_case(self, name: str | None, forcing: str) -> Case:
        """Return the case of a scenario's years to come, with the scenario's `changes` and `min_length` applied.

        If `forcing` is "continued" it covers all projected years, and if it is "repeated" the past's last twelve
        months. Fleets get a placeholder for their effort, since a regime will give their orders and the past's tables
        may end too soon. Raises InputError if the scenario adds or removes `[recruitment]`, or changes its spawners
        or the seasons.
        """
        settings = self.past.settings
        first_month = self.past.periods[-1].end
        start, months = (first_month, 12 * self.settings.years) if forcing == "continued" else (first_month + -12, 12)
        changes: dict[str, Any] = {"time.start": str(start), "time.months": months, "spin_up": {}}
        changes["spin_up.max_years"] = settings.spin_up.max_years  # for the equilibria of reference points
        years = [start.year, (start + (months - 1)).year]  # deviations go on, even if the fitted ones have ended
        changes |= {f"{VARYING}{name}.years": years for name, table in settings.varying.items() if table.years}
        scenario = self.scenarios[name] if name else Scenario()
        for fleet, gear in settings.fleets.items():
            if gear.effort is None or isinstance(settings, OceanSettings):
                changes[f"fleets.{fleet}.initial_catch"] = None
                changes |= {f"fleets.{fleet}.effort": 1} | ({f"fleets.{fleet}.grounds": None} if self._ocean else {})
            if scenario.min_length:
                changes[f"fleets.{fleet}.min_length"] = spell(max(scenario.min_length, gear.min_length or 0), "m")
        future = self.case.with_entries(changes | settings.changes_of(scenario))
        if settings_of(future, FishedSettings).time.season_lengths() != settings.time.season_lengths():
            raise InputError(
                "changes: a scenario repeats the past's seasons of fishing, so it cannot change time.seasons"
            )
        past_spawners, future_spawners = (
            its_settings.recruitment and its_settings.recruitment.spawners
            for its_settings in (settings, settings_of(future, FishedSettings))
        )
        if past_spawners != future_spawners:
            raise InputError("changes: a scenario can neither add nor remove [recruitment], nor change its spawners")
        return future

    def new_future(
        self, name: str | None, forcing: str, change: Callable[[Formulation], Formulation] | None = None
    ) -> Simulator:
        """Return a new simulator of a scenario's years to come, whose `forcing` is "repeated" or "continued".

        Any function `change` is applied to the model's formulation.
        """
        places = self._places
        if isinstance(grounds := self.past.dynamics.grounds, OceanGrounds):  # the future must fish in the past's cells
            places = dataclasses.replace(places, edges=[(grounds.raster.lon, grounds.raster.lat)])
        case = self._future_case(name, forcing)
        formulation = change(formulation_of(case)) if change else None
        future = simulator_of(case, self._comm, places, self._ocean, revisits=True, formulation=formulation)
        future.variations.held_year = self.past.periods[-1].year
        future.parameters |= future.variations.continuing(self._case_parameters)
        return future

    def future(self, name: str | None = None, forcing: str | None = None) -> Simulator:
        """Return the simulator of a scenario's years to come. `forcing` replaces `projection.forcing`.

        Scenarios that change no entry of the case share one simulator, so set its regime before each use.
        """
        scenario = self.scenarios[name] if name else Scenario()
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
            for name, value in self._draws[draw].items()
            if name not in future.variations.deviations and future.parameters.get(name) == self._case_parameters[name]
        }
        if future.settings.recruitment:
            drawn[UNFISHED_SPAWNERS] = self.history(draw, fished=True).start.parameters[UNFISHED_SPAWNERS]
        return future.parameters | drawn | future.variations.continuing(self._case_parameters | self._draws[draw])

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
        with self._solving(future, draw):
            equilibrium = sought_equilibrium(future.chain, future.fishery, parameters, guess, self._tolerance(draw))
            return equilibrium_totals(future.fishery, equilibrium)

    def _seek_central_equilibrium(self, multiple: float) -> Equilibrium:
        """Return the ended search for draw 0's equilibrium at a multiple of its usual effort.

        The simulator of the repeated future is left fishing with that effort. The search may not have converged.
        """
        past = self._central_history
        future = self.future(forcing="repeated")
        parameters = self.parameters(future, 0)
        future.follow(at_effort(past.fishing.usual(future.settings.fleets), multiple))
        return sought_equilibrium(future.chain, future.fishery, parameters, past.end, self._tolerance(0))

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
                past = (self._case_parameters | self._draws[draw])[name]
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
        with self._solving(future, draw):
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
        scenario = self.scenarios[name] if name else Scenario()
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
