"""A series of pilot runs on ever finer meshes or size levels, which measures the errors of those and of the step."""

import dataclasses
from collections.abc import Callable

from fe_fish.meshing.ocean import Ocean
from fe_fish.simulation.accuracy.outcomes import Outcome
from fe_fish.simulation.accuracy.pilot import Pilot
from fe_fish.simulation.accuracy.resolution import ErrorCurve, error_curves

SHORTER = 3  # times, of the steps of two pilots that differ in time


class Ladder:
    """Pilots that differ along one axis, all with the same number of `steps` a month. `counts` are their resolutions.

    Where a step is long for a triangle or a size cell, the midpoint rule leans towards backward Euler. So refining
    those raises the error of the step, which can hide the fall of their own errors unless the steps are short enough.
    """

    def __init__(
        self,
        run: Callable[[Ocean, int], Pilot],
        fewest_steps: int,
        size_of: Callable[[Ocean], int],
        powers: tuple[float, float],
        time_powers: tuple[float, float],
    ) -> None:
        """`run` makes a pilot on an ocean with so many steps a month, and `size_of` counts an ocean's nodes or cells.

        Errors fall as a power of that count, which lies within `powers`, and of the steps, within `time_powers`.
        """
        self._run = run
        self._step_counts = [fewest_steps, SHORTER * fewest_steps]
        self._size_of = size_of
        self._powers = powers
        self._time_powers = time_powers
        self.counts: list[float] = []
        self.pilots: list[Pilot] = []
        self._with_longer_steps: list[Outcome] = []  # of the finest pilot

    @property
    def steps(self) -> int:
        return self._step_counts[-1]

    def add(self, count: float, ocean: Ocean) -> None:
        """Run a finer pilot, whose search for an equilibrium begins where that of the one before has ended."""
        guess = self.pilots[-1].start if self.pilots else ocean.equilibrium
        self.counts.append(count)
        self.pilots.append(self._run(dataclasses.replace(ocean, equilibrium=guess), self.steps))
        self._with_longer_steps = []

    def _again(self, pilot: Pilot, steps: int) -> Pilot:
        return self._run(dataclasses.replace(pilot.ocean, equilibrium=pilot.start), steps)

    def shorten_steps(self) -> None:
        """Run all pilots again with shorter steps."""
        self._with_longer_steps = self.in_time()
        self._step_counts.append(SHORTER * self.steps)
        self.pilots = [self._again(pilot, self.steps) for pilot in self.pilots]

    def curves(self) -> dict[str, ErrorCurve]:
        """Each quantity's error by the count along this axis. With a single pilot there is none."""
        if len(self.pilots) < 2:
            return {}
        coarse, fine = (self._size_of(pilot.ocean) for pilot in self.pilots[-2:])
        return error_curves(self.counts, [pilot.outcome for pilot in self.pilots], fine / coarse, self._powers)

    def time_curves(self) -> dict[str, ErrorCurve]:
        """Each quantity's error by the number of steps a month, on the ocean of the finest pilot."""
        return error_curves(self._step_counts, self.in_time(), SHORTER, self._time_powers)

    def in_time(self) -> list[Outcome]:
        """The finest pilot's outcomes with each number of steps, from the fewest that can be chosen to its own."""
        finest = self.pilots[-1]
        for steps in self._step_counts[len(self._with_longer_steps) : -1]:
            self._with_longer_steps.append(self._again(finest, steps).outcome)
        return [*self._with_longer_steps, finest.outcome]
