"""A population of age classes on an ocean, whose period is movement and mortality, and then ageing and spawning."""

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.age_classes import AgedOcean
from fe_fish.case.months import Period
from fe_fish.fem.forms.pointwise import Program
from fe_fish.fishing.harvest import Harvester
from fe_fish.population.age_classes import AgeFormulation
from fe_fish.simulation.driver.stage import Stage
from fe_fish.simulation.dynamics.base import Ages, Setup
from fe_fish.simulation.dynamics.ocean import OceanDynamics
from fe_fish.simulation.stages.ageing import Ageing
from fe_fish.simulation.stages.derived import ClassSums, DerivedFields, FieldGroup, NodalLaws


class AgeClassDynamics(OceanDynamics):
    """Dynamics in which the levels of the mesh are age classes.

    `adult` and `mature` (level, 1) are the shares of each class that are adult and mature.
    """

    settings: AgedOcean
    formulation: AgeFormulation
    has_ages = True

    def __init__(self, setup: Setup) -> None:
        """Set up the ocean as OceanDynamics does, and add the classes' properties to `geometry` as "class.NAME"."""
        super().__init__(setup)
        for name, by_class in self.settings.ages.symbol_values().items():
            self.geometry[f"class.{name}"] = np.array(by_class, float)[self.layout.slab, None]
        self.adult = self.geometry["class.is_adult"]
        self.mature = self.geometry["class.is_mature"]
        self._is_first = self.ocean.levels[self.layout.slab, None] == 0
        self._larvae = Program(self.formulation.equation.space, {0: self.formulation.law["recruitment"]})

    def field_groups(self) -> list[FieldGroup]:
        """Return, in order, the groups of fields that follow from the forcing and the fish at a period's start.

        They are the formulation's sums over all classes, and then its derived laws at the nodes.
        """
        formulation = self.formulation
        space = formulation.equation.space
        return [
            ClassSums(self.layout, space, formulation.class_sums),
            NodalLaws(self.layout, space, formulation.derived),
        ]

    def field_stages(self) -> list[Stage]:
        """Return the one stage that computes the fields of `field_groups`."""
        return [DerivedFields(self.field_groups(), self.layout)]

    def closing_stages(self, harvester: Harvester) -> list[Stage]:
        """Return the one stage in which fish age and larvae are born. It does not use the `harvester`."""
        graduation = Program(self.formulation.equation.space, {0: self.formulation.law["graduation"]})
        keeps_oldest = self.settings.ages.keeps_oldest
        return [Ageing(self.layout, self.mass, self.mature, keeps_oldest, graduation, self.larvae_law)]

    def larvae_law(self, period: Period) -> Program:
        """Return the Program for the density of the larvae born at a period's end. Its result has the key 0."""
        return self._larvae

    def nursery(self, period: Period) -> Array:
        """Return where recruits enter, as an array (class, 1): one over the period's seconds in the first class.

        It is zero in all other classes.
        """
        return self._is_first / self.seconds(period)

    def ages(self) -> Ages:
        """Return the age halfway through each of this rank's classes."""
        classes = self.settings.ages
        return Ages(classes.mid_ages()[self.layout.slab] / 12, False, sum(classes.months) / 12)

    def level_lengths(self) -> Array:
        """Return the length in metres of the fish of each age class, for the classes of all ranks."""
        return self.settings.ages.class_lengths()

    def bin_weights(self, edges: Array) -> Array:
        """Return the share (bin, this rank's class) of each age class in each bin of length, with `edges` in metres.

        The lengths of a class are taken to be uniform between its limits.
        """
        limits = self.settings.ages.length_edges()
        covered = np.clip((edges[:, None] - limits[:-1]) / np.diff(limits), 0, 1)
        return np.diff(covered, axis=0)[:, self.layout.slab]
