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
from fe_fish.fem.structured.elements import slopes_of
from fe_fish.fem.structured.movement import Exchange, Movement, Moves
from fe_fish.fem.structured.proof import DISPERSION, GROWTH, REACTION, SOURCE, Coefficients, at_points, part


class StructuredBackend:
    """The Backend for an equation that `proof.coefficients_of` has split into these `coefficients`."""

    name = "structured"

    def __init__(self, equation: Equation, coefficients: Coefficients, layout: Layout, solver: LinearSolver) -> None:
        self.layout = layout
        self.solver = solver
        self._laws = coefficients.at_nodes
        self.couples_levels = bool(self._laws.outputs.keys() & {DISPERSION, GROWTH})
        self.has_rates = equation.is_upwinded or not isinstance(layout, OceanLayout)
        self._across: list[Movement | Exchange] = []
        self._terms_inside: list[tuple[str, Movement]] = []  # those that add or remove fish inside the triangles
        if isinstance(layout, OceanLayout):
            self._add_movements(equation, coefficients, layout)
        else:
            self._across.append(Exchange(equation, layout))
        self._term_names = list(equation.terms)
        self._terms = Program(
            equation.space, {name: part(form, AT_NODES) for name, form in equation.bilinear_terms.items()}
        )
        self._sources = Program(equation.space, equation.sources)
        self._geometry = layout.geometry(halo=1)
        self._volumes = layout.widths * layout.areas
        cells = np.diff(self._geometry["length"], axis=0)
        self._face_areas: Array = (cells > 0) * layout.areas  # the ends of the size range are closed
        self._face_cells = np.where(cells > 0, cells, 1.0)

    def _add_movements(self, equation: Equation, coefficients: Coefficients, layout: OceanLayout) -> None:
        slopes = slopes_of(layout.comm, layout.patch.surface)
        self._across += [Movement(each, layout, slopes) for each in coefficients.at_points]
        for name, form in equation.bilinear_terms.items():
            for each in at_points(equation.space, {name: form}):
                if any(test == VALUE for _, test, _ in each.laws.outputs):
                    self._terms_inside.append((name, Movement(each, layout, slopes)))

    def _with_halo(self, values: Values) -> Values:
        """The laws' inputs with one more level at each end, which the faces at a slab's ends need."""
        return self._padded(values) | self._geometry

    def _padded(self, values: Values) -> dict[str, Any]:
        given = {name: values[name] for name in self._laws.inputs - self._geometry.keys() if name in values}
        return given | {name: np.pad(v, ((1, 1), (0, 0)), "edge") for name, v in given.items() if np.ndim(v) == 2}

    def assemble(self, values: Values) -> Galerkin:
        found = self._laws(self._with_halo(values))
        check_laws(self.layout, found, [DISPERSION], "dispersion")
        reaction, along, source = self._nodal_parts({REACTION: 0.0} | found)
        reaction, across = _with_moves(reaction, (each.moves(values) for each in self._across))
        at_rest = np.zeros((2, len(self.layout.edges), self.layout.shape[0])) if across is None else across
        return Galerkin(reaction, Couplings(*at_rest), along, source)

    def linearised(self, values: Values, wanted: Collection[str]) -> Linear[GalerkinChange]:
        laws = self._laws.linearised(self._with_halo(values))
        moves = [each.linearised(values) for each in self._across]

        def push_forward(changes: Values) -> GalerkinChange:
            reaction, along, source = self._nodal_parts(laws(self._padded(changes)))
            return GalerkinChange(*_with_moves(reaction, (each(changes) for each in moves)), along, source)

        return push_forward

    def _nodal_parts(self, found: dict[Any, Any]) -> tuple[Any, Couplings | None, Array | None]:
        """The reaction, the couplings along length and the source; each None if its coefficients are not `found`."""
        levels, nodes = self.layout.shape
        reaction, dispersion, growth, source = (
            np.broadcast_to(found.get(key, 0.0), (levels + 2, nodes)) for key in (REACTION, DISPERSION, GROWTH, SOURCE)
        )
        return (
            self._volumes * reaction[1:-1] if REACTION in found else None,
            self._along(dispersion, growth) if found.keys() & {DISPERSION, GROWTH} else None,
            self._volumes * source[1:-1] if SOURCE in found else None,
        )

    def _along(self, dispersion: Array, growth: Array) -> Couplings:
        """From the coefficients of dp/ds dq/ds and of p dq/ds at the levels."""
        between = (dispersion[1:] + dispersion[:-1]) / (2 * self._face_cells) + (growth[1:] - growth[:-1]) / 4
        return Couplings(self._face_areas * between, self._face_areas * (growth[1:] + growth[:-1]) / -4)

    def pull_back(self, values: Values, weights: Galerkin, wanted: Collection[str]) -> dict[str, Any]:
        by_laws: dict[Any, Array] = {REACTION: np.pad(self._volumes * weights.reaction, ((1, 1), (0, 0)))}
        if weights.source is not None:
            by_laws[SOURCE] = np.pad(self._volumes * weights.source, ((1, 1), (0, 0)))
        if weights.along is not None:
            by_laws[DISPERSION], by_laws[GROWTH] = self._pull_back_along(weights.along)
        found = self._laws.pull_back(self._with_halo(values), by_laws, wanted)
        found = {name: by[1:-1] if np.ndim(by) == 2 else by for name, by in found.items()}
        return added([found, *(each.pull_back(values, weights, wanted) for each in self._across)])

    def _pull_back_along(self, weights: Couplings) -> tuple[Array, Array]:
        def on_levels(below: Array, above: Array) -> Array:
            return np.pad(below, ((0, 1), (0, 0))) + np.pad(above, ((1, 0), (0, 0)))

        by_between = self._face_areas * weights.conductance
        by_drift = self._face_areas * weights.drift
        by_dispersion = by_between / (2 * self._face_cells)
        return on_levels(by_dispersion, by_dispersion), on_levels(-by_between - by_drift, by_between - by_drift) / 4

    def term_losses(self, values: Values) -> dict[str, TermLoss]:
        rates = self._terms(values)
        sources = self._sources(values)
        losses = {name: self._volumes * rates.get((name, VALUE, VALUE), 0.0) for name in self._term_names}
        for name, movement in self._terms_inside:
            losses[name] += movement.losses(values)
        return {name: TermLoss(loss, self._volumes * sources.get((name, VALUE), 0.0)) for name, loss in losses.items()}


def _with_moves(reaction: Any, parts: Iterable[Moves | None]) -> tuple[Any, Couplings | None]:
    """A reaction with the losses of some moves, and the sum of their couplings. None stands for zero."""
    total = None
    for couplings, losses in filter(None, parts):
        total = couplings if total is None else Couplings(*map(np.add, total, couplings))
        if losses is not None:
            reaction = np.ascontiguousarray(losses if reaction is None else reaction + losses)
    return reaction, total
