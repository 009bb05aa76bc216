"""The tangent and the adjoint of a Start, from the parameters to its origin and its unfished spawning output.

With Y the map of one year, an equilibrium x = Y(x, k) changes by dx = Y_x dx + Y_k dk. Its adjoint is a fixed point
too. Each is found by Anderson's acceleration, on the one year that repeats.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.recruitment import UNFISHED_SPAWNERS
from fe_fish.errors import SolverError
from fe_fish.fem.forms.pointwise import added
from fe_fish.fem.stepping.anderson import Anderson
from fe_fish.simulation.driver.chain import AdjointSweep, TangentSweep
from fe_fish.simulation.driver.equilibrium import Equilibrium, error_weights, typical_density
from fe_fish.simulation.driver.records import STOCK, Record, Weights
from fe_fish.simulation.driver.start import Start
from fe_fish.simulation.dynamics.variations import Variations
from fe_fish.simulation.stages.censuses import Census, in_season

type Directions = Sequence[Mapping[str, Any]]  # each with the changes of some parameters and deviations, by name
type AddWeights = Callable[[Record, Weights], None]

_LOOSER = 10  # times the equilibrium's tolerance, for its derivatives


class LinearisedEquilibrium:
    """The derivatives of an equilibrium that has been found.

    All ranks must call its methods together. A SolverError is raised if a derivative's iteration does not settle.
    """

    def __init__(self, equilibrium: Equilibrium, variations: Variations, keeps_steps: bool) -> None:
        """With `keeps_steps` the whole year's steps stay in memory; else each period is run again when it is needed."""
        self._equilibrium = equilibrium
        self._chain = equilibrium.chain
        self._dynamics = equilibrium.dynamics
        self._variations = variations
        self._keeps_steps = keeps_steps

    @cached_property
    def _year(self) -> list[Record]:
        """The records of the year that repeats, which have their steps only with `keeps_steps`."""
        return list(self._equilibrium.records(self._keeps_steps))

    def records(self, backwards: bool = False) -> Iterator[Record]:
        """Yield the records of the year that repeats, with their steps."""
        for record in self._year[:: -1 if backwards else 1]:
            again = record.period, record.start, self._equilibrium.parameters
            yield record if self._keeps_steps else self._chain.advance(*again, keeps_steps=True)

    def acting(self, directions: Directions) -> list[int]:
        """Return the positions of the directions that change anything in the year that repeats."""
        return [n for n, each in enumerate(directions) if self._variations.acts_in(self._equilibrium.year, each)]

    def _norms(self) -> tuple[Array, Array]:
        """Return two fields (level, node) for the year's end: its `error_weights`, and its `typical_density`."""
        last = self._year[-1]
        return error_weights(self._dynamics, last), typical_density(self._dynamics, last.end[STOCK])

    def linearised(self, free: Collection[str], directions: Directions) -> Array:
        """Return the changes (direction, level, node) of the equilibrium density.

        Each of the `directions` maps the names of some of the `free` parameters or deviations to their changes.
        """
        changes = np.zeros((len(directions), *self._dynamics.layout.shape))
        if not (acting := self.acting(directions)):
            return changes
        sweep = TangentSweep(self._chain, free, [directions[n] for n in acting])

        # Many parameters change little but the stock's scale, which would otherwise settle last.
        density = self._equilibrium.density
        (carried,) = self._through_year(TangentSweep(self._chain, free, [{}]), [density])
        year = partial(self._through_year, sweep)
        weights, typical = self._norms()
        secant = carried, carried - density
        changes[acting] = self._fixed_points(year, list(changes[acting]), weights, weights / typical, [secant])
        return changes

    def _through_year(self, sweep: TangentSweep, starts: list[Array]) -> list[Array]:
        """Return the change (level, node) of the year's end in each direction of a sweep, given that of its start."""
        state = {STOCK: np.array(starts)}
        for record in self.records():
            state = sweep.end_of(record, sweep.through(record, state))
        return list(state[STOCK])

    def back_through_periods(
        self, sweep: AdjointSweep, by_end: Array, add: AddWeights | None = None
    ) -> Iterator[tuple[Record, Array, dict[str, Any]]]:
        """Yield each period's record, from the last, with the derivatives by its first density and by what is wanted.

        They are this rank's shares. `by_end` (level, node) is the derivative by the year's last density.
        `add(record, weights)` may add to the weights of each period before they are pulled back.
        """
        by_state = {STOCK: by_end}
        for record in self.records(backwards=True):
            weights = sweep.weights(by_state)
            if add:
                add(record, weights)
            by_state, by_values = sweep.through(record, weights)
            yield record, by_state[STOCK], by_values

    def back_through_year(
        self, wanted: Collection[str], by_end: Array, add: AddWeights | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Return this rank's share of the derivatives by the year's first density and by the wanted parameters.

        `by_end` (level, node) is the derivative by the year's last density. `add(record, weights)` may add to the
        weights of each period before they are pulled back.
        """
        sweep = AdjointSweep(self._chain, wanted, defers=bool(wanted))
        by_start, by_parameters = by_end, []
        for _, by_start, by_values in self.back_through_periods(sweep, by_end, add):  # noqa: B007
            by_parameters.append(by_values)
        return self._dynamics.layout.return_overlap(by_start), added([*by_parameters, sweep.settle()])

    def by_year_end(self, by_density: Array, guess: Array | None = None) -> Array:
        """Return the derivative by the year's last density that stands for all the years to come.

        `by_density` is the derivative by the equilibrium, and the iteration may begin from a `guess` at the result. All
        three are this rank's shares, of shape (level, node).
        """
        given = self._dynamics.layout.return_overlap(by_density)

        def year(by_ends: list[Array]) -> list[Array]:
            """Return the next iterate of the adjoint: the given derivative, plus the last iterate a year back."""
            return [given + self.back_through_year([], by_ends[0])[0]]

        weights, typical = self._norms()
        squares = np.divide(typical, weights, out=np.zeros(weights.shape), where=weights > 0)
        return self._fixed_points(year, [given if guess is None else guess], typical, squares)[0]

    def pull_back(self, wanted: Collection[str], by_density: Array) -> dict[str, Any]:
        """Return this rank's share of the derivatives by the wanted parameters, from that by the equilibrium.

        `by_density` (level, node) is this rank's share too. Shares are still to be summed over the ranks.
        """
        return self.back_through_year(wanted, self.by_year_end(by_density))[1]

    def _fixed_points(
        self,
        year: Callable[[list[Array]], list[Array]],
        points: list[Array],
        sizes: Array,
        squares: Array,
        secants: Sequence[tuple[Array, Array]] = (),
    ) -> list[Array]:
        """Return the solution of points = year(points), by Anderson's acceleration from the given `points`.

        Each point is a field (level, node). The iteration ends once every point's change in a year, relative to the
        point, is within _LOOSER times the tolerance of the equilibrium or of derivatives, whichever is larger. `sizes`
        are the weights of that 1-norm, and `squares` those of Anderson's least squares. `secants` are known pairs of a
        change of year(x) and that of year(x) - x. A SolverError is raised if the points do not settle within the
        search's `most_years`.
        """
        layout = self._dynamics.layout
        tolerance = _LOOSER * max(self._equilibrium.tolerance, self._dynamics.stepper.picard.derivative_tolerance)
        accelerations = [Anderson(layout, squares, secants) for _ in points]
        for _ in range(self._equilibrium.most_years):
            images = year(points)
            is_done = all(
                layout.total(sizes * abs(image - point)) <= tolerance * layout.total(sizes * abs(image))
                for point, image in zip(points, images, strict=True)
            )
            points = [each.next(*pair) for each, *pair in zip(accelerations, points, images, strict=True)]
            if is_done:
                return points
        raise SolverError(
            "the equilibrium's derivatives do not settle; raise spin_up.max_years or estimate.solver_tolerance"
        )


class LinearisedStart:
    """The derivatives by some `free` parameters of a Start's `origin`, and of its unfished spawning output.

    That output has an *entry* for each calendar month and pool, and is empty if the case has no `[recruitment]`. All
    ranks must call the methods together.
    """

    def __init__(self, start: Start, free: Collection[str], keeps_steps: bool) -> None:
        """With `keeps_steps`, the steps of each equilibrium's year stay in memory."""
        self._start = start
        self._plan = plan = start.plan
        self._free = list(free)
        self._with_output = self._free + [UNFISHED_SPAWNERS] * bool(plan.spawners)
        self._unfished = LinearisedEquilibrium(start.unfished.equilibrium, plan.variations, keeps_steps)
        self._starts_unfished = start.equilibrium is start.unfished.equilibrium
        self._fished = None
        if start.equilibrium and not self._starts_unfished:
            self._fished = LinearisedEquilibrium(start.equilibrium, plan.variations, keeps_steps)
        self._follows_start_law = not (start.fixed or start.equilibrium)
        self._follows_start_law &= not plan.dynamics.start_law.inputs.isdisjoint(free)

    def linearised(self, directions: Directions) -> tuple[Array, Array]:
        """Return the changes (direction, level, node) of the origin, and those (direction, entry) of the output.

        Each of the `directions` maps the names of some free parameters or deviations to their changes.
        """
        census, dynamics = self._plan.spawners, self._plan.dynamics
        origin = np.zeros((len(directions), *dynamics.layout.shape))
        output = np.zeros((len(directions), 0))
        if census or self._starts_unfished:
            unfished = self._unfished.linearised(self._free, directions)
            origin = unfished if self._starts_unfished else origin
        if census:
            output = self._output_changes(census, directions, unfished)
            directions = with_output_changes(directions, output)
        if self._fished:
            origin = self._fished.linearised(self._with_output, directions)
        elif self._follows_start_law:
            law = dynamics.start_law.linearised(dynamics.start_values(self._start.parameters))
            for change, direction in zip(origin, directions, strict=True):
                change += law(direction).get(0, 0.0)
        return origin, output

    def _output_changes(self, census: Census, directions: Directions, unfished: Array) -> Array:
        """Return the changes (direction, entry) of the unfished spawning output, given those of the unfished stock."""
        output = np.zeros((len(directions), 12 * census.count))
        acting = self._unfished.acting(directions)
        sweep = TangentSweep(self._plan.chain, self._free, [directions[n] for n in acting])
        state = {STOCK: unfished[acting]}
        for record in self._unfished.records() if acting else ():
            changes = sweep.through(record, state)
            linear = census.linearised(record.values, record.start[STOCK])
            for number, values, start in zip(changes.directions, changes.values, changes.start[STOCK], strict=True):
                in_season(output[acting[number]], record.period)[:] = linear(values, start)
            state = sweep.end_of(record, changes)
        return output

    def pull_back(self, by_origin: Array, by_output: Array) -> dict[str, Any]:
        """Return this rank's share of the derivatives by the free parameters, by name.

        `by_origin` (level, node) is this rank's share of the derivative by the origin. `by_output` (entry) is the
        derivative by the unfished spawning output, already summed over the ranks.
        """
        census, dynamics = self._plan.spawners, self._plan.dynamics
        layout = dynamics.layout
        parts = []
        if self._fished:
            parts.append(self._fished.pull_back(self._with_output, by_origin))
            by_output = by_output + layout.sum(parts[0].pop(UNFISHED_SPAWNERS, 0 * by_output))
        elif self._follows_start_law:
            values = dynamics.start_values(self._start.parameters)
            parts.append(dynamics.start_law.pull_back(values, {0: by_origin}, self._free))
        by_unfished = by_origin if self._starts_unfished else np.zeros(layout.shape)
        if census:

            def add_census(record: Record, weights: Weights) -> None:
                """Add to a period's weights the derivatives through its month's unfished spawning output."""
                by_totals = in_season(by_output, record.period)
                by_start, by_symbols = census.pull_back(record.values, record.start[STOCK], by_totals, weights.symbols)
                weights.add_start(STOCK, by_start)
                weights.add_values(by_symbols)

            by_start, by_parameters = self._unfished.back_through_year(self._free, np.zeros(layout.shape), add_census)
            by_unfished = by_unfished + by_start
            parts.append(by_parameters)
        if census or self._starts_unfished:
            parts.append(self._unfished.pull_back(self._free, by_unfished))
        return added(parts)


def with_output_changes(directions: Directions, output: Array) -> Directions:
    """Return the directions with their changes (direction, entry) of the unfished spawning output, where not zero.

    A row of `output` is added to its direction under the name UNFISHED_SPAWNERS.
    """
    pairs = zip(directions, output, strict=True)
    return [{**direction, UNFISHED_SPAWNERS: change} if change.any() else direction for direction, change in pairs]
