"""The annual cycle that a case's first year would repeat for ever.

It is the fixed point of the map from one year's start to the next. A first guess is scaled until a year's recruits
about replace its losses, always from above, since the empty sea is a fixed point too. Anderson's acceleration then
goes on from there, at first with long time steps.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.case.settings import OceanSettings
from fe_fish.errors import SolverError
from fe_fish.fem.forms.symbols import SPAWNING_OUTPUT
from fe_fish.fem.stepping.anderson import Anderson
from fe_fish.simulation.dynamics.base import MonthResult, ParameterValues
from fe_fish.simulation.simulator import Simulator

TOLERANCE = 2e-3  # unless the case gives one

_LOOSENESS = 1e-2  # of the steps' Picard iteration, as a share of the search's tolerance
_ROUGH_TOLERANCE = 5e-3
_SCALED = 2.0  # times more or fewer recruits than losses, at most, in a guess of the right scale
_GROWTH = 100.0  # of a guess that is too small
_SHRINKAGE = 1e-6  # of one that is too large, at most
_EXTINCT = 1e-14  # of the first guess
_CROWDED = 10.0  # a density, in SI units, above that of any real stock
_FEW_SPAWNERS = 1e-3  # of the biomass. The error of a smaller spawning biomass is taken relative to this share.
_FLOOR = 0.1  # of a year's end, below which no extrapolation takes a node


class EquilibriumSearch:
    """The search, a year at a time. `errors` has an estimate of the error of `density` after each year so far."""

    def __init__(
        self,
        simulator: Simulator,
        parameters: ParameterValues,
        tolerance: float | None = None,
        year: Sequence[Month] = (),
    ) -> None:
        """The `year` that repeats is by default that of the case's spin-up."""
        self._simulator = simulator
        self.year = year or simulator.equilibrium_year
        self.parameters = parameters
        self.tolerance = tolerance or simulator.settings.spin_up.tolerance or TOLERANCE
        self._rough_year = [dataclasses.replace(month, rough=True) for month in self.year]
        steps = simulator.dynamics.time_steps
        self._is_rough = steps(self._rough_year[0]) != steps(self.year[0])
        self.errors: list[float] = []
        self.density = np.empty(0)  # at the start of a year; none until the first has been run
        self._first_fish = 0.0  # of the first guess
        self._is_retried = False
        self._is_above = False  # whether a guess has been found that shrinks
        self._anderson: Anderson | None = None  # once the scale is right

    def nearby(self, parameters: ParameterValues) -> "EquilibriumSearch":
        """A search for other parameters, which begins where this one has ended."""
        other = EquilibriumSearch(self._simulator, parameters, self.tolerance, self.year)
        other.begin_at(self.density)
        return other

    def begin_at(self, density: Array) -> None:
        """Take a density that is near the equilibrium, or above it, for the first guess."""
        self.density = density
        self._is_above = True
        self._is_rough = False

    @property
    def _usual_tolerance(self) -> float:
        return self._simulator.settings.spin_up.tolerance or TOLERANCE

    @property
    def most_years(self) -> int:
        """The limit on the search's years. `spin_up.max_years` is that for a run's tolerance.

        The error falls geometrically, so a fit, which needs more digits, gets more years in proportion.
        """
        digits = math.log(self.tolerance) / math.log(min(self._usual_tolerance, TOLERANCE))
        return math.ceil(self._simulator.settings.spin_up.max_years * max(1.0, digits))

    def _cure(self) -> str:
        """What would let a search end which has run out of years."""
        settings = self._simulator.settings
        if isinstance(settings, OceanSettings) and settings.lets_fish_multiply and self.errors[-1] > TOLERANCE:
            return (
                'there may be none, since edges that are "same" or "neumann" bring in more fish the more there are; '
                "keep the default edges, or give the density outside"
            )
        if self.tolerance == self._usual_tolerance:
            return "raise spin_up.max_years or spin_up.tolerance"
        return "raise spin_up.max_years or, in a fit, estimate.solver_tolerance"

    @property
    def is_done(self) -> bool:
        return bool(self.errors) and self.errors[-1] <= self.tolerance

    def solve(self) -> Array:
        """The density at the start of the year that repeats."""
        while not self.is_done:
            self.advance()
        return self.density

    def advance(self) -> None:
        """Run one year, and improve the guess."""
        simulator = self._simulator
        if len(self.errors) >= self.most_years:
            raise SolverError(
                f"the equilibrium is still off by {self.errors[-1]:.1e} after {len(self.errors)} years, where "
                f"{self.tolerance:.0e} is needed; {self._cure()}"
            )
        start = self.density if self.density.size else self._first_guess()
        self._first_fish = self._first_fish or self._fish(start)
        recruits = 0.0
        year = self._rough_year if self._is_rough else self.year
        with simulator.dynamics.stepper.picard.loosened(_LOOSENESS * self.tolerance):
            for result in simulator.march(year, start, self.parameters):
                recruits += result.fish["recruits"]
        self.density = start
        if self._anderson is None and (factor := self._rescaling(start, result.end, recruits)) != 1:
            self.density = factor * result.end
            self.errors.append(1.0)
        else:
            self._accelerate(start, result)
        self._if_dying()

    def _accelerate(self, start: Array, last: MonthResult) -> None:
        """The error is taken as the larger of the year's own change and the extrapolation beyond it.

        On an ocean it is measured in the spawning biomass too, which `solver.accuracy` bounds. That can be a thin tail
        of all fish, which settles last.
        """
        layout = self._simulator.layout
        end = last.end
        worth = fish_worth(self._simulator, last)
        measures = [worth]
        if isinstance(self._simulator.settings, OceanSettings):
            measures.append(_spawner_worth(self._simulator, last))
        self._anderson = self._anderson or Anderson(layout, worth / typical_density(self._simulator, end))
        self.density = np.maximum(self._anderson.next(start, end), _FLOOR * end)
        changes = abs(start - end), abs(self.density - end)
        self.errors.append(max(layout.total(measure * change) for measure in measures for change in changes))
        if self._is_rough and self.errors[-1] <= max(_ROUGH_TOLERANCE, self.tolerance):
            self._is_rough = False
            self._anderson = None
            self.errors[-1] = max(self.errors[-1], 2 * self.tolerance)  # until a year with the case's steps tells

    def _first_guess(self) -> Array:
        """A pilot run's equilibrium; or else the case's start, after any prelude."""
        dynamics = self._simulator.dynamics
        if (guess := dynamics.guess_at_equilibrium()) is not None:
            self._is_rough = False  # it is as close as long steps would come
            return guess
        density = dynamics.initial(self.parameters)
        for result in self._simulator.march(dynamics.prelude, density, self.parameters):
            density = result.end
        return density if self._fish(density) > 0 else np.full(density.shape, _CROWDED)

    def _rescaling(self, start: Array, end: Array, own_recruits: float) -> float:
        """The factor that takes a year's end towards the scale at which recruits replace losses."""
        before = self._fish(start)
        after = self._fish(end)
        gains = float(self._simulator.layout.sum(own_recruits)) + self._other_gains()
        losses = before + gains - after
        self._is_above |= after < before
        if gains > _SCALED * losses and not self._is_above:
            return _GROWTH
        if losses > _SCALED * gains:
            return float(np.clip(gains / losses * before / (after or before), _SHRINKAGE, 1 / _SCALED))
        return 1.0

    def _fish(self, density: Array) -> float:
        return self._simulator.layout.total(self._simulator.dynamics.mass * density)

    def _other_gains(self) -> float:
        """The fish that terms add in a year whatever the density, going by its first month."""
        simulator = self._simulator
        if not simulator.formulation.equation.sources:
            return 0.0
        begun = simulator.begin(self.year[0], self.density, self.parameters)
        values = simulator.dynamics.with_state({**begun.values, SPAWNING_OUTPUT: 0.0}, self.density)
        terms = simulator.dynamics.stepper.backend.term_losses(values)
        seconds = sum(map(simulator.dynamics.seconds, self.year))
        return seconds * sum(simulator.layout.total(np.maximum(term.source, 0)) for term in terms.values())

    def _if_dying(self) -> None:
        """A guess that was too small may be drawn to the empty sea, so the search begins again from a crowded one."""
        if self._fish(self.density) > _EXTINCT * self._first_fish:
            return
        if self._is_retried:
            raise SolverError(
                "there is no equilibrium with fish: recruits do not replace the losses at any density. Check the rates "
                "of mortality and recruitment, the fishing of the first year, and their units"
            )
        self._is_retried = True
        self._anderson = None
        self.density = np.full(self.density.shape, _CROWDED)
        self._first_fish = self._fish(self.density)
        self.errors[-1] = 1.0

    def saved(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """The state of the search, as plain values and as densities by name."""
        anderson = self._anderson
        fields = [self.density] if self.density.size and not self.is_done else []
        if fields and anderson and anderson.latest:
            fields += [anderson.weights, *anderson.latest, *(part for secant in anderson.secants for part in secant)]
        scaling = self._first_fish, self._is_above, self._is_retried, self._is_rough
        plain = {"errors": self.errors, "scaling": scaling, "fields": len(fields)}
        return plain, {f"search-{number}": field for number, field in enumerate(fields)}

    def restore(self, plain: Mapping[str, Any], read: Callable[[str], Array]) -> None:
        """Go on from what was `saved`."""
        self.errors = plain["errors"]
        self._first_fish, self._is_above, self._is_retried, self._is_rough = plain["scaling"]
        fields = [read(f"search-{number}") for number in range(plain["fields"])]
        if fields:
            self.density = fields[0]
        if len(fields) > 1:
            self._anderson = Anderson(self._simulator.layout, fields[1])
            self._anderson.latest = fields[2], fields[3]
            self._anderson.secants = list(zip(fields[4::2], fields[5::2], strict=True))


def fish_worth(simulator: Simulator, result: MonthResult) -> Array:
    """The weights (level, node) that sum a month's last density to 1: half by numbers, and half by biomass."""
    numbers = simulator.dynamics.mass
    biomass = numbers * simulator.fleets.gears.at(result.values).weight
    halves = [each / (2 * simulator.layout.total(each * result.end) or 1.0) for each in (numbers, biomass)]
    return halves[0] + halves[1]


def _spawner_worth(simulator: Simulator, result: MonthResult) -> Array:
    """The weights (level, node) that sum a month's last density to 1 by its spawning biomass, unless that is tiny."""
    dynamics = simulator.dynamics
    mature, whole = (
        dynamics.stepper.scheme.mass * of(result) for of in (dynamics.mature_weight, dynamics.whole_weight)
    )
    spawning_biomass, biomass = (simulator.layout.total(each * result.end) for each in (mature, whole))
    return mature / (max(spawning_biomass, _FEW_SPAWNERS * biomass) or 1.0)


def typical_density(simulator: Simulator, density: Array) -> Array:
    """The size of a change that matters at each node: its density, but never far below the mean."""
    layout = simulator.layout
    mass = simulator.dynamics.mass
    return density + 1e-3 * layout.total(mass * density) / layout.total(mass)
