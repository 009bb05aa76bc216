"""The annual cycle that one year would repeat for ever.

It is the fixed point of the map from one year's start to the next. A first guess is scaled until a year's recruits
about replace its losses, always from above, since the empty sea is a fixed point too. Anderson's acceleration then
goes on from there, at first with long time steps.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.errors import SolverError
from fe_fish.fem.stepping.anderson import Anderson
from fe_fish.simulation.driver.chain import Chain
from fe_fish.simulation.driver.records import STOCK, ParameterValues, Record
from fe_fish.simulation.dynamics.base import Dynamics
from fe_fish.simulation.stages.outputs import GEARS

TOLERANCE = 2e-3  # unless the case gives one

_LOOSENESS = 1e-2  # of the steps' Picard iteration, as a share of the search's tolerance
_LONG_STEPS_TOLERANCE = 5e-3  # the error at which the search changes from long steps to the case's own
_BALANCED = 2.0  # times more or fewer recruits than losses, at most, in a guess of the right scale
_RESCALED = 0.5, 10.0  # the range of the factor on a near search's equilibrium, lest the empty sea attract the guess
_GROWTH = 100.0  # the factor on a guess that is too small
_SHRINKAGE = 1e-6  # the least factor on a guess that is too large
_EXTINCT = 1e-14  # of the fish of the first guess
_CROWDED = 10.0  # a density, in SI units, above that of any real stock
_FEW_SPAWNERS = 1e-3  # of the biomass. The error of a smaller spawning biomass is taken relative to this share.
_NEAR = 0.03  # the change in a year from which a stock that regulates itself is accelerated
_FLOOR = 0.1  # of a year's end, below which no extrapolation takes a node


class NoEquilibrium(SolverError):
    """The search has run out of years."""


class SavedSearch(NamedTuple):
    """An unfinished search, as a checkpoint holds it."""

    numbers: dict[str, Any]  # that JSON can hold
    densities: list[Array]


class Equilibrium:
    """The search for the cycle of a `year`, which goes a year at a time.

    `density` is the best guess so far at the stock of the year's start. `errors` has its estimated relative error after
    each year of the search. All ranks take part in the search.
    """

    def __init__(
        self,
        chain: Chain,
        dynamics: Dynamics,
        year: Sequence[Period],
        parameters: ParameterValues,
        tolerance: float | None = None,
        guess: Callable[[], Array] | None = None,
        may_be_empty: bool = False,
        near: "Equilibrium | None" = None,
    ) -> None:
        """Prepare the search without simulating anything. The relative `tolerance` is by default the case's.

        `guess` gives a density near the equilibrium, or above it, to begin from in place of the initial density. If the
        stock dies out, that is an error unless it `may_be_empty`, and the equilibrium is then zero. `near` is a search
        with other parameters, whose equilibrium `guess` gives. The guess is then multiplied by the recruits that it
        yields in the year's first period, over those of that search.
        """
        self.chain = chain
        self.dynamics = dynamics
        self.year = year
        self.parameters = parameters
        self._usual_tolerance = dynamics.settings.spin_up.tolerance or TOLERANCE
        self.tolerance = tolerance or self._usual_tolerance
        self._guess = guess
        self._near = near
        self._may_be_empty = may_be_empty
        self._year_of_long_steps = [dataclasses.replace(period, has_long_steps=True) for period in year]
        can_be_longer = dynamics.time_steps(self._year_of_long_steps[0]) != dynamics.time_steps(year[0])
        self._takes_long_steps = can_be_longer and guess is None
        self.errors: list[float] = []
        self.density = np.empty(0)  # until the first year has been run
        self._first_fish = 0.0  # in the first guess
        self.first_recruits = 0.0  # over all ranks, in the first period of the latest year
        self._is_retried = False
        self._is_above = guess is not None  # whether a guess has been found that does not need to grow
        self._anderson: Anderson | None = None  # once the scale is right

    @property
    def most_years(self) -> int:
        """The limit on the search's years. `spin_up.max_years` is the limit for the tolerance of a run.

        The error falls geometrically, so a search that needs more digits gets more years in proportion.
        """
        digits = math.log(self.tolerance) / math.log(min(self._usual_tolerance, TOLERANCE))
        return math.ceil(self.dynamics.settings.spin_up.max_years * max(1.0, digits))

    @property
    def is_done(self) -> bool:
        """Whether the latest year's estimated error is within the tolerance. It is False before the first year."""
        return bool(self.errors) and self.errors[-1] <= self.tolerance

    def solve(self) -> Array:
        """Finish the search, and return the density at the start of the year that repeats.

        The density is (level, node). The errors of `advance` are raised if there is none to be found.
        """
        while not self.is_done:
            self.advance()
        return self.density

    def records(self, keeps_steps: bool = False) -> Iterator[Record]:
        """Simulate the year from the best guess so far, and yield the record of each period.

        With `keeps_steps`, the records hold all that derivatives need. The search must have run for at least a year.
        """
        return self.chain.run(self.year, {STOCK: self.density}, self.parameters, keeps_steps)

    def advance(self) -> None:
        """Simulate one year, improve `density`, and append its estimated error to `errors`.

        The error is 1 while the guess is only being rescaled. This also sets `first_recruits`. NoEquilibrium is raised
        if `most_years` have been run already, and a SolverError if the stock dies out and may not be empty.
        """
        if len(self.errors) >= self.most_years:
            raise NoEquilibrium(
                f"the equilibrium is still off by {self.errors[-1]:.1e} after {len(self.errors)} years, where "
                f"{self.tolerance:.0e} is needed; {self._advice()}"
            )
        start = self.density if self.density.size else self._first_guess()
        self._first_fish = self._first_fish or self._fish(start)
        recruits = 0.0
        year = self._year_of_long_steps if self._takes_long_steps else self.year
        with self.dynamics.stepper.picard.loosened(_LOOSENESS * self.tolerance):
            for record in self.chain.run(year, {STOCK: start}, self.parameters):
                recruits += record.fish["recruits"]
                if record.period == year[0]:
                    self.first_recruits = float(self.dynamics.layout.sum(recruits))
        if self.dynamics.formulation.regulates_itself:
            self._follow_until_near(start, record)
        elif self._anderson is None and (factor := self._rescaling(start, record, recruits)) != 1:
            self.density = factor * record.end[STOCK]
            self.errors.append(1.0)
        else:
            self._accelerate(start, record)
        self._notice_extinction()
        if self.is_done:
            self._anderson = None  # which holds many densities

    def _advice(self) -> str:
        """Return a clause on what would let a search end that has run out of years."""
        settings = self.dynamics.settings
        if isinstance(settings, OceanSettings) and settings.lets_fish_multiply and self.errors[-1] > TOLERANCE:
            return (
                'there may be none, since edges that are "same" or "neumann" bring in more fish the more there are; '
                "keep the default edges, or give the density outside"
            )
        if self.tolerance == self._usual_tolerance:
            return "raise spin_up.max_years or spin_up.tolerance"
        return "raise spin_up.max_years or, in a fit, estimate.solver_tolerance"

    def _follow_until_near(self, start: Array, last: Record) -> None:
        """Go on from the end of a year that began with `start` and has the `last` record; near the end, accelerate.

        Nonlinear terms can give fixed points that no stock would stay at, such as that of a prey without its predator.
        Plain years lead away from those, while Anderson's acceleration from afar may find them.
        """
        change = self.dynamics.layout.total(error_weights(self.dynamics, last) * abs(last.end[STOCK] - start))
        if self._anderson or change <= max(_NEAR, self.tolerance):
            return self._accelerate(start, last)
        self.density = last.end[STOCK]
        return self.errors.append(change)

    def _accelerate(self, start: Array, last: Record) -> None:
        """Take Anderson's step from a year that began with `start` and ended with the `last` record.

        The error is the larger of the year's own change and the extrapolation beyond it. On an ocean it is measured in
        the spawning biomass too, which `solver.accuracy` bounds. That can be a thin tail of all fish, and settle last.
        This sets `density`, appends the error to `errors`, and ends any long time steps once it is small.
        """
        dynamics = self.dynamics
        end = last.end[STOCK]
        norms = [error_weights(dynamics, last)]
        if isinstance(dynamics.settings, OceanSettings):
            norms.append(_spawning_error_weights(dynamics, last))
        self._anderson = self._anderson or Anderson(dynamics.layout, norms[0] / typical_density(dynamics, end))
        self.density = np.maximum(self._anderson.next(start, end), _FLOOR * end)
        changes = abs(start - end), abs(self.density - end)
        self.errors.append(max(dynamics.layout.total(weights * change) for weights in norms for change in changes))
        if self._takes_long_steps and self.errors[-1] <= max(_LONG_STEPS_TOLERANCE, self.tolerance):
            self._takes_long_steps = False
            self._anderson = None
            self.errors[-1] = max(self.errors[-1], 2 * self.tolerance)  # until a year with the case's steps tells

    def _first_guess(self) -> Array:
        """Return the guess that was given, or a pilot run's equilibrium, or else the stock after any prelude.

        If a search is `near`, a given guess is multiplied by its recruits in the first period over that search's,
        unless either is zero. A pilot's equilibrium turns off the long time steps. If the stock after the prelude is
        empty, the uniform density _CROWDED is returned.
        """
        dynamics = self.dynamics
        if self._guess:
            density = self._guess()
            before = self._near.first_recruits if self._near else 0.0
            factor = (self._recruits_from(density) / before or 1.0) if before else 1.0
            return density * (factor if self.year[0].has_unfished_recruits else np.clip(factor, *_RESCALED))
        if (guess := dynamics.guess_at_equilibrium()) is not None:
            self._takes_long_steps = False  # it is as close as long steps would come
            return guess
        density = dynamics.initial(self.parameters)
        for record in self.chain.run(dynamics.prelude, {STOCK: density}, self.parameters):
            density = record.end[STOCK]
        return density if self._fish(density) > 0 else np.full(density.shape, _CROWDED)

    def _recruits_from(self, density: Array) -> float:
        """Simulate the year's first period from a density, and return its recruits over all ranks."""
        record = self.chain.advance(self.year[0], {STOCK: density}, self.parameters)
        return float(self.dynamics.layout.sum(record.fish["recruits"]))

    def _rescaling(self, start: Array, last: Record, own_recruits: float) -> float:
        """Return the factor that takes a year's end towards the scale at which recruits replace losses.

        The year began with the density `start` and ended with the `last` record. `own_recruits` is its number of
        recruits on this rank. The factor is exactly 1 if the scale needs no change. It can exceed 1 only if no guess
        was given and no year so far has ended with fewer fish, which this call keeps track of.
        """
        before = self._fish(start)
        after = self._fish(last.end[STOCK])
        gains = float(self.dynamics.layout.sum(own_recruits)) + self._fish_from_sources(last)
        losses = before + gains - after
        self._is_above |= after < before
        if gains > _BALANCED * losses and not self._is_above:
            return _GROWTH
        if losses > _BALANCED * gains:
            return float(np.clip(gains / losses * before / (after or before), _SHRINKAGE, 1 / _BALANCED))
        return 1.0

    def _fish(self, density: Array) -> float:
        """Return the number of fish in the whole sea."""
        return self.dynamics.layout.total(self.dynamics.mass * density)

    def _fish_from_sources(self, record: Record) -> float:
        """Return the fish that the equation's terms add in a year whatever the density, going by one period."""
        dynamics = self.dynamics
        if not dynamics.formulation.equation.sources:
            return 0.0
        terms = dynamics.stepper.backend.term_losses(record.values)
        seconds = sum(map(dynamics.seconds, self.year))
        return seconds * sum(dynamics.layout.total(np.maximum(term.source, 0)) for term in terms.values())

    def _notice_extinction(self) -> None:
        """If the fish are all but gone, begin once more from far above, since a small guess may be drawn to zero.

        If they are gone a second time, end the search at zero if the stock may be empty, and otherwise raise a
        SolverError. They count as gone if `density` has only a tiny fraction of the first guess's fish. Both `density`
        and the latest error are then replaced.
        """
        few = _LOOSENESS * self.tolerance if self._may_be_empty else _EXTINCT
        if self._fish(self.density) > few * self._first_fish:
            return
        if self._is_retried and self._may_be_empty:
            self.density = np.zeros(self.density.shape)
            self.errors[-1] = 0.0
            return
        if self._is_retried:
            raise SolverError(
                "there is no equilibrium with fish: recruits do not replace the losses at any density. Check the rates "
                "of mortality and recruitment, the fishing of the first year, and their units"
            )
        self._is_retried = True
        self._anderson = None
        if self._may_be_empty and self._guess:
            self.density = _GROWTH * self._guess()
        else:
            self.density = np.full(self.density.shape, _CROWDED)
            self._first_fish = self._fish(self.density)
        self.errors[-1] = 1.0

    def saved(self) -> SavedSearch:
        """Return all that is needed to go on with the search.

        The densities are this rank's parts. Anderson's history is left out once the search is done.
        """
        anderson = self._anderson
        densities = [self.density] if self.density.size else []
        if anderson and anderson.latest and not self.is_done:
            densities += [anderson.weights, *anderson.latest, *(part for secant in anderson.secants for part in secant)]
        scaling = self._first_fish, self._is_above, self._is_retried, self._takes_long_steps
        return SavedSearch({"errors": self.errors, "scaling": scaling}, densities)

    def restore(self, saved: SavedSearch) -> None:
        """Go on from where a saved search had come to."""
        numbers, densities = saved
        self.errors = numbers["errors"]
        self._first_fish, self._is_above, self._is_retried, self._takes_long_steps = numbers["scaling"]
        if densities:
            self.density = densities[0]
        if len(densities) > 1:
            self._anderson = Anderson(self.dynamics.layout, densities[1])
            self._anderson.latest = densities[2], densities[3]
            self._anderson.secants = list(zip(densities[4::2], densities[5::2], strict=True))


