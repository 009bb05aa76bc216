"""The ocean-age model's month: movement and mortality, then ageing and spawning."""

import dataclasses
from collections.abc import Collection, Hashable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.case.tables import AMOUNT, Gridded
from fe_fish.case.units import YEAR
from fe_fish.errors import InputError, blame
from fe_fish.io.forcing import GriddedField
from fe_fish.meshing.ocean import Ocean
from fe_fish.meshing.partition import HALO
from fe_fish.models.ocean_age.form import DERIVED, AgeModel
from fe_fish.models.ocean_age.settings import OceanAge
from fe_fish.numerics.movement import check_laws
from fe_fish.numerics.pointwise import Program, Values, added
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case
from fe_fish.simulation.marching import Passage
from fe_fish.simulation.ocean import OceanSimulator, Places


class Seeding(Month):
    """A month of the climatological start: without fishing, and with larvae that depend on temperature alone."""

    fished = False


def daylight(lat: Array, day: float) -> Array:
    """The share of that day of the year for which the sun's centre is up."""
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (day + 10) / 365.25)
    return np.arccos(np.clip(-np.tan(np.radians(lat)) * np.tan(declination), -1, 1)) / np.pi


class OceanAgeSimulator(OceanSimulator):
    settings: OceanAge
    model: AgeModel
    state_symbols = ("density", "adults", *DERIVED)

    def __init__(self, case: Case, comm: MPI.Intracomm, ocean: Ocean, places: Places) -> None:
        super().__init__(case, comm, ocean, places)
        ages, space, law, number = self.settings.ages, self.model.equation.space, self.model.law, ocean.levels
        classes = {
            "length": ages.class_lengths(),
            "weight": ages.class_weights(),
            "age": ages.mid_ages() * YEAR / 12,
            "duration": ages.months,
            "is_adult": number >= ages.juveniles,
            "stage": 1 * (number > 0) + (number >= ages.juveniles),
        }
        self.geometry |= {
            f"class.{name}": np.array(each, float)[self.layout.slab, None] for name, each in classes.items()
        }
        self.adult = self.geometry["class.is_adult"]
        self.mature = self.adult * (self.geometry["class.age"] > ages.mature)
        self.geometry["class.is_mature"] = self.mature
        own = number[self.layout.slab, None]
        self._first, self._last = own == 0, own == number[-1]
        self._derived = Program(space, self.model.derived)
        self._graduation = Program(space, {0: law["graduation"]})
        self._larvae = {
            kind: Program(space, {0: law[name]}) for kind, name in ((Month, "recruitment"), (Seeding, "seeding"))
        }
        self._climatology = lru_cache(12)(self._mean_fields)
        self._start = self._read_start() if self.settings.initial.file else np.zeros(self.layout.shape)
        if not self.settings.initial.file:
            self.prelude = [Seeding(*dataclasses.astuple(self.months[0] + -n)) for n in range(sum(ages.months), 0, -1)]

    def needed_months(self) -> list[Month]:
        """The climatology needs a whole year."""
        return [
            *super().needed_months(),
            *([] if self.settings.initial.file else [self.months[0] + n for n in range(12)]),
        ]

    def _read_start(self) -> Array:
        start, ocean = self.settings.initial, self.ocean

        def read(level: int) -> Array:
            with blame("initial"):
                source = Gridded(file=start.file, variable=start.variable, level=level)
                field = GriddedField("file", source, AMOUNT, ocean.bounds, ocean.at_sea)
                if field.levels != len(ocean.levels):
                    raise InputError(f"the file has {field.levels} classes, but ages.months has {len(ocean.levels)}")
                field.at_nodes(ocean.surface.points, None)
                return 1e-6 * field.read(self.months[0])[0]

        levels = (on_root(self.layout.comm, partial(read, level)) for level in range(len(ocean.levels)))
        return np.array(
            [each[self.layout.patch.nodes] for level, each in enumerate(levels) if level in self.layout.slab]
        )

    def initial(self) -> Array:
        return self._start

    def level_lengths(self) -> Array:
        return self.settings.ages.class_lengths()

    def bin_weights(self, edges: Array) -> Array:
        limits = self.settings.ages.length_edges()
        covered = np.clip((edges[:, None] - limits[:-1]) / np.diff(limits), 0, 1)
        return np.diff(covered, axis=0)[:, self.layout.slab]

    def key(self, month: Month) -> Hashable:
        return month.number, None if isinstance(month, Seeding) else super().key(month)

    def _mean_fields(self, number: int) -> Values:
        months = {month for month in self.needed_months() if month.number == number}
        total = added(self.environment.conditions(month).fields for month in sorted(months))
        return {name: field / len(months) for name, field in total.items()}

    def fields(self, month: Month) -> Values:
        lat, day = self.geometry["lat"], 365.25 * (month.number - 0.5) / 12
        sun = {
            "daylight": daylight(lat, day),
            "lengthening": 24 * (daylight(lat, day + 0.5) - daylight(lat, day - 0.5)),
        }
        return sun | dict(self._climatology(month.number) if isinstance(month, Seeding) else super().fields(month))

    def states_kept(self, month: Month) -> int:
        return 8 + self.steps(month)[0]

    def month_values(self, given: Values, start: Array) -> Values:
        layout = self.layout
        given = {**given, "density": start, "adults": layout.sum_slabs((self.adult * start).sum(axis=0))}
        with self.clock.timing("solve"):
            derived = {name: field * np.ones((layout.shape[0], 1)) for name, field in self._derived(given).items()}
            check_laws(layout, derived, ["index"], "habitat index")
        return given | derived

    def month_values_back(
        self, passage: Passage, found: dict[str, Any], wanted: Collection[str]
    ) -> tuple[Any, dict[str, Any]]:
        by_derived = {name: found.pop(name) for name in DERIVED if name in found}
        found = added([found, self._derived.pull_back(passage.values, by_derived, [*wanted, "density", "adults"])])
        by_adults = self.layout.sum_slabs(found.pop("adults", 0.0) * np.ones(self.layout.shape[1]))
        return found.pop("density", 0.0) + self.adult * by_adults, found

    def _shift(self, fish: Array, way: int) -> Array:
        """To the next class (way 1), or from it (way -1)."""
        padded = np.pad(fish, ((HALO, HALO), (0, 0)))
        self.layout.fill_halo(padded)
        return padded[HALO - way : len(padded) - HALO - way]

    def _leaving(self, values: Values) -> Array:
        """The share of each class that moves on."""
        return self._graduation(values)[0] * ~(self._last & self.settings.ages.plus_group)

    def turn_over(self, passage: Passage, pulse_mortality: Any) -> Passage:
        """The share of a class that is in its last month depends on all its deaths, however the fleets are driven."""
        layout, survivors = self.layout, passage.end
        with self.clock.timing("solve"):
            values = {
                **passage.values,
                "total_mortality": passage.values["total_mortality"] + pulse_mortality,
                "spawners": layout.sum_slabs((self.mature * survivors).sum(axis=0)),
            }
            leaving = self._leaving(values) * survivors
            larvae = self._first * self._larvae[type(passage.month)](values)[0]
            check_laws(layout, {0: larvae, 1: leaving}, [0], "recruitment")
            end = survivors - leaving + self._shift(leaving, 1) + larvae
        fish = {
            "recruits": (self.mass * larvae)[layout.own].sum(),
            "too_old": (self.mass * leaving * self._last)[layout.own].sum(),
        }
        return dataclasses.replace(passage, end=end, fish=passage.fish | fish, turn=(survivors, values))

    def turn_back(self, passage: Passage, by_end: Array, wanted: Collection[str]) -> tuple[Array, Any, dict[str, Any]]:
        layout, (survivors, values), wanted = self.layout, passage.turn, [*wanted, "spawners"]
        by_leaving = self._shift(by_end, -1) - by_end
        by_share = by_leaving * survivors * ~(self._last & self.settings.ages.plus_group)
        found = added([
            self._graduation.pull_back(values, {0: by_share}, wanted),
            self._larvae[type(passage.month)].pull_back(values, {0: self._first * by_end}, wanted),
        ])  # fmt: skip
        by_spawners = layout.sum_slabs(found.pop("spawners", 0.0) * np.ones(layout.shape[1]))
        by_survivors = by_end + by_leaving * self._leaving(values) + self.mature * by_spawners
        return by_survivors, found.get("total_mortality"), found
