"""A stage that spares the tangent-linear model the directions that need not be followed."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fe_fish.arrays import Array
from fe_fish.fem.stepping.picard import ROUGH
from fe_fish.fishing.gears import GearLaws
from fe_fish.simulation.driver.records import STOCK, Changes, Combination, Record, Weights
from fe_fish.simulation.driver.stage import Stage
from fe_fish.simulation.dynamics.base import Dynamics

_NEGLIGIBLE = 3e-3  # of a direction's largest effect on the biomass
_SPENT = 12  # months without a change of any symbol, after which a direction may be merged with others


@dataclass(eq=False)
class _History:
    """What is known of each direction of a sweep from its earlier periods."""

    largest: Array  # the norm of its largest change of the biomass in any January
    last_acted: Array  # the index of the last month in which it changed a symbol
    combination: Combination | None = None


class IdleDirections(Stage):
    """Drops each direction that changes neither a symbol nor the state, as that of a later year's deviation does.

    The effects of long past deviations all decay into the same few patterns. So where tangents may be rough, only
    enough of those directions are followed for the rest to be their linear combinations.
    """

    task = "forcing"

    def __init__(self, dynamics: Dynamics, gears: GearLaws) -> None:
        self._dynamics = dynamics
        self._gears = gears

    def forward(self, record: Record) -> None:
        """Change nothing."""

    def linearised(self, record: Record, changes: Changes) -> None:
        """Drop from `changes`, in place, the directions that change nothing on any rank or that others stand for."""
        changes_symbols = np.array(list(map(bool, changes.values)))
        if self._dynamics.stepper.picard.derivative_tolerance >= ROUGH and not record.period.is_spin_up:
            changes.combination = self._combination(record, changes, changes_symbols)
        if changes_symbols.all():
            return
        if changes.moving is None:
            on_this_rank = sum(each.any(axis=tuple(range(1, each.ndim))) for each in changes.state.values())
            is_active = changes_symbols | (self._dynamics.layout.sum(on_this_rank) > 0)
        else:
            is_active = changes_symbols | np.isin(changes.directions, changes.moving)
        if changes.combination:
            is_active[changes.combination.merged] = False
        if not is_active.all():
            changes.replace_by([changes.selected(np.flatnonzero(is_active).tolist())])

    def _combination(self, record: Record, changes: Changes, changes_symbols: Array) -> Combination | None:
        """Return the combination of directions that holds in a period, if any. It is chosen anew each January.

        `changes` must still have all directions, and `changes_symbols` marks those that change a symbol in the period.
        The sweep's history is kept in `changes.memory`. When a combination ends, the stock's changes in its merged
        directions are brought up to date. All ranks must call this.
        """
        count, month = len(changes.directions), record.period.index
        history = changes.memory.setdefault(self, _History(np.zeros(count), np.full(count, month)))
        history.last_acted[changes_symbols] = month
        held = history.combination
        if held and (record.period.number == 1 or changes_symbols[np.concatenate([held.merged, held.basis])].any()):
            held.complete(changes.state[STOCK])
            history.combination = None
        if record.period.number == 1:
            dynamics = self._dynamics
            kg = dynamics.stepper.owned * dynamics.mass * self._gears.at(record.values).weight
            biomass = (kg * changes.state[STOCK]).reshape(count, -1)
            np.maximum(history.largest, np.sqrt(dynamics.layout.sum(np.vecdot(biomass, biomass))), out=history.largest)
            spent = np.flatnonzero((history.last_acted <= month - _SPENT) & (history.largest > 0))
            others = [each[spent] for name, each in changes.state.items() if name != STOCK]
            products = self._products([biomass[spent], *others], history.largest[spent]) if len(spent) else None
            history.combination = None if products is None else _fewest(spent, products, history.largest[spent])
        return history.combination

    def _products(self, components: list[Array], sizes: Array) -> Array:
        """Return the inner products (direction, direction) of some changes of the state, each divided by its size.

        The `components` are arrays (direction, ...). Each is scaled so that it counts as much as the first. All ranks
        must call this.
        """
        rows = [component.reshape(len(sizes), -1) / sizes[:, None] for component in components]
        first, *others = self._dynamics.layout.sum([each @ each.T for each in rows])
        return first + sum(each * first.max() / each.max() for each in others if each.any())

    def pull_back(self, record: Record, weights: Weights) -> None:
        """Change nothing."""


def _fewest(numbers: Array, products: Array, sizes: Array) -> Combination:
    """Return the combination that gives all the directions with these `numbers` from as few of them as will do.

    `products` are the inner products of their changes, after each was divided by its entry in `sizes`. What a merged
    direction loses is below _NEGLIGIBLE of its size.
    """
    _, order, rank, _ = linalg.lapack.dpstrf(products, tol=_NEGLIGIBLE**2)  # Cholesky's method with pivoting
    basis, merged = np.split(order - 1, [rank if products.max() > _NEGLIGIBLE**2 else 0])
    shares = np.linalg.solve(products[np.ix_(basis, basis)], products[np.ix_(basis, merged)]).T
    return Combination(numbers[merged], numbers[basis], sizes[merged, None] * shares / sizes[basis])
