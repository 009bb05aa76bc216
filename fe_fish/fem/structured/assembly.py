"""The Galerkin matrix, assembled from the structure of the three-dimensional form.

Under the form's quadrature a prism couples a node only to its neighbours on the same level and to itself on the
next. So the form's coefficients and a few surface matrices give the whole matrix, without a loop over prisms. The
tests hold it equal to DOLFINx's.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.backend import Couplings, Galerkin, GalerkinChange, LinearSolver, TermLoss, check_laws
from fe_fish.fem.equation import Equation
from fe_fish.fem.layout import Layout, OceanLayout
from fe_fish.fem.pointwise import VALUE, Linear, Program, Values, added
from fe_fish.fem.structured.movement import Exchange, Movement
from fe_fish.fem.structured.proof import DISPERSION, GROWTH, REACTION, SOURCE, Coefficients, part
from fe_fish.fem.symbols import AT_NODES


class StructuredBackend:
    """The Backend for an equation that `proof.coefficients_of` has split into these `coefficients`."""

    name = "structured"

    def __init__(self, equation: Equation, coefficients: Coefficients, layout: Layout, solver: LinearSolver) -> None:
        self.layout = layout
        self.solver = solver
        self._laws = coefficients.at_nodes
        self.couples_levels = bool(self._laws.outputs.keys() & {DISPERSION, GROWTH})
        self.has_rates = not isinstance(layout, OceanLayout)
        self._across = (
            Movement(coefficients.at_centres, layout) if isinstance(layout, OceanLayout) else Exchange(equation, layout)
        )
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
        return Galerkin(reaction, self._across.couplings(values), along, source)

    def linearised(self, values: Values, wanted: Collection[str]) -> Linear[GalerkinChange]:
        laws = self._laws.linearised(self._with_halo(values))
        across = self._across.linearised(values)

        def push_forward(changes: Values) -> GalerkinChange:
            reaction, along, source = self._nodal_parts(laws(self._padded(changes)))
            return GalerkinChange(reaction, across(changes), along, source)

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
        return added([found, self._across.pull_back(values, weights.across, wanted)])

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
        return {
            name: TermLoss(
                self._volumes * rates.get((name, VALUE, VALUE), 0.0), self._volumes * sources.get((name, VALUE), 0.0)
            )
            for name in self._term_names
        }
