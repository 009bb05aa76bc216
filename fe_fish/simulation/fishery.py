"""A stock and the fleets that fish it, as observations and results see them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.months import Period
from fe_fish.fem.forms.pointwise import Values
from fe_fish.fem.layout import Layout
from fe_fish.fishing.fleets import Fleets
from fe_fish.fishing.grounds import Grounds
from fe_fish.simulation.dynamics.base import Dynamics


@dataclass(frozen=True, eq=False)
class Fishery:
    """A stock's `dynamics` and its `fleets`: what is needed to read a period's record. It can simulate nothing."""

    dynamics: Dynamics
    fleets: Fleets
    first_values: Callable[[], Values]  # gives the symbols' values in the first period, with the case's parameters

    @property
    def settings(self) -> FishedSettings:
        """The case's checked settings."""
        return self.dynamics.settings

    @property
    def periods(self) -> Sequence[Period]:
        """The periods of the result, without any spin-up."""
        return self.dynamics.periods

    @property
    def layout(self) -> Layout:
        """This rank's part of the mesh."""
        return self.dynamics.layout

    @property
    def grounds(self) -> Grounds:
        """The cells in which the fleets fish, with their recorded effort."""
        return self.dynamics.grounds
