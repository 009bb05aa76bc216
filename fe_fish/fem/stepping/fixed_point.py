"""Fixed points of maps that cost a whole month's solving, by Picard iteration with Aitken's relaxation."""

from collections.abc import Callable

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import SolverError
from fe_fish.fem.layout import Layout

_NOISE = 10  # the map itself is solved only to the tolerance


def fixed_point[T](
    update: Callable[[Array], tuple[Array, T]],
    guess: Array,
    layout: Layout,
    tolerance: float,
    max_iterations: int,
    floor: float = -np.inf,
) -> T:
    """Find x = update(x)[0] among arrays by node, and return what else that last update gave."""
    relaxation = 1.0
    before = None
    for _ in range(max_iterations):
        new, found = update(guess)
        change = new - guess
        left, size = layout.sum([abs(change).sum(), abs(new).sum()])
        if left <= _NOISE * tolerance * size:
            return found
        if before is not None:
            along, across = layout.sum([before @ (change - before), (change - before) @ (change - before)])
            relaxation = float(np.clip(-relaxation * along / (across or np.inf), 0.05, 2.0))
        guess = np.maximum(guess + relaxation * change, floor)
        before = change
    raise SolverError(
        f"the month's spawning output still changes by {left / size:.1e} after {max_iterations} passes; "
        "make the laws that depend on it less steep, or raise solver.max_iterations"
    )
