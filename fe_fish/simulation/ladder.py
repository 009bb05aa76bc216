"""A series of pilot runs on ever finer meshes or size levels, which measures the errors of those and of the step."""

import dataclasses
from collections.abc import Callable

from fe_fish.meshing.ocean import Ocean
from fe_fish.simulation.outcomes import Outcome
from fe_fish.simulation.pilot import Pilot
from fe_fish.simulation.resolution import ErrorCurve, error_curves

SHORTER = 3  # times, of the steps of two pilots that differ in time


class Ladder:
    """Pilots that differ along one axis, all with the same number of `steps` a month. `counts` are their resolutions.

    Where a step is long for a triangle or a size cell, the midpoint rule leans towards backward Euler. So refining
    those raises the error of the step, which can hide the fall of their own errors unless the steps are short enough.
    """

    def __init__(
        self,
        run: Callable[[Ocean, int], Pilot],
        steps: int,
        size_of: Callable[[Ocean], int],
        powers: tuple[float, float],
        time_order: float,
    ) -> None:
        """`run` makes a pilot on an ocean with so many steps a month, and `size_of` counts an ocean's nodes or cells.

        Errors fall as a power of that count, which lies within `powers`.
        """
        self._run = run
        self.steps = steps
        self._size_of = size_of
        self._powers = powers
        self._time_order = time_order
        self.counts: list[float] = []
        self.pilots: list[Pilot] = []
        self._with_longer_steps: Pilot | None = None  # the finest pilot again

    def add(self, count: float, ocean: Ocean) -> None:
        """Run a finer pilot, whose search for an equilibrium begins where that of the one before has ended."""
        guess = self.pilots[-1].start if self.pilots else ocean.equilibrium
        self.counts.append(count)
        self.pilots.append(self._run(dataclasses.replace(ocean, equilibrium=guess), self.steps))
        self._with_longer_steps = None

    def _again(self, pilot: Pilot, steps: int) -> Pilot:
        return self._run(dataclasses.replace(pilot.ocean, equilibrium=pilot.start), steps)

    def shorten_steps(self) -> None:
        """Run all pilots again with shorter steps."""
        self.steps *= SHORTER
        self._with_longer_steps = self.pilots[-1]
        self.pilots = [self._again(pilot, self.steps) for pilot in self.pilots]

    def curves(self) -> dict[str, ErrorCurve]:
        """Each quantity's error by the count along this axis. With a single pilot there is none."""
        if len(self.pilots) < 2:
            return {}
        coarse, fine = (self._size_of(pilot.ocean) for pilot in self.pilots[-2:])
        return error_curves(self.counts, [pilot.outcome for pilot in self.pilots], fine / coarse, self._powers)

    def time_curves(self) -> dict[str, ErrorCurve]:
        """Each quantity's error by the number of steps a month, on the ocean of the finest pilot."""
        steps = self.steps // SHORTER, self.steps
        return error_curves(steps, self.in_time(), SHORTER, (self._time_order, self._time_order))

    def in_time(self) -> tuple[Outcome, Outcome]:
        """The finest pilot's outcome with longer steps, and with its own."""
        self._with_longer_steps = self._with_longer_steps or self._again(self.pilots[-1], self.steps // SHORTER)
        return self._with_longer_steps.outcome, self.pilots[-1].outcome
