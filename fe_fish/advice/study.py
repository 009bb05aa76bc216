"""A case's past, and the futures that can follow it, on one group of ranks."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.advice.ledger import SERIES, Ledger, ledger_of
from fe_fish.advice.long_run import settled_year
from fe_fish.advice.manager import Manager
from fe_fish.advice.measures import at_effort, regime_of
from fe_fish.advice.patterns import PastFishing, PatternYears
from fe_fish.arrays import Array
from fe_fish.case.catch_limits import schedules
from fe_fish.case.months import Period
from fe_fish.case.projection import Scenario
from fe_fish.case.recruitment import UNFISHED_SPAWNERS
from fe_fish.case.settings import FishedSettings, OceanSettings
from fe_fish.case.tables import Box
from fe_fish.case.units import spell
from fe_fish.errors import InputError, SolverError, blame, listing, warn
from fe_fish.fishing.ocean_grounds import OceanGrounds, Places
from fe_fish.fishing.regime import Regime
from fe_fish.meshing.ocean import Ocean
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.driver.records import STOCK, ParameterValues, Record
from fe_fish.simulation.driver.start import Start, UnfishedStock
from fe_fish.simulation.dynamics.deviations import InTime
from fe_fish.simulation.meshes import simulator_of
from fe_fish.simulation.simulator import Simulator

_SEEN = "spawning", "biomass"  # of a ledger, by a harvest control rule
_FOR_DRAWS = 5e-4  # the tolerance of their equilibria, whose scatter is far larger


@dataclass(frozen=True, eq=False)
class History:
    """A run through the case's own months."""

    ledger: Ledger  # by year; that of a fished run also has `b0`, in kg
    end: Array
    fishing: PastFishing
    unfished_spawners: Array | None  # if the case's recruitment goes by those


def _closed_areas(case: Case) -> dict[str, Box | Path]:
    """The areas that scenarios close, by their entries. The cells in which fleets fish must follow their edges."""
    areas: dict[str, Box | Path] = {}
    for name, scenario in settings_of(case, FishedSettings).scenarios.items():
        named = zip(scenario.closed_areas(name), scenario.closure, strict=True)
        drawn = {entry: closure.area for entry, closure in named if not isinstance(closure.area, str)}
        if (drawn or scenario.warming) and not isinstance(case.settings, OceanSettings):
            raise InputError(
                f"scenarios.{name}: this model has no map and no temperature; name regions, or use changes"
            )
        areas |= drawn
    return areas


