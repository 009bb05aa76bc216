"""The ocean-age model's forcing and its start."""

from collections.abc import Hashable
from functools import lru_cache

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Period, periods_from_start
from fe_fish.case.tables import AMOUNT, Gridded
from fe_fish.errors import InputError, blame
from fe_fish.fem.forms.pointwise import Program, Values, added
from fe_fish.fishing.harvest import Harvester
from fe_fish.io.grids.forcing import GriddedField
from fe_fish.models.ocean_age.pulse_mortality import PulseMortality
from fe_fish.models.ocean_age.settings import OceanAge
from fe_fish.simulation.driver.stage import Stage
from fe_fish.simulation.dynamics.age_classes import AgeClassDynamics
from fe_fish.simulation.dynamics.base import Setup, date_in


class Seeding(Period):
    """A period of the climatological start: without fishing, and with larvae that depend on temperature alone."""


def daylight(lat: Array, day: float) -> Array:
    """Return the share of a `day` of the year for which the sun's centre is up, at each latitude in degrees."""
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (day + 10) / 365.25)
    return np.arccos(np.clip(-np.tan(np.radians(lat)) * np.tan(declination), -1, 1)) / np.pi


class OceanAgeDynamics(AgeClassDynamics):
    """The ocean-age model's Dynamics, which add day length to the forcing, and start from a file or a mean year."""

    settings: OceanAge

    def __init__(self, setup: Setup) -> None:
        """Set up the start: from `initial.file`, from Python, or else by one lifetime of Seeding periods.

        Seeding periods are unfished months on the mean year's forcing, whose larvae depend on temperature alone. A case
        that starts empty has none. Raises InputError if both the file and Python give a start.
        """
        super().__init__(setup)
        ages = self.settings.ages
        self._seeding = Program(self.formulation.equation.space, {0: self.formulation.law["seeding"]})
        self._climatology = lru_cache(12)(self._mean_fields)
        if self.settings.initial.file and setup.replaces_start:
            raise InputError("initial.file: the case is given another start from Python too; remove one of the two")
        if self.settings.initial.file:
            self.given_start = self.layout.scatter_levels(map(self._read_class, range(len(ages.months))))
        elif not (setup.replaces_start or self.settings.is_empty):
            lifetime = (self.periods[0] + -n for n in range(sum(ages.months), 0, -1))
            unfished = {"is_fished": False, "is_spin_up": True, "has_unfished_recruits": True}
            self.prelude = [Seeding(month.year, month.number, **unfished) for month in lifetime]

    def closing_stages(self, harvester: Harvester) -> list[Stage]:
        """Return PulseMortality, which lets ageing allow for the fish that quotas took, and then the ageing."""
        return [PulseMortality(harvester, self.layout), *super().closing_stages(harvester)]

    def needed_months(self, setup: Setup) -> list[Period]:
        """Return the months for which forcing and effort must be read: those of the spin-up and of the run.

        Without a given start, the twelve months from the case's first are added, for the mean year. Months may repeat.
        """
        has_start = self.settings.initial.file or setup.replaces_start
        return [*super().needed_months(setup), *([] if has_start else periods_from_start(self.settings.time, 12))]

    def _read_class(self, level: int) -> Array:
        """Return the density per m^2 of the age class `level` in `initial.file`, at all nodes of the whole mesh.

        Raises InputError unless the file, which is per km^2, has as many classes as the case.
        """
        start = self.settings.initial
        ocean = self.ocean
        with blame("initial"):
            source = Gridded(file=start.file, variable=start.variable, level=level)
            field = GriddedField("file", source, AMOUNT, ocean.bounds, ocean.at_sea)
            if field.levels != len(ocean.levels):
                raise InputError(f"the file has {field.levels} classes, but ages.months has {len(ocean.levels)}")
            field.at_nodes(ocean.surface.points, None)
            return 1e-6 * field.read(self.periods[0])[0]

    def larvae_law(self, period: Period) -> Program:
        """Return the Program for the larvae per m^2 born at a period's end. Its result has the key 0.

        It evaluates the law "seeding" in a Seeding period, and "recruitment" in any other.
        """
        return self._seeding if isinstance(period, Seeding) else super().larvae_law(period)

    def key(self, period: Period) -> Hashable:
        """Return a cache key that is equal for periods with the same calendar month, forcing and effort.

        All Seeding periods of one calendar month have the same key.
        """
        return period.number, None if isinstance(period, Seeding) else super().key(period)

    def _mean_fields(self, number: int) -> Values:
        """Return each forcing field's mean over all years for the calendar month `number`, where 1 is January.

        The years are those for which the case's forcing is read.
        """
        months = {month for month in self.forced_months if month.number == number}
        total = added(self.environment.fields(month) for month in sorted(months))
        return {name: field / len(months) for name, field in total.items()}

    def fields(self, period: Period, warming: float = 0.0) -> Values:
        """Return a period's forcing and date, with "daylight" (a fraction of the day) and "lengthening" (hours a day).

        Temperatures are `warming` kelvins higher. A Seeding period gets the mean forcing of its calendar month, without
        any warming.
        """
        lat = self.geometry["lat"]
        day = 365.25 * (period.number - 0.5) / 12
        sun = {
            "daylight": daylight(lat, day),
            "lengthening": 24 * (daylight(lat, day + 0.5) - daylight(lat, day - 0.5)),
        }
        if isinstance(period, Seeding):
            return {**sun, **self._climatology(period.number), **date_in(period, 0.5)}
        return {**sun, **super().fields(period, warming)}
