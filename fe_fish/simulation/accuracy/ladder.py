"""A series of pilot runs on ever finer meshes or size levels, which measures their errors and the time step's."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from fe_fish.meshing.ocean import Ocean, PilotDensity
from fe_fish.simulation.accuracy.guesses import corrected
from fe_fish.simulation.accuracy.outcomes import Outcome
from fe_fish.simulation.accuracy.pilot import Pilot
from fe_fish.simulation.accuracy.resolution import ErrorCurve, error_curves

STEP_RATIO = 3  # of the numbers of steps of two successive pilots that differ only in their time step
_TIME_ERROR_POWER = 0.5  # the error of the time step grows as this power of the count of nodes or cells


class Ladder:
    """The `pilots` that differ along one axis, from coarse to fine. `counts` has their numbers of nodes or cells.

    All take the same number of `steps` per month. Where a step is long for a triangle or a size cell, the midpoint rule
    leans towards backward Euler. So refining the mesh raises the error of the step, which can hide the fall of the
    mesh's own error unless the steps are short enough. The step's error is measured on one pilot, the *timed* one, by
    running it again with longer steps.
    """

    def __init__(
        self,
        run: Callable[[Ocean, int], Pilot],
        fewest_steps: int,
        size_of: Callable[[Ocean], int],
        powers: tuple[float, float],
        time_powers: tuple[float, float],
    ) -> None:
        """Make an empty ladder. `run(ocean, steps)` runs a pilot, and `size_of` counts an ocean's nodes or cells.

        `fewest_steps` is the smallest number of steps per month that can be chosen. Errors fall as a power of the count
        of nodes or cells that lies within `powers`, and as a power of the number of steps that lies within
        `time_powers`.
        """
        self._run = run
        self._step_counts = [fewest_steps, STEP_RATIO * fewest_steps]
        self._size_of = size_of
        self._powers = powers
        self._time_powers = time_powers
        self.counts: list[float] = []
        self.pilots: list[Pilot] = []
        self._timed = 0  # the index of the timed pilot
        self._with_longer_steps: list[Outcome] = []  # the timed pilot's outcomes with fewer steps than `steps`
        # The latest two equilibria that differ only in their steps per month, by the number of those.
        self._by_steps: dict[int, PilotDensity] = {}

    @property
    def steps(self) -> int:
        """The number of time steps per month that all pilots take."""
        return self._step_counts[-1]

    @property
    def timed_count(self) -> float:
        """The count of nodes or cells of the pilot on which the error of the time step is measured."""
        return self.counts[self._timed]

    def add(self, count: float, pilot: Pilot) -> None:
        """Add a finer pilot, which has this `count` of nodes or cells, and was run with the ladder's `steps`."""
        self.counts.append(count)
        self.pilots.append(pilot)

    def extend(self, count: float, ocean: Ocean) -> None:
        """Run and add a finer pilot, on an `ocean` that was made for this `count` of nodes or cells.

        Its search for an equilibrium begins at the equilibrium of the pilot before, or at the ocean's own for the
        first.
        """
        guess = self.pilots[-1].start if self.pilots else ocean.equilibrium
        self.add(count, self._run(dataclasses.replace(ocean, equilibrium=guess), self.steps))

    def time_finest(self) -> bool:
        """Make the pilot that is now the finest the timed one, and return whether it was not so already.

        Nothing is run yet, but the former timed pilot's outcomes with longer steps are forgotten.
        """
        if self._timed == len(self.pilots) - 1:
            return False
        self._timed = len(self.pilots) - 1
        self._with_longer_steps = []
        return True

    def with_steps(self, guess: PilotDensity, steps: int) -> PilotDensity:
        """Return a first guess at an equilibrium with so many `steps` per month, from one with the ladder's own.

        It is corrected by the ratio of the latest two equilibria that differ only in their time step, scaled to this
        change of step. If no pilot has been run again yet, `guess` itself is returned.
        """
        if not self._by_steps:
            return guess
        (old, before), (new, after) = self._by_steps.items()
        order = self._time_powers[0]
        return corrected(guess, before, after, (steps**-order - self.steps**-order) / (new**-order - old**-order))

    def _rerun(self, pilot: Pilot, steps: int) -> Pilot:
        """Run one of the ladder's pilots again with this number of `steps` per month, and return the new one.

        `pilots` is unchanged, but the two equilibria are remembered for `with_steps`.
        """
        again = self._run(dataclasses.replace(pilot.ocean, equilibrium=self.with_steps(pilot.start, steps)), steps)
        if steps != self.steps:
            self._by_steps = {self.steps: pilot.start, steps: again.start}
        return again

    def shorten_steps(self) -> None:
        """Multiply `steps` by STEP_RATIO, and replace all `pilots` by new runs with that many."""
        self._with_longer_steps = self.in_time()
        self.pilots = [self._rerun(pilot, STEP_RATIO * self.steps) for pilot in self.pilots]
        self._step_counts.append(STEP_RATIO * self.steps)

    def curves(self) -> dict[str, ErrorCurve]:
        """Return each quantity's error as a function of the count of nodes or cells; {} with fewer than two pilots."""
        if len(self.pilots) < 2:
            return {}
        coarse, fine = (self._size_of(pilot.ocean) for pilot in self.pilots[-2:])
        return error_curves(self.counts, [pilot.outcome for pilot in self.pilots], fine / coarse, self._powers)

    def time_errors(self, count: Any, steps: Any) -> dict[str, Any]:
        """Return each quantity's relative error from the time step, at a `count` of nodes or cells and so many `steps`.

        `steps` is per month, and both may be arrays that broadcast together. The error is the timed pilot's, increased
        for a count beyond that pilot's. Any runs with fewer steps that are missing are made first.
        """
        growth = np.maximum(count / self.timed_count, 1) ** _TIME_ERROR_POWER
        curves = error_curves(self._step_counts, self.in_time(), STEP_RATIO, self._time_powers)
        return {name: growth * curve.at(steps) for name, curve in curves.items()}

    def in_time(self) -> list[Outcome]:
        """Return the timed pilot's outcomes with each number of steps so far, from the fewest to the present one.

        Any that are missing are run first.
        """
        timed = self.pilots[self._timed]
        for steps in self._step_counts[len(self._with_longer_steps) : -1]:
            self._with_longer_steps.append(self._rerun(timed, steps).outcome)
        return [*self._with_longer_steps, timed.outcome]
