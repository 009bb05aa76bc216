"""The ocean-age model's month: movement and mortality, then ageing and spawning."""

from collections.abc import Callable, Collection, Hashable
from functools import lru_cache
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.case.tables import AMOUNT, Gridded
from fe_fish.case.units import YEAR
from fe_fish.errors import InputError, blame
from fe_fish.fem.backend import check_laws
from fe_fish.fem.pointwise import Program, Values, added
from fe_fish.fem.tangent import Tangent
from fe_fish.io.forcing import GriddedField
from fe_fish.meshing.partition import HALO
from fe_fish.models.ocean_age.form import DERIVED, AgeFormulation
from fe_fish.models.ocean_age.settings import OceanAge
from fe_fish.simulation.dynamics import MonthResult, Setup
from fe_fish.simulation.ocean import OceanDynamics


class Seeding(Month):
    """A month of the climatological start: without fishing, and with larvae that depend on temperature alone."""


def daylight(lat: Array, day: float) -> Array:
    """The share of that day of the year for which the sun's centre is up."""
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (day + 10) / 365.25)
    return np.arccos(np.clip(-np.tan(np.radians(lat)) * np.tan(declination), -1, 1)) / np.pi


class OceanAgeDynamics(OceanDynamics):
    """The levels of the mesh are the age classes. `adult` and `mature` (level, 1) are the shares that are."""

    settings: OceanAge
    formulation: AgeFormulation
    state_symbols = ("density", "adults", *DERIVED)
    needs_pulse_mortality = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        ages = self.settings.ages
        law = self.formulation.law
        space = self.formulation.equation.space
        number = self.ocean.levels
        classes = {
            "length": ages.class_lengths(),
            "weight": ages.class_weights(),
            "age": ages.mid_ages() * YEAR / 12,
            "growth": np.gradient(ages.class_lengths(), ages.mid_ages() * YEAR / 12),
            "duration": ages.months,
            "is_adult": number >= ages.juveniles,
            "is_mature": ages.class_maturity(),
            "stage": 1 * (number > 0) + (number >= ages.juveniles),
        }
        for name, each in classes.items():
            self.geometry[f"class.{name}"] = np.array(each, float)[self.layout.slab, None]
        self.adult = self.geometry["class.is_adult"]
        self.mature = self.geometry["class.is_mature"]
        own = number[self.layout.slab, None]
        self._first = own == 0
        self._last = own == number[-1]
        self._derived = Program(space, self.formulation.derived)
        self._graduation = Program(space, {0: law["graduation"]})
        self._larvae = {Month: Program(space, {0: law["recruitment"]}), Seeding: Program(space, {0: law["seeding"]})}
        self._climatology = lru_cache(12)(self._mean_fields)
        if self.settings.initial.file and setup.replaces_start:
            raise InputError("initial.file: the case is given another start from Python too; remove one of the two")
        if self.settings.initial.file:
            self.given_start = self.layout.scatter_levels(map(self._read_class, range(len(number))))
        elif not (setup.replaces_start or self.settings.is_empty):
            lifetime = (self.first_month + -n for n in range(sum(ages.months), 0, -1))
            self.prelude = [
                Seeding(month.year, month.number, fished=False, typical=True, virgin=True) for month in lifetime
            ]

    def needed_months(self, setup: Setup) -> list[Month]:
        """The months whose forcing is read: the climatological start needs a whole year."""
        has_start = self.settings.initial.file or setup.replaces_start
        return [*super().needed_months(setup), *([] if has_start else [self.first_month + n for n in range(12)])]

    def _read_class(self, level: int) -> Array:
        """One class of `initial.file` at all nodes, per m^2."""
        start = self.settings.initial
        ocean = self.ocean
        with blame("initial"):
            source = Gridded(file=start.file, variable=start.variable, level=level)
            field = GriddedField("file", source, AMOUNT, ocean.bounds, ocean.at_sea)
            if field.levels != len(ocean.levels):
                raise InputError(f"the file has {field.levels} classes, but ages.months has {len(ocean.levels)}")
            field.at_nodes(ocean.surface.points, None)
            return 1e-6 * field.read(self.first_month)[0]

    def nursery(self, month: Month) -> Array:
        return self._first / self.seconds(month)

    def level_lengths(self) -> Array:
        return self.settings.ages.class_lengths()

    def bin_weights(self, edges: Array) -> Array:
        limits = self.settings.ages.length_edges()
        covered = np.clip((edges[:, None] - limits[:-1]) / np.diff(limits), 0, 1)
        return np.diff(covered, axis=0)[:, self.layout.slab]

    def key(self, month: Month) -> Hashable:
        return month.number, None if isinstance(month, Seeding) else super().key(month)

    def _mean_fields(self, number: int) -> Values:
        """The forcing's mean over the months of this number."""
        months = {month for month in self.months if month.number == number}
        total = added(self.environment.fields(month) for month in sorted(months))
        return {name: field / len(months) for name, field in total.items()}

    def fields(self, month: Month, warming: float = 0.0) -> Values:
        lat = self.geometry["lat"]
        day = 365.25 * (month.number - 0.5) / 12
        sun = {
            "daylight": daylight(lat, day),
            "lengthening": 24 * (daylight(lat, day + 0.5) - daylight(lat, day - 0.5)),
        }
        if isinstance(month, Seeding):
            return {**sun, **self._climatology(month.number), **self.date_in(month, 0.5)}
        return {**sun, **super().fields(month, warming)}

    def states_kept(self, month: Month) -> tuple[int, int]:
        return 7, self.time_steps(month)[0]

    def with_state(self, given: Values, start: Array) -> Values:
        layout = self.layout
        given = {**given, "density": start, "adults": layout.sum_slabs((self.adult * start).sum(axis=0))}
        derived = self._derived(given)
        check_laws(layout, derived, ["index"], "habitat index")
        return given | {name: np.broadcast_to(field, layout.shape) for name, field in derived.items()}

    def linearised_with_state(self, result: MonthResult) -> Callable[[Tangent], None]:
        derived = self._derived.linearised(result.values)

        def with_state(tangent: Tangent) -> None:
            adults = self.layout.sum_slabs((self.adult * tangent.density).sum(axis=0))
            tangent.values |= {"density": tangent.density, "adults": adults}
            changes = derived(tangent.values)
            tangent.values |= {name: np.zeros(result.values[name].shape) + each for name, each in changes.items()}

        return with_state

    def adjoint_with_state(
        self, result: MonthResult, found: dict[str, Any], wanted: Collection[str]
    ) -> tuple[Any, dict[str, Any]]:
        by_derived = {name: found.pop(name) for name in DERIVED if name in found}
        found = added([found, self._derived.pull_back(result.values, by_derived, [*wanted, "density", "adults"])])
        by_adults = self.layout.sum_slabs(found.pop("adults", 0.0) * np.ones(self.layout.shape[1]))
        return found.pop("density", 0.0) + self.adult * by_adults, found

    def _shift(self, fish: Array, way: int) -> Array:
        """Move each class's fish to the next class (way 1), or to the one before (way -1)."""
        padded = np.pad(fish, ((HALO, HALO), (0, 0)))
        self.layout.fill_halo(padded)
        return padded[HALO - way : len(padded) - HALO - way]

    def _leaving(self, values: Values) -> Array:
        """The share of each class that moves on."""
        return self._graduation(values)[0] * ~(self._last & self.settings.ages.plus_group)

    def end_month(self, result: MonthResult, pulse_mortality: Any) -> MonthResult:
        """The month with ageing and spawning. The share of a class that moves on depends on all its deaths."""
        layout = self.layout
        survivors = result.end
        values = {
            **result.values,
            "total_mortality": result.values["total_mortality"] + pulse_mortality,
            "spawners": layout.sum_slabs((self.mature * survivors).sum(axis=0)),
        }
        leaving = self._leaving(values) * survivors
        larvae = self._first[0] * np.broadcast_to(self._larvae[type(result.month)](values)[0], layout.shape)[0]
        check_laws(layout, {0: larvae, 1: leaving}, [0], "recruitment")
        end = survivors - leaving
        end += self._shift(leaving, 1)
        end[0] += larvae
        fish = {
            "recruits": (self.mass[0] * larvae)[layout.own].sum(),
            "too_old": (self.mass[-1] * leaving[-1] * self._last[-1])[layout.own].sum(),
        }
        return result._replace(end=end, fish=result.fish | fish, ending=(survivors, values))

    def linearised_end_month(self, result: MonthResult) -> Callable[[Tangent, Any], None]:
        survivors, values = result.ending
        share = self._leaving(values)
        may_leave = survivors * ~(self._last & self.settings.ages.plus_group)
        graduation = self._graduation.linearised(values)
        larvae = self._larvae[type(result.month)].linearised(values)

        def end_month(tangent: Tangent, pulse_mortality: Any) -> None:
            changes = tangent.values | {
                "total_mortality": tangent.values.get("total_mortality", 0.0) + pulse_mortality,
                "spawners": self.layout.sum_slabs((self.mature * tangent.density).sum(axis=0)),
            }
            leaving = share * tangent.density + graduation(changes).get(0, 0.0) * may_leave
            born = self._first * larvae(changes).get(0, 0.0)
            tangent.density = tangent.density - leaving + self._shift(leaving, 1) + born

        return end_month

    def adjoint_end_month(
        self, result: MonthResult, by_end: Array, wanted: Collection[str]
    ) -> tuple[Array, Any, dict[str, Any]]:
        layout = self.layout
        (survivors, values) = result.ending
        wanted = [*wanted, "spawners"]
        by_leaving = self._shift(by_end, -1) - by_end
        by_share = by_leaving * survivors * ~(self._last & self.settings.ages.plus_group)
        found = added([
            self._graduation.pull_back(values, {0: by_share}, wanted),
            self._larvae[type(result.month)].pull_back(values, {0: self._first * by_end}, wanted),
        ])  # fmt: skip
        by_spawners = layout.sum_slabs(found.pop("spawners", 0.0) * np.ones(layout.shape[1]))
        by_survivors = by_end + by_leaving * self._leaving(values) + self.mature * by_spawners
        return by_survivors, found.get("total_mortality"), found
