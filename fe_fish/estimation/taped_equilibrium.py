"""The equilibrium start as an operation on the tape: from the free parameters to the density.

With Y the map of one year, the equilibrium x = Y(x, k) changes by dx = Y_x dx + Y_k dk. Its adjoint is a fixed point
too. Each is found by Anderson's acceleration, on the one year that repeats.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.errors import SolverError
from fe_fish.estimation.tape.packing import Packing
from fe_fish.fem.forms.pointwise import added
from fe_fish.fem.stepping.anderson import Anderson
from fe_fish.fem.stepping.picard import ROUGH
from fe_fish.simulation.dynamics.base import MonthResult
from fe_fish.simulation.equilibrium import EquilibriumSearch, fish_worth, typical_density
from fe_fish.simulation.month_adjoint import MonthAdjoint
from fe_fish.simulation.month_tangent import MonthTangent
from fe_fish.simulation.simulator import Simulator

_NOISE = 100  # times the tolerance of a step, to which a year can be relied on
_FOR_DERIVATIVES = 10  # times looser than for the equilibrium itself


class TapedEquilibrium:
    """With `keeps_steps` a whole year's steps stay in memory; else each month is run again when it is needed."""

    def __init__(
        self, simulator: Simulator, year: Sequence[Month], free: Packing, values: Array, keeps_steps: bool
    ) -> None:
        """`values` are the first that the `free` parameters will have."""
        self._simulator = simulator
        self._free = free
        self._keeps_steps = keeps_steps
        self._year = year
        # Each search begins from this one, so that a cost does not depend on those that came before it.
        tolerance = _NOISE * simulator.settings.solver.tolerance
        self._first_values = values
        self._first = EquilibriumSearch(simulator, simulator.parameters | free.unpack(values), tolerance, year)
        self._first.solve()

    def forward(self, values: Array) -> Sequence[Array]:
        self._parameters = self._simulator.parameters | self._free.unpack(values)
        self._months: list[MonthResult] = []
        is_first = np.array_equal(values, self._first_values)
        self.search = self._first if is_first else self._first.nearby(self._parameters)
        return [self.search.solve()]

    def _kept(self, order: int) -> Iterator[MonthResult]:
        """The months of the year that repeats, forwards (order 1) or backwards (-1), with their steps."""
        march = self._simulator.march
        if not self._months:
            results = march(self._year, self.search.density, self._parameters, self._keeps_steps)
            self._months = [result.without_operator() for result in results]
        for result in self._months[::order]:
            yield result if self._keeps_steps else next(march([result.month], result.start, self._parameters, True))

    def _norms(self) -> tuple[Array, Array]:
        """What each node's density counts for, and the size of a change of it that matters."""
        last = next(self._kept(-1))
        return fish_worth(self._simulator, last), typical_density(self._simulator, last.end)

    def tangent(self, inputs: Sequence[Array], changes: Sequence[Array]) -> Sequence[Array]:
        simulator = self._simulator
        directions = self._free.directions(changes[0])
        acting = [n for n, each in enumerate(directions) if simulator.variations.acts_in(self._year, each)]
        month = MonthTangent(simulator, self._free, [directions[n] for n in acting])

        def year(starts: list[Array]) -> list[Array]:
            for result in self._kept(1):
                found = {change.direction: change.density for change in month(result, np.array(starts)).each}
                starts = [found.get(n, start) for n, start in enumerate(starts)]
            return starts

        worth, typical = self._norms()
        found = np.zeros((len(directions), *worth.shape))
        if acting:
            found[acting] = self._fixed_points(year, list(found[acting]), worth, worth / typical)
        return [found]

    def backward(self, inputs: Sequence[Array], weights: Sequence[Array]) -> Sequence[Array]:
        layout = self._simulator.layout
        given = layout.return_overlap(weights[0])

        def back_through(adjoint: MonthAdjoint, by_end: Array) -> tuple[Array, dict[str, float]]:
            found = []
            for result in self._kept(-1):
                by_end, more = adjoint(result, adjoint.weights(result, by_end))
                found.append(more)
            return layout.return_overlap(by_end), added([*found, adjoint.settle()])

        def year(by_ends: list[Array]) -> list[Array]:
            return [given + back_through(MonthAdjoint(self._simulator, []), by_ends[0])[0]]

        worth, typical = self._norms()
        squares = np.divide(typical, worth, out=np.zeros(worth.shape), where=worth > 0)
        (by_end,) = self._fixed_points(year, [given], typical, squares)
        found = back_through(MonthAdjoint(self._simulator, self._free, defers=True), by_end)[1]
        return [layout.sum(self._free.pack(found))]

    def _fixed_points(
        self, year: Callable[[list[Array]], list[Array]], points: list[Array], sizes: Array, squares: Array
    ) -> list[Array]:
        """Solve points = year(points). `sizes` weigh the 1-norm that ends it, and `squares` Anderson's 2-norm."""
        layout = self._simulator.layout
        is_rough = self._simulator.dynamics.stepper.picard.rough_tangents
        tolerance = _FOR_DERIVATIVES * max(self.search.tolerance, ROUGH * is_rough)
        accelerations = [Anderson(layout, squares) for _ in points]
        for _ in range(self.search.most_years):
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
