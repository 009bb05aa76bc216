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
from fe_fish.fem.structured.elements import Elements
from fe_fish.fem.structured.proof import DIFFUSION, AtPoint


class Moves(NamedTuple):
    """What some integrals add to the matrix: couplings, and any column sums (level, node)."""

    couplings: Couplings
    losses: Array | None = None


def _source(name: str) -> tuple[str, int]:
    """The field that a symbol inside the triangles comes from, and the axis of its derivative or else VALUE."""
    if name.endswith(("/0", "/1")):
        field, _, axis = name.rpartition("/")
        return field, int(axis)
    return name, VALUE


class Movement:
    """Diffusion and advection, from the laws that give their coefficients at one point of each triangle."""

    def __init__(self, at_point: AtPoint, layout: OceanLayout, slopes: Array) -> None:
        """`slopes` are those of `slopes_of` for the layout's patch."""
        self._laws = at_point.laws
        self._keys = sorted(self._laws.outputs)
        self._layout = layout
        kinds = [(test, trial) for _, test, trial in self._keys]
        self._elements = Elements(layout.patch.surface, slopes, at_point.point, kinds)
        self._widths = layout.widths.ravel()

    def _is_on_nodes(self, value: Any) -> bool:
        return np.shape(value)[-1:] == self._layout.shape[1:]

    def _at_points(self, values: Values) -> Values:
        """The laws' inputs at the points, with the levels along the last axis, as `Elements` wants them."""
        by_node = cache(lambda field: np.ascontiguousarray(np.atleast_2d(values[field]).T))
        found = {}
        for name in self._laws.inputs:
            field, axis = _source(name)
            if field not in values:  # which are changes, then
                continue
            if name == "lon" and self._layout.patch.surface.wraps:
                found[name] = self._layout.patch.surface.corners[..., 0] @ self._elements.shares[:, None]
            elif self._is_on_nodes(values[field]):
                found[name] = self._elements.at_points(by_node(field), axis)
            else:  # the same all over the sea, and so without a slope
                found[name] = np.transpose(values[field]) * (axis == VALUE)
        return found

    def moves(self, values: Values) -> Moves:
        found = self._laws(self._at_points(values))
        check_laws(self._layout, found, DIFFUSION, "diffusion")
        return self._of_coefficients(found)

    def losses(self, values: Values) -> Array | None:
        """Just those of `moves`."""
        found = self._laws(self._at_points(values))
        return self._elements.column_sums([found[key] for key in self._keys], self._widths)

    def linearised(self, values: Values) -> Linear[Moves | None]:
        """The map from changes of symbols to that of the moves, which is None if they do not change."""
        laws = self._laws.linearised(self._at_points(values))

        def push_forward(changes: Values) -> Moves | None:
            found = laws(self._at_points(changes))
            return self._of_coefficients(found) if found else None

        return push_forward

    def _of_coefficients(self, found: dict[Any, Any]) -> Moves:
        given = [found.get(key, 0.0) for key in self._keys], self._widths
        return Moves(self._elements.couplings(*given), self._elements.column_sums(*given))

    def pull_back(self, values: Values, weights: Galerkin, wanted: Collection[str]) -> dict[str, Any]:
        """From the derivatives by the matrix to those by the wanted symbols."""
        needed = [name for name in self._laws.inputs if _source(name)[0] in wanted]
        if not needed:
            return {}
        by_kinds = self._elements.pull_back(weights.across, weights.reaction, self._widths)
        by_coefficients = dict(zip(self._keys, by_kinds, strict=True))
        found = []
        for name, by in self._laws.pull_back(self._at_points(values), by_coefficients, needed).items():
            field, axis = _source(name)
            if self._is_on_nodes(values[field]):
                found.append({field: self._elements.pull_back_points(by, axis).T.reshape(np.shape(values[field]))})
            elif axis == VALUE:
                found.append({field: np.transpose(by)})
        return added(found)


class Exchange:
    """Migration. Lines come in groups of consecutive nodes, one for each region, and edges join a group's members."""

    def __init__(self, equation: Equation, layout: Layout) -> None:
        self._layout = layout
        self._members = max(1, len(equation.exchange))
        self._laws = Program(equation.space, dict(enumerate(equation.exchange)))
        self._routes = [(layout.edges[:, 1 - way] % self._members, layout.edges[:, way]) for way in (0, 1)]
        self._volumes = layout.widths * layout.areas

    def moves(self, values: Values) -> Moves:
        found = self._laws(values)
        check_laws(self._layout, found, found, "migration")
        return self._of_rates(found)

    def linearised(self, values: Values) -> Linear[Moves | None]:
        """The map from changes of symbols to that of the moves, which is None if they do not change."""
        laws = self._laws.linearised(values)
        return lambda changes: self._of_rates(found) if (found := laws(changes)) else None

    def _of_rates(self, found: dict[Any, Any]) -> Moves:
        rates = np.array([found.get(member, 0.0) * self._volumes for member in range(self._members)])
        forward, backward = (rates[to, :, start] for to, start in self._routes)
        return Moves(Couplings((forward + backward) / 2, (forward - backward) / 2))

    def pull_back(self, values: Values, weights: Galerkin, wanted: Collection[str]) -> dict[str, Any]:
        """From the derivatives by the matrix to those by the wanted symbols."""
        by_rates = np.zeros((self._members, *self._layout.shape))
        for (to, start), sign in zip(self._routes, (1, -1), strict=True):
            by_rates[to, :, start] = (weights.across.conductance + sign * weights.across.drift) / 2
        return self._laws.pull_back(values, dict(enumerate(by_rates * self._volumes)), wanted)
