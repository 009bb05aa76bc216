"""A shortcut for slow Picard iterations, as in long steps: an approximate Newton step along each line of sizes.

Let A be the implicit part of a step, and J the Jacobian of the lagged term. That term has yet to change by J z, where
(A - J) z is its last change. Here A is approximated by a diagonal and J by upwind flows, so A - J is tridiagonal.
"""

from functools import cached_property

from fe_fish.arrays import Array
from fe_fish.fem.backend import Operator
from fe_fish.fem.kernels import kernel
from fe_fish.fem.stepping.lines import LineFactors
from fe_fish.fem.stepping.midpoint import total_loss

# The weights in A of the flows along edges, which passes take in turn. A change that is smooth over the sea needs 0,
# and a rough one needs more.
_ACROSS = 0.0, 0.7
_SLOW = 0.15  # the share of a node's diagonal that is lagged, above which plain passes converge slowly
_PLAIN_PASSES = 2  # before the shortcut is tried on a short step, which needs only about three


class Shortcut:
    """Accelerates the Picard iteration of an `operator` whose linear solves couple only the nodes of each level.

    `edges` (edge, 2) are the pairs of nodes between which fish move within a level.
    """

    def __init__(self, operator: Operator, edges: Array) -> None:
        self._operator = operator
        self._edges = edges
        self._matrices: dict[float, tuple[Array, LineFactors]] = {}  # by the weight of the flows along edges

    @cached_property
    def plain_passes(self) -> int:
        """The number of Picard passes to make before the first shortcut: two, or zero for a long step.

        A step is long if the lagged outflow to other levels exceeds 15% of the diagonal at any of this rank's nodes.
        """
        operator = self._operator
        return 0 if (operator.size.most_outflow > _SLOW * operator.diagonal).any() else _PLAIN_PASSES

    def _factorised(self, across: float) -> tuple[Array, LineFactors]:
        """Return the diagonal (level, node) that stands for the implicit part A, and the factors of A - J.

        J is the Jacobian of the lagged term, approximated by upwind flows between levels. `across` is the weight in
        that diagonal of the rates at which fish leave a node along edges.
        """
        operator = self._operator
        size, flows = operator.size, operator.across
        diagonal = operator.diagonal
        if across:
            diagonal = across * total_loss(diagonal / across, flows.forward, flows.backward, self._edges)
        upwind = diagonal - size.most_outflow + size.up[1:] + size.down[:-1]
        return diagonal, LineFactors.of(upwind, size.up, size.down)

    def take(
        self, number: int, change: Array, fixed: Array, lagged: Array, right: Array, floor: float, transposed: bool
    ) -> None:
        """Move the `lagged` term in place towards its limit, as estimated from its `change` in the pass `number`.

        It is kept at or above `floor`, and `right` is overwritten with `fixed` plus that term. All four arrays are
        (level, node). `transposed` is for the adjoint's iteration.
        """
        across = _ACROSS[number % len(_ACROSS)]
        if across not in self._matrices:
            self._matrices[across] = self._factorised(across)
        diagonal, lines = self._matrices[across]
        lines.solve(change, right, transposed)
        _extrapolate(diagonal, change, fixed, lagged, right, floor)


@kernel
def _extrapolate(diagonal: Array, change: Array, fixed: Array, lagged: Array, right: Array, floor: float) -> None:
    """Add J z to `lagged` in place, keeping it at or above `floor`, and overwrite `right` with `fixed` plus `lagged`.

    All are (level, node). On entry `right` holds the z that solves (A - J) z = `change`, where `diagonal` stands for
    the implicit part A, and J is the lagged term's Jacobian. So J z is diagonal * z - change.
    """
    for level in range(lagged.shape[0]):
        for i in range(lagged.shape[1]):
            moved = lagged[level, i] + (diagonal[level, i] * right[level, i] - change[level, i])
            lagged[level, i] = floor if moved < floor else moved
        for i in range(lagged.shape[1]):
            right[level, i] = fixed[level, i] + lagged[level, i]