class Study:
    """A case's runs for advice. `draws` holds sets of parameters that replace the case's; the first is empty."""

    def __init__(self, case: Case, comm: MPI.Intracomm, ocean: Ocean | None, draws: list[dict[str, Any]]) -> None:
        self.case = case
        self._comm = comm
        self._ocean = ocean
        self._places = Places(closed=_closed_areas(case))
        self.past = simulator_of(self.case, comm, self._places, ocean, revisits=True)
        deviations = self.past.variations.deviations
        self._draws = [{n: deviations[n].of(v) if n in deviations else v for n, v in draw.items()} for draw in draws]
        self.settings = self.past.settings.projection
        self._recorded = self.past.fleets.regime
        self._values = self.past.parameters
        self.scenarios = self.past.settings.all_scenarios()
        self._histories = lru_cache(3)(self._history)
        self.pattern_years = PatternYears(self.past.fishery)
        self._simulator = lru_cache(2)(self._build)
        for name in self.scenarios:  # a faulty one is better found before the long runs
            with blame(f"scenarios.{name}"):
                self._future_case(name, self.settings.forcing)
                self._warn_of_idle_quotas(self.scenarios[name])

    def _warn_of_idle_quotas(self, scenario: Scenario) -> None:
        last = (self.past.periods[-1] + 1).year + self.settings.years - 1
        years = {year for each in schedules(scenario.quota, self.past.settings.fleets).values() for year in each}
        if late := [str(year) for year in sorted(years) if year > last]:
            warn(f"the quota of {listing(late)} has no effect, since the projection ends in {last}.")

    def history(self, draw: int, fished: bool) -> History:
        """The past of a draw. Those that draw no parameter share one."""
        return self._histories(draw if self._draws[draw] else 0, fished)

    def _history(self, draw: int, fished: bool) -> History:
        past = self.past
        past.follow(self._recorded if fished else Regime(), revisits=False)
        start = past.start(self._values | self._draws[draw])
        start = start if fished else start.never_fished()
        fishing = PastFishing(self.pattern_years)
        records = fishing.recording(past.fishery, past.run(start)) if fished else past.run(start)
        ledger, year = ledger_of(past.fishery, records, fished and not draw)
        ledger["spin_up"] = np.array(start.changes)
        if fished:
            ledger["b0"] = np.array(self._b0(start, draw))
        return History(ledger, year[-1].end[STOCK], fishing, start.parameters.get(UNFISHED_SPAWNERS))

    def _b0(self, start: Start, draw: int) -> float:
        """Return B0 in kg for the parameters of a draw's `start`, or zero if its stock has no unfished equilibrium."""
        unfished = start.unfished
        if not unfished.equilibrium.is_done:  # since the start had no use for it
            unfished = UnfishedStock(start.plan, start.parameters, self._tolerance(draw))
        try:
            return unfished.b0()
        except SolverError as error:
            warn(f"There is no B0{' in some of the draws' * bool(draw)}, since without fishing {error}.")
            return 0.0

    def _tolerance(self, draw: int) -> float:
        return max(self.settings.tolerance, _FOR_DRAWS * bool(draw))

    def _future_case(self, name: str | None, forcing: str) -> Case:
        """A scenario's case for the years to come, without the tables of the past, which need not reach so far."""
        settings = self.past.settings
        after = self.past.periods[-1] + 1
        start, months = (after, 12 * self.settings.years) if forcing == "continued" else (after + -12, 12)
        changes: dict[str, Any] = {"time.start": str(start), "time.months": months, "spin_up": {}}
        changes["spin_up.max_years"] = settings.spin_up.max_years  # for the equilibria of reference points
        scenario = self.scenarios[name] if name else Scenario()
        for fleet, gear in settings.fleets.items():
            if gear.effort is None or isinstance(settings, OceanSettings):
                changes |= {f"fleets.{fleet}.effort": 1} | ({f"fleets.{fleet}.grounds": None} if self._ocean else {})
            if scenario.min_length:
                changes[f"fleets.{fleet}.min_length"] = spell(max(scenario.min_length, gear.min_length or 0), "m")
        future = self.case.with_entries(changes | scenario.changes)
        before, later = (
            each.recruitment and each.recruitment.spawners for each in (settings, settings_of(future, FishedSettings))
        )
        if before != later:
            raise InputError("changes: a scenario can neither add nor remove [recruitment], nor change its spawners")
        return future

    def _build(self, name: str | None, forcing: str) -> Simulator:
        places = self._places
        if isinstance(grounds := self.past.dynamics.grounds, OceanGrounds):  # so that it has the same cells
            places = dataclasses.replace(places, edges=[(grounds.raster.lon, grounds.raster.lat)])
        future = simulator_of(self._future_case(name, forcing), self._comm, places, self._ocean, revisits=True)
        future.parameters |= future.variations.continuing(self._values)
        return future

    def future(self, name: str | None = None, forcing: str | None = None) -> Simulator:
        """The simulator of the years to come: of a scenario, or of the case as it is."""
        scenario = self.scenarios[name] if name else Scenario()
        return self._simulator(
            name if scenario.changes or scenario.min_length else None, forcing or self.settings.forcing
        )

    def parameters(self, future: Simulator, draw: int) -> ParameterValues:
        """The parameters of one draw. What a scenario sets is not drawn, and leaves the unfished spawners alone."""
        drawn = {
            name: value
            for name, value in self._draws[draw].items()
            if name not in future.variations.deviations and future.parameters.get(name) == self._values[name]
        }
        if future.settings.recruitment:
            drawn[UNFISHED_SPAWNERS] = self.history(draw, True).unfished_spawners
        return future.parameters | drawn | future.variations.continuing(self._values | self._draws[draw])

    def equilibrium(self, multiple: float, draw: int = 0) -> Ledger:
        """The totals of the year that repeats under a multiple of the effort of the fleets' usual pattern."""
        past = self.history(draw, True)
        future = self.future(forcing="repeated")
        future.follow(at_effort(past.fishing.usual(future.settings.fleets), multiple))
        return settled_year(future, self.parameters(future, draw), past.end, self._tolerance(draw))

    def _random(self, draw: int, purpose: int) -> np.random.Generator:
        """The same numbers for every scenario, so that they are compared in the same good and bad years."""
        return np.random.default_rng([self.settings.seed, draw, purpose])

    def _deviations_to_come(self, future: Simulator, draw: int) -> dict[str, Array]:
        """For each month of a draw's future, the deviation of each parameter that varies by period.

        They go on from the last fitted one: at random, or in the central run as they are expected to.
        """
        random = self._random(draw, 0) if draw and self.settings.deviations != "mean" else None
        last = self.past.periods[-1]
        found = {}
        for name, each in self.past.variations.deviations.items():
            if isinstance(each, InTime) and name in future.variations.deviations:
                past = (self._values | self._draws[draw])[name]
                periods = [each.table.period_of(last + 1 + n) for n in range(12 * self.settings.years)]
                ahead = np.subtract(periods, each.table.period_of(last))  # 0 while the past's last one lasts
                later = each.drawn_after(past, ahead[-1], random) if random else each.expected_after(past, ahead[-1])
                found[name] = np.append(past[-1], later)[ahead]
        return found

    def months_to_come(self, future: Simulator, draw: int) -> list[tuple[Period, ParameterValues]]:
        """Each month of a draw's future, with the parameters and the deviations that it has."""
        parameters = self.parameters(future, draw)
        deviations = self._deviations_to_come(future, draw)
        months = itertools.islice(itertools.cycle(future.periods), 12 * self.settings.years)
        return [
            (month, {**parameters, **{key: np.full(len(parameters[key]), each[n]) for key, each in deviations.items()}})
            for n, month in enumerate(months)
        ]

    def follow(
        self, future: Simulator, regime: Regime, start: Array, draw: int = 0, manager: Manager | None = None
    ) -> Ledger:
        """The yearly ledger of the years to come, from a density and under a regime, whose quotas may be managed."""
        so_far = self.history(draw, True).ledger if manager else {}
        months = self.months_to_come(future, draw)
        future.follow(regime)
        years = list[Ledger]()
        for first in range(0, len(months), 12):
            if manager:
                seen = {name: np.concatenate([each[name] for each in (so_far, *years)]) for name in _SEEN}
                manager.begin_year((self.past.periods[-1] + 1 + first).year, seen)
            ledger, records = ledger_of(future.fishery, march_through(future, months[first : first + 12], start))
            years.append(ledger)
            start = records[-1].end[STOCK]
        return years[-1] | {name: np.concatenate([year[name] for year in years]) for name in SERIES}

    def scenario(self, name: str | None, draw: int) -> Ledger:
        """The ledger of the past and the future together. With no name it is the status quo."""
        scenario = self.scenarios[name] if name else Scenario()
        past = self.history(draw, True)
        with blame(f"scenarios.{name}" if name else "projection"):
            future = self.future(name)
            fleets = future.settings.fleets
            patterns = dict(past.fishing.last_year)
            for members in scenario.fleets_by_quota(fleets).values():
                patterns |= past.fishing.usual(members)
            regime = regime_of(future.fishery, patterns, name or "", scenario, self.settings.hold)
            manager = None
            if scenario.fleets_by_quota(fleets):
                random = self._random(draw, 1) if draw else None
                manager = Manager(scenario, fleets, regime, past.fishing, float(past.ledger["b0"]), random)
            return joined(past.ledger, self.follow(future, regime, past.end, draw, manager))

    def unfished(self, draw: int) -> Ledger:
        """The ledger of a stock that was never fished, from the spin-up on."""
        past = self.history(draw, False)
        return joined(past.ledger, self.follow(self.future(), Regime(), past.end, draw))


def march_through(
    future: Simulator, months: Sequence[tuple[Period, ParameterValues]], density: Array
) -> Iterator[Record]:
    """Simulate some months in turn from a density, each with its own parameters."""
    for month, parameters in months:
        (record,) = future.march([month], density, parameters)
        density = record.end[STOCK]
        yield record


def joined(past: Mapping[str, Array], future: Mapping[str, Array]) -> Ledger:
    """One ledger of the past and the future."""
    series = {name: np.concatenate([past[name], future[name]]) for name in SERIES}
    return {**past, **series, "spawning_map": np.array([past["spawning_map"], future["spawning_map"]])}
