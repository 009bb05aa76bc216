"""A case's past, and the futures that can follow it, on one group of ranks."""

import dataclasses
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.advice.ledger import Ledger, by_year, ledger_of
from fe_fish.advice.measures import FishingPatterns, patterns_of, regime_of
from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.case.projection import Scenario
from fe_fish.case.tables import Box
from fe_fish.case.units import spell
from fe_fish.errors import InputError, blame
from fe_fish.fishing.ocean_grounds import OceanGrounds, Places
from fe_fish.fishing.regime import Regime
from fe_fish.meshing.ocean import Ocean
from fe_fish.models.recruitment import UNFISHED_SPAWNERS
from fe_fish.models.settings import Fished, InOcean
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.dynamics import ParameterValues
from fe_fish.simulation.meshes import simulator_of
from fe_fish.simulation.simulator import Simulator
from fe_fish.simulation.spin_up import spin_up


@dataclass(frozen=True, eq=False)
class History:
    """A run through the case's own months."""

    ledger: Ledger  # by year
    end: Array
    patterns: FishingPatterns
    unfished_spawners: Array | None  # if the case's recruitment goes by those


def _closed_areas(case: Case) -> dict[str, Box | Path]:
    """The areas that scenarios close, by their entries. The cells in which fleets fish must follow their edges."""
    areas: dict[str, Box | Path] = {}
    for name, scenario in settings_of(case, Fished).scenarios.items():
        named = zip(scenario.closed_areas(name), scenario.closure, strict=True)
        drawn = {entry: closure.area for entry, closure in named if not isinstance(closure.area, str)}
        if (drawn or scenario.warming) and not isinstance(case.settings, InOcean):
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
        self.history = lru_cache(3)(self._history)
        self._simulator = lru_cache(2)(self._build)
        for name in self.past.settings.scenarios:  # a faulty one is better found before the long runs
            with blame(f"scenarios.{name}"):
                self._future_case(name, self.settings.forcing)

    def _history(self, draw: int, fished: bool) -> History:
        past = self.past
        past.follow(self._recorded if fished else Regime(), revisits=False)
        start, changes, parameters = spin_up(past, self._values | self._draws[draw])
        ledger, year = ledger_of(past, past.march(past.months, start, parameters), fished and not draw)
        yearly = by_year(ledger) | {"spin_up": np.array(changes)}
        return History(yearly, year[-1].end, patterns_of(past, year), parameters.get(UNFISHED_SPAWNERS))

    def _future_case(self, name: str | None, forcing: str) -> Case:
        """A scenario's case for the years to come, without the tables of the past, which need not reach so far."""
        settings = self.past.settings
        after = self.past.months[-1] + 1
        start, months = (after, 12 * self.settings.years) if forcing == "continued" else (after + -12, 12)
        changes: dict[str, Any] = {"time.start": str(start), "time.months": months, "spin_up": {}}
        scenario = settings.scenarios[name] if name else Scenario()
        for fleet, gear in settings.fleets.items():
            if gear.effort is None or isinstance(settings, InOcean):
                changes |= {f"fleets.{fleet}.effort": 1} | ({f"fleets.{fleet}.grounds": None} if self._ocean else {})
            if scenario.min_length:
                changes[f"fleets.{fleet}.min_length"] = spell(max(scenario.min_length, gear.min_length or 0), "m")
        future = self.case.with_entries(changes | scenario.changes)
        before, later = (
            each.recruitment and each.recruitment.spawners for each in (settings, settings_of(future, Fished))
        )
        if before != later:
            raise InputError("changes: a scenario can neither add nor remove [recruitment], nor change its spawners")
        return future

    def _build(self, name: str | None, forcing: str) -> Simulator:
        places = self._places
        if isinstance(grounds := self.past.grounds, OceanGrounds):  # so that it has the same cells
            places = dataclasses.replace(places, edges=[(grounds.raster.lon, grounds.raster.lat)])
        future = simulator_of(self._future_case(name, forcing), self._comm, places, self._ocean, revisits=True)
        future.parameters |= future.variations.continuing(self._values)
        return future

    def future(self, name: str | None = None, forcing: str | None = None) -> Simulator:
        """The simulator of the years to come: of a scenario, or of the case as it is."""
        scenario = self.past.settings.scenarios[name] if name else Scenario()
        return self._simulator(
            name if scenario.changes or scenario.min_length else None, forcing or self.settings.forcing
        )

    def months(self, future: Simulator) -> list[Month]:
        return list(itertools.islice(itertools.cycle(future.months), 12 * self.settings.years))

    def parameters(self, future: Simulator, draw: int) -> ParameterValues:
        """The parameters of one draw. What a scenario sets is not drawn, and leaves the unfished spawners alone."""
        drawn = {
            name: value
            for name, value in self._draws[draw].items()
            if name not in future.variations.deviations and future.parameters.get(name) == self._values[name]
        }
        if future.virgin_year:
            drawn[UNFISHED_SPAWNERS] = self.history(draw, True).unfished_spawners
        return future.parameters | drawn | future.variations.continuing(self._values | self._draws[draw])

    def follow(self, future: Simulator, regime: Regime, start: Array, draw: int = 0) -> Ledger:
        """The yearly ledger of the years to come, from a density and under a regime."""
        future.follow(regime)
        parameters = self.parameters(future, draw)
        return by_year(ledger_of(future, future.march(self.months(future), start, parameters))[0])

    def scenario(self, name: str | None, draw: int) -> Ledger:
        """The ledger of the past and the future together. With no name it is the status quo."""
        past = self.history(draw, True)
        with blame(f"scenarios.{name}" if name else "projection"):
            future = self.future(name)
            scenario = self.past.settings.scenarios[name] if name else Scenario()
            regime = regime_of(future, past.patterns, name or "", scenario, self.settings.hold)
            return joined(past.ledger, self.follow(future, regime, past.end, draw))

    def unfished(self, draw: int) -> Ledger:
        """The ledger of a stock that was never fished, from the spin-up on."""
        past = self.history(draw, False)
        return joined(past.ledger, self.follow(self.future(), Regime(), past.end, draw))


def joined(past: Mapping[str, Array], future: Mapping[str, Array]) -> Ledger:
    """One ledger of the past and the future."""
    series = {name: np.concatenate([past[name], future[name]]) for name in future if name != "spawning_map"}
    return series | {
        "spin_up": past["spin_up"],
        "spawning_map": np.array([past["spawning_map"], future["spawning_map"]]),
    }