def error_weights(dynamics: Dynamics, record: Record) -> Array:
    """Return the weights (level, node) that sum the stock at a period's end to 1: half by numbers, half by biomass.

    They turn a change of density into a relative error, and count each component's numbers alike. All ranks must call
    this.
    """
    layout, density = dynamics.layout, record.end[STOCK]
    biomass = dynamics.mass * record[GEARS].weight
    numbers = layout.component_count * _of_own_component(dynamics, dynamics.mass * density)
    by_numbers = dynamics.mass / np.maximum(numbers, _EXTINCT * numbers.max() or 1.0)
    return (by_numbers + biomass / (layout.total(biomass * density) or 1.0)) / 2


def _of_own_component(dynamics: Dynamics, field: Array) -> Array:
    """Return for each of this rank's levels (level, 1) the sum of a field over the whole mesh of its component.

    All ranks must call this.
    """
    layout = dynamics.layout
    components = layout.component_of_level[layout.slab]
    return layout.sum(np.bincount(components, field[layout.own].sum(axis=1), layout.component_count))[components, None]


def _spawning_error_weights(dynamics: Dynamics, record: Record) -> Array:
    """Return the weights (level, node) that turn a change of density into a relative error of spawning biomass.

    It is relative to the spawning biomass at the end of the record's period, or to _FEW_SPAWNERS of the total biomass
    if that is more. All ranks must call this.
    """
    mature, whole = (
        dynamics.stepper.scheme.mass * of(record) for of in (dynamics.mature_weight, dynamics.whole_weight)
    )
    spawning, biomass = (dynamics.layout.total(each * record.end[STOCK]) for each in (mature, whole))
    return mature / (max(spawning, _FEW_SPAWNERS * biomass) or 1.0)


def typical_density(dynamics: Dynamics, density: Array) -> Array:
    """Return the scale (level, node) for changes of a density: the density plus a thousandth of its component's mean.

    All ranks must call this.
    """
    means = _of_own_component(dynamics, dynamics.mass * density) / _of_own_component(dynamics, dynamics.mass)
    return density + 1e-3 * np.maximum(means, _EXTINCT * means.max())
