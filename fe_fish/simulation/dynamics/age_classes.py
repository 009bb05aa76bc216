"""The month of a population of age classes on an ocean: movement and mortality, then ageing and spawning."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.age_classes import AgedOcean
from fe_fish.case.months import Month
from fe_fish.fem.backend import check_laws
from fe_fish.fem.forms.pointwise import Program, Values, added
from fe_fish.fem.stepping.tangent import Tangent
from fe_fish.meshing.partition import HALO
from fe_fish.population.age_classes import AgeFormulation
from fe_fish.simulation.dynamics.base import MonthResult, Setup
from fe_fish.simulation.dynamics.ocean import OceanDynamics
from fe_fish.simulation.stages.derived import ClassSums, NodalLaws, Stage


class AgeClassDynamics(OceanDynamics):
    """The levels of the mesh are the age classes. `adult` and `mature` (level, 1) are the shares that are."""

    settings: AgedOcean
    formulation: AgeFormulation

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        ages = self.settings.ages
        law = self.formulation.law
        space = self.formulation.equation.space
        for name, each in ages.symbol_values().items():
            self.geometry[f"class.{name}"] = np.array(each, float)[self.layout.slab, None]
        self.adult = self.geometry["class.is_adult"]
        self.mature = self.geometry["class.is_mature"]
        own = self.ocean.levels[self.layout.slab, None]
        self._first = own == 0
        self._last = own == self.ocean.levels[-1]
        self._may_leave = ~(self._last & ages.keeps_oldest)
        self._graduation = Program(space, {0: law["graduation"]})
        self._larvae = Program(space, {0: law["recruitment"]})
        self._stages = self.stages()
        self.state_symbols = ("density", *(name for stage in self._stages for name in stage.names))

    def stages(self) -> list[Stage]:
        """Those of the fields that follow from the forcing and the fish at a month's start."""
        formulation = self.formulation
        space = formulation.equation.space
        return [
            ClassSums(self.layout, space, formulation.class_sums),
            NodalLaws(self.layout, space, formulation.derived),
        ]

    def larvae_law(self, month: Month) -> Program:
        """The program that gives the density of the larvae that are born at a month's end, by the key 0."""
        return self._larvae

    def nursery(self, month: Month) -> Array:
        return self._first / self.seconds(month)

    def level_lengths(self) -> Array:
        return self.settings.ages.class_lengths()

    def bin_weights(self, edges: Array) -> Array:
        limits = self.settings.ages.length_edges()
        covered = np.clip((edges[:, None] - limits[:-1]) / np.diff(limits), 0, 1)
        return np.diff(covered, axis=0)[:, self.layout.slab]

    def states_kept(self, month: Month) -> tuple[int, int]:
        return 2 + len(self.state_symbols), self.time_steps(month)[0]

    def with_state(self, given: Values, start: Array) -> Values:
        values = {**given, "density": start}
        for stage in self._stages:
            values |= stage(values)
        return values

    def linearised_with_state(self, result: MonthResult) -> Callable[[Tangent], None]:
        stages = [stage.linearised(result.values) for stage in self._stages]

        def with_state(tangent: Tangent) -> None:
            tangent.values |= {"density": tangent.density}
            for stage in stages:
                tangent.values |= stage(tangent.values)

        return with_state

    def adjoint_with_state(
        self, result: MonthResult, found: dict[str, Any], wanted: Collection[str]
    ) -> tuple[Any, dict[str, Any]]:
        for stage in reversed(self._stages):
            by_fields = {name: found.pop(name) for name in stage.names if name in found}
            found = added([found, stage.pull_back(result.values, by_fields, [*wanted, *self.state_symbols])])
        return found.pop("density", 0.0), found

    def _shift(self, fish: Array, way: int) -> Array:
        """Move each class's fish to the next class (way 1), or to the one before (way -1)."""
        padded = np.pad(fish, ((HALO, HALO), (0, 0)))
        self.layout.fill_halo(padded)
        return padded[HALO - way : len(padded) - HALO - way]

    def _leaving(self, values: Values) -> Array:
        """The share of each class that moves on."""
        return self._graduation(values)[0] * self._may_leave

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
        larvae = self._first[0] * np.broadcast_to(self.larvae_law(result.month)(values)[0], layout.shape)[0]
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
        may_leave = survivors * self._may_leave
        graduation = self._graduation.linearised(values)
        larvae = self.larvae_law(result.month).linearised(values)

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
        by_share = by_leaving * survivors * self._may_leave
        found = added([
            self._graduation.pull_back(values, {0: by_share}, wanted),
            self.larvae_law(result.month).pull_back(values, {0: self._first * by_end}, wanted),
        ])  # fmt: skip
        by_spawners = layout.sum_slabs(found.pop("spawners", 0.0) * np.ones(layout.shape[1]))
        by_survivors = by_end + by_leaving * self._leaving(values) + self.mature * by_spawners
        return by_survivors, found.get("total_mortality"), found
