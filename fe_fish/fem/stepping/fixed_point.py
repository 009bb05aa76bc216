"""Fixed points of expensive maps, such as a whole period's solve, by Picard iteration with Aitken's relaxation."""

from collections.abc import Callable

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import SolverError
from fe_fish.fem.layout import Layout

_SLACK = 10  # a factor on the tolerance, since the map itself is only solved to that tolerance


def fixed_point[T](
    update: Callable[[Array], tuple[Array, T]],
    guess: Array,
    layout: Layout,
    tolerance: float,
    max_iterations: int,
    floor: float = -np.inf,
) -> T:
    """Iterate x = update(x)[0] from `guess`, an array by node, and return update(x)[1] of the converged pass.

    Iterates are kept at or above `floor`. The iteration ends when the summed change, relative to the sum of |x|, is
    within ten times `tolerance`. Raises SolverError after `max_iterations` passes. The sums are over all ranks of the
    `layout`, which must call this together.
    """
    relaxation = 1.0
    last_change = None
    for _ in range(max_iterations):
        new, result = update(guess)
        change = new - guess
        residual, size = layout.sum([abs(change).sum(), abs(new).sum()])
        if residual <= _SLACK * tolerance * size:
            return result
        if last_change is not None:
            projection, squared_norm = layout.sum(
                [last_change @ (change - last_change), (change - last_change) @ (change - last_change)]
            )
            relaxation = float(np.clip(-relaxation * projection / (squared_norm or np.inf), 0.05, 2.0))
        guess = np.maximum(guess + relaxation * change, floor)
        last_change = change
    raise SolverError(
        f"the month's spawning output still changes by {residual / size:.1e} after {max_iterations} passes; "
        "make the laws that depend on it less steep, or raise solver.max_iterations"
    )
