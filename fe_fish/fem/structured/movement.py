"""Couplings between the nodes of one level: by movement over a surface, or by exchange between regions."""

from collections.abc import Collection
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.backend import Couplings, Galerkin, check_laws
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.pointwise import VALUE, Linear, Program, Values, added
from fe_fish.fem.layout import Layout, OceanLayout
from fe_fish.fem.structured.coefficients import DIFFUSION, AtPoint
from fe_fish.fem.structured.elements import Elements


class Moves(NamedTuple):
    """What horizontal terms add to the matrix: couplings (edge, level), and any column sums (level, node)."""

    couplings: Couplings
    losses: Array | None = None


def _field_and_axis(name: str) -> tuple[str, int]:
    """Split an input's name, such as "habitat/0", into its field and the axis of its derivative (VALUE for none)."""
    if name.endswith(("/0", "/1")):
        field, _, axis = name.rpartition("/")
        return field, int(axis)
    return name, VALUE


class Movement:
    """Assembles diffusion and advection, from the laws that give their coefficients at one point of each triangle."""

    def __init__(self, at_point: AtPoint, layout: OceanLayout, slopes: Array) -> None:
        """Set up the assembly. `slopes` is what `slopes_of` returns for the layout's patch."""
        self._laws = at_point.laws
        self._keys = sorted(self._laws.outputs)
        self._layout = layout
        kinds = [(test, trial) for _, test, trial in self._keys]
        self._elements = Elements(layout.patch.surface, slopes, at_point.point, kinds)
        self._widths = layout.widths.ravel()

    def _is_on_nodes(self, value: Any) -> bool:
        """Return whether a symbol's value varies from node to node, and not only with length."""
        return np.shape(value)[-1:] == self._layout.shape[1:]

    def _at_points(self, values: Values) -> Values:
        """Return the laws' inputs at the quadrature points, as arrays that broadcast to (triangle, level).

        Inputs whose symbol is missing from `values` are left out.
        """
        by_node = cache(lambda field: np.ascontiguousarray(np.atleast_2d(values[field]).T))
        inputs = {}
        for name in self._laws.inputs:
            field, axis = _field_and_axis(name)
            if field not in values:  # the tangent passes only the symbols that change
                continue
            if name == "lon" and self._layout.patch.surface.wraps:
                inputs[name] = self._layout.patch.surface.corners[..., 0] @ self._elements.shares[:, None]
            elif self._is_on_nodes(values[field]):
                inputs[name] = self._elements.at_points(by_node(field), axis)
            else:  # the same all over the sea, and so without a slope
                inputs[name] = np.transpose(values[field]) * (axis == VALUE)
        return inputs

    def moves(self, values: Values) -> Moves:
        """Return the couplings and losses for these values of the symbols.

        All ranks must call this. Raises SolverError if a law is not finite, or gives a negative diffusion.
        """
        coefficients = self._laws(self._at_points(values))
        check_laws(self._layout, coefficients, DIFFUSION, "diffusion")
        return self._moves_from_coefficients(coefficients)

    def losses(self, values: Values) -> Array | None:
        """Return the matrix's column sums (level, node) at these `values`, or None if the matrix only moves fish."""
        coefficients = self._laws(self._at_points(values))
        return self._elements.column_sums([coefficients[key] for key in self._keys], self._widths)

    def linearised(self, values: Values) -> Linear[Moves | None]:
        """Return the tangent-linear map from changes of symbols to the change of the Moves (None for no change)."""
        laws = self._laws.linearised(self._at_points(values))

        def push_forward(changes: Values) -> Moves | None:
            """Return the change of the Moves for these changes of symbols, or None if no coefficient changes."""
            coefficients = laws(self._at_points(changes))
            return self._moves_from_coefficients(coefficients) if coefficients else None

        return push_forward

    def _moves_from_coefficients(self, coefficients: dict[Any, Any]) -> Moves:
        """Return the Moves for the coefficients of the form's products. A missing coefficient counts as zero."""
        given = [coefficients.get(key, 0.0) for key in self._keys], self._widths
        return Moves(self._elements.couplings(*given), self._elements.column_sums(*given))

    def pull_back(self, values: Values, weights: Galerkin, wanted: Collection[str]) -> dict[str, Any]:
        """Return the derivative by each `wanted` symbol, from the derivatives `weights` by the Galerkin matrix.

        It is this rank's contribution, taken at `values`. Symbols on which the movement does not depend are left out.
        """
        needed = [name for name in self._laws.inputs if _field_and_axis(name)[0] in wanted]
        if not needed:
            return {}
        by_kinds = self._elements.pull_back(weights.across, weights.reaction, self._widths)
        by_coefficients = dict(zip(self._keys, by_kinds, strict=True))
        by_fields = []
        for name, by in self._laws.pull_back(self._at_points(values), by_coefficients, needed).items():
            field, axis = _field_and_axis(name)
            if self._is_on_nodes(values[field]):
                by_fields.append({field: self._elements.pull_back_points(by, axis).T.reshape(np.shape(values[field]))})
            elif axis == VALUE:
                by_fields.append({field: np.transpose(by)})
        return added(by_fields)


class Exchange:
    """Assembles migration between regions, in a model without an ocean.

    The nodes come in groups of consecutive ones, with one node for each region, and edges join the members of a group.
    """

    def __init__(self, equation: Equation, layout: Layout) -> None:
        self._layout = layout
        self._members = max(1, len(equation.exchange))
        self._laws = Program(equation.space, dict(enumerate(equation.exchange)))
        self._routes = [(layout.edges[:, 1 - way] % self._members, layout.edges[:, way]) for way in (0, 1)]
        self._volumes = layout.widths * layout.areas

    def moves(self, values: Values) -> Moves:
        """Return the couplings for these values of the symbols.

        All ranks must call this. Raises SolverError if a rate of migration is negative or not finite.
        """
        by_destination = self._laws(values)
        check_laws(self._layout, by_destination, by_destination, "migration")
        return self._moves_from_rates(by_destination)

    def linearised(self, values: Values) -> Linear[Moves | None]:
        """Return the tangent-linear map from changes of symbols to the change of the Moves (None for no change)."""
        laws = self._laws.linearised(values)
        return lambda changes: self._moves_from_rates(by_destination) if (by_destination := laws(changes)) else None

    def _moves_from_rates(self, by_destination: dict[Any, Any]) -> Moves:
        """Return the Moves for the rates (1/s) of migration to each region, by its index.

        A missing rate counts as zero.
        """
        rates = np.array([by_destination.get(member, 0.0) * self._volumes for member in range(self._members)])
        forward, backward = (rates[to, :, start] for to, start in self._routes)
        return Moves(Couplings((forward + backward) / 2, (forward - backward) / 2))

    def pull_back(self, values: Values, weights: Galerkin, wanted: Collection[str]) -> dict[str, Any]:
        """Return the derivative by each `wanted` symbol, from the derivatives `weights` by the Galerkin matrix.

        It is this rank's contribution, taken at `values`. Symbols on which migration does not depend are left out.
        """
        by_rates = np.zeros((self._members, *self._layout.shape))
        for (to, start), sign in zip(self._routes, (1, -1), strict=True):
            by_rates[to, :, start] = (weights.across.conductance + sign * weights.across.drift) / 2
        return self._laws.pull_back(values, dict(enumerate(by_rates * self._volumes)), wanted)
