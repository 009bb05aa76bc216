"""The Galerkin matrix, assembled from the structure of the three-dimensional form.

Under the form's quadrature a prism couples a node only to its neighbours on the same level and to itself on the
next. So the form's coefficients and a few surface matrices give the whole matrix, without a loop over prisms. The
tests hold it equal to DOLFINx's.
"""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.backend import Couplings, Galerkin, GalerkinChange, LinearSolver, TermLoss, check_laws
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.pointwise import VALUE, Linear, Program, Values, added
from fe_fish.fem.forms.symbols import AT_NODES
from fe_fish.fem.layout import Layout, OceanLayout
from fe_fish.fem.structured.coefficients import (
    DISPERSION,
    GROWTH,
    REACTION,
    SOURCE,
    Coefficients,
    at_points,
    integrals_with_rule,
)
from fe_fish.fem.structured.elements import slopes_of
from fe_fish.fem.structured.movement import Exchange, Movement, Moves


class StructuredBackend:
    """The Backend for an equation that `coefficients_of` has split into these `coefficients`."""

    name = "structured"

    def __init__(self, equation: Equation, coefficients: Coefficients, layout: Layout, solver: LinearSolver) -> None:
        """Compile the laws, and on an ocean the integrals over triangles. All ranks must call this."""
        self.layout = layout
        self.solver = solver
        self._laws = coefficients.at_nodes
        self.couples_levels = bool(self._laws.outputs.keys() & {DISPERSION, GROWTH})
        self.has_rates = equation.is_upwinded or not isinstance(layout, OceanLayout)
        self._across: list[Movement | Exchange] = []
        self._terms_inside: list[tuple[str, Movement]] = []  # named terms that remove fish inside triangles
        if isinstance(layout, OceanLayout):
            self._add_movements(equation, coefficients, layout)
        else:
            self._across.append(Exchange(equation, layout))
        self._term_names = list(equation.terms)
        self._terms = Program(
            equation.space,
            {name: integrals_with_rule(form, AT_NODES) for name, form in equation.bilinear_terms.items()},
        )
        self._sources = Program(equation.space, equation.sources)
        self._geometry = layout.geometry(halo=1)
        self._volumes = layout.widths * layout.areas
        cells = np.diff(self._geometry["length"], axis=0)
        self._face_areas: Array = (cells > 0) * layout.areas  # the ends of the size range are closed
        self._face_cells = np.where(cells > 0, cells, 1.0)

    def _add_movements(self, equation: Equation, coefficients: Coefficients, layout: OceanLayout) -> None:
        """Set up a Movement for each one-point quadrature rule, and for each named term that removes fish under one."""
        slopes = slopes_of(layout.comm, layout.patch.surface)
        self._across += [Movement(each, layout, slopes) for each in coefficients.at_points]
        for name, form in equation.bilinear_terms.items():
            for each in at_points(equation.space, {name: form}):
                if any(test == VALUE for _, test, _ in each.laws.outputs):
                    self._terms_inside.append((name, Movement(each, layout, slopes)))

    def _with_halo(self, values: Values) -> Values:
        """Return the nodal laws' inputs and the geometry, with the extra level at each end that a slab's faces need."""
        return self._padded_inputs(values) | self._geometry

    def _padded_inputs(self, values: Values) -> dict[str, Any]:
        """Return the nodal laws' inputs among `values`, with the end levels of each field repeated once."""
        given = {name: values[name] for name in self._laws.inputs - self._geometry.keys() if name in values}
        return given | {name: np.pad(v, ((1, 1), (0, 0)), "edge") for name, v in given.items() if np.ndim(v) == 2}

    def assemble(self, values: Values) -> Galerkin:
        """Return the equation's matrix and source for these values of its fields and parameters.

        All ranks must call this. Raises SolverError if a law is not finite, or gives a negative dispersion, diffusion
        or migration.
        """
        coefficients = self._laws(self._with_halo(values))
        check_laws(self.layout, coefficients, [DISPERSION], "dispersion")
        reaction, along, source = self._nodal_parts({REACTION: 0.0} | coefficients)
        reaction, across = _with_moves(reaction, (each.moves(values) for each in self._across))
        couplings = np.zeros((2, len(self.layout.edges), self.layout.shape[0])) if across is None else across
        return Galerkin(reaction, Couplings(*couplings), along, source)

    def linearised(self, values: Values, wanted: Collection[str]) -> Linear[GalerkinChange]:
        """Return the tangent-linear map of `assemble` at `values`. It takes any symbols, so `wanted` is ignored."""
        laws = self._laws.linearised(self._with_halo(values))
        moves = [each.linearised(values) for each in self._across]

        def push_forward(changes: Values) -> GalerkinChange:
            """Return the change of the matrix and source, for these changes of symbols by name."""
            reaction, along, source = self._nodal_parts(laws(self._padded_inputs(changes)))
            return GalerkinChange(*_with_moves(reaction, (each(changes) for each in moves)), along, source)

        return push_forward

    def _nodal_parts(self, coefficients: dict[Any, Any]) -> tuple[Any, Couplings | None, Array | None]:
        """Return the matrix's reaction, its couplings between levels, and the source, from the nodal `coefficients`.

        The coefficients have one extra level at each end. A part is None if none of its coefficients is given.
        """
        levels, nodes = self.layout.shape
        reaction, dispersion, growth, source = (
            np.broadcast_to(coefficients.get(key, 0.0), (levels + 2, nodes))
            for key in (REACTION, DISPERSION, GROWTH, SOURCE)
        )
        return (
            self._volumes * reaction[1:-1] if REACTION in coefficients else None,
            self._size_couplings(dispersion, growth) if coefficients.keys() & {DISPERSION, GROWTH} else None,
            self._volumes * source[1:-1] if SOURCE in coefficients else None,
        )

    def _size_couplings(self, dispersion: Array, growth: Array) -> Couplings:
        """Return the couplings (face, node) between levels, from two coefficients of shape (level + 2, node).

        `dispersion` multiplies dp/ds dq/ds in the form, and `growth` multiplies p dq/ds, where s is length.
        """
        between = (dispersion[1:] + dispersion[:-1]) / (2 * self._face_cells) + (growth[1:] - growth[:-1]) / 4
        return Couplings(self._face_areas * between, self._face_areas * (growth[1:] + growth[:-1]) / -4)

    def pull_back(self, values: Values, weights: Galerkin, wanted: Collection[str]) -> dict[str, Any]:
        """Apply the adjoint of `assemble` at `values`, and return the derivative by each `wanted` symbol.

        `weights` holds the derivatives by the result of `assemble`. The results are this rank's contributions, still to
        be summed over the ranks. Symbols on which the form does not depend are left out.
        """
        by_laws: dict[Any, Array] = {REACTION: np.pad(self._volumes * weights.reaction, ((1, 1), (0, 0)))}
        if weights.source is not None:
            by_laws[SOURCE] = np.pad(self._volumes * weights.source, ((1, 1), (0, 0)))
        if weights.along is not None:
            by_laws[DISPERSION], by_laws[GROWTH] = self._pull_back_size_couplings(weights.along)
        by_symbols = self._laws.pull_back(self._with_halo(values), by_laws, wanted)
        by_symbols = {name: by[1:-1] if np.ndim(by) == 2 else by for name, by in by_symbols.items()}
        return added([by_symbols, *(each.pull_back(values, weights, wanted) for each in self._across)])

    def _pull_back_size_couplings(self, weights: Couplings) -> tuple[Array, Array]:
        """Return the derivatives (level + 2, node) by the coefficients of dispersion and of growth.

        `weights` holds the derivatives by the couplings between levels.
        """

        def on_levels(below: Array, above: Array) -> Array:
            """Return the sum at each level of what the faces (face, node) give to the levels below and above."""
            return np.pad(below, ((0, 1), (0, 0))) + np.pad(above, ((1, 0), (0, 0)))

        by_between = self._face_areas * weights.conductance
        by_drift = self._face_areas * weights.drift
        by_dispersion = by_between / (2 * self._face_cells)
        return on_levels(by_dispersion, by_dispersion), on_levels(-by_between - by_drift, by_between - by_drift) / 4

    def term_losses(self, values: Values) -> dict[str, TermLoss]:
        """Return the fish that each of the equation's named terms removes per second at `values`, by its name."""
        rates = self._terms(values)
        sources = self._sources(values)
        losses = {name: self._volumes * rates.get((name, VALUE, VALUE), 0.0) for name in self._term_names}
        for name, movement in self._terms_inside:
            losses[name] += movement.losses(values)
        return {name: TermLoss(loss, self._volumes * sources.get((name, VALUE), 0.0)) for name, loss in losses.items()}


def _with_moves(reaction: Any, parts: Iterable[Moves | None]) -> tuple[Any, Couplings | None]:
    """Return `reaction` plus the losses of all `parts`, and the sum of their couplings. None stands for zero."""
    total = None
    for couplings, losses in filter(None, parts):
        total = couplings if total is None else Couplings(*map(np.add, total, couplings))
        if losses is not None:
            reaction = np.ascontiguousarray(losses if reaction is None else reaction + losses)
    return reaction, total
