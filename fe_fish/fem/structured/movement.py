"""Couplings between the nodes of one level: by movement over a surface, or by exchange between regions."""

from collections.abc import Collection
from functools import cache
from typing import Any

import numpy as np

from fe_fish.fem.backend import Couplings, check_laws
from fe_fish.fem.equation import Equation
from fe_fish.fem.layout import Layout, OceanLayout
from fe_fish.fem.pointwise import VALUE, Linear, Program, Values, added
from fe_fish.fem.structured.elements import Elements
from fe_fish.fem.structured.proof import MOVEMENT


def _source(name: str) -> tuple[str, int]:
    """The field that a symbol at the triangles' centres comes from, and the axis of its derivative or else VALUE."""
    if name.endswith(("/0", "/1")):
        field, _, axis = name.rpartition("/")
        return field, int(axis)
    return name, VALUE


class Movement:
    """Diffusion and advection, from the `laws` that give their coefficients at the triangles' centres."""

    def __init__(self, laws: Program, layout: OceanLayout) -> None:
        self._laws = laws
        self._layout = layout
        self._elements = Elements(layout.comm, layout.patch.surface)
        self._widths = layout.widths.ravel()

    def _is_on_nodes(self, value: Any) -> bool:
        return np.shape(value)[-1:] == self._layout.shape[1:]

    def _on_centres(self, values: Values) -> Values:
        """The laws' inputs at the centres, with the levels along the last axis, as `Elements` wants them."""
        by_node = cache(lambda field: np.ascontiguousarray(np.atleast_2d(values[field]).T))
        found = {}
        for name in self._laws.inputs:
            field, axis = _source(name)
            if field not in values:  # which are changes, then
                continue
            if name == "lon" and self._layout.patch.surface.wraps:
                found[name] = self._layout.patch.surface.corners[..., :1].mean(axis=1)
            elif self._is_on_nodes(values[field]):
                found[name] = self._elements.at_centres(by_node(field), axis)
            else:  # the same all over the sea, and so without a slope
                found[name] = np.transpose(values[field]) * (axis == VALUE)
        return found

    def couplings(self, values: Values) -> Couplings:
        found = self._laws(self._on_centres(values))
        check_laws(self._layout, found, MOVEMENT[:2], "diffusion")
        return self._of_coefficients(found)

    def linearised(self, values: Values) -> Linear[Couplings | None]:
        """The map from changes of symbols to that of the couplings, which is None if they do not change."""
        laws = self._laws.linearised(self._on_centres(values))

        def push_forward(changes: Values) -> Couplings | None:
            found = laws(self._on_centres(changes))
            return self._of_coefficients(found) if found else None

        return push_forward

    def _of_coefficients(self, found: dict[Any, Any]) -> Couplings:
        return self._elements.couplings([found.get(key, 0.0) for key in MOVEMENT], self._widths)

    def pull_back(self, values: Values, weights: Couplings, wanted: Collection[str]) -> dict[str, Any]:
        """From the derivatives by the couplings to those by the wanted symbols."""
        needed = [name for name in self._laws.inputs if _source(name)[0] in wanted]
        if not needed:
            return {}
        by_coefficients = dict(zip(MOVEMENT, self._elements.pull_back_couplings(weights, self._widths), strict=True))
        found = []
        for name, by in self._laws.pull_back(self._on_centres(values), by_coefficients, needed).items():
            field, axis = _source(name)
            if self._is_on_nodes(values[field]):
                found.append({field: self._elements.pull_back_centres(by, axis).T.reshape(np.shape(values[field]))})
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

    def couplings(self, values: Values) -> Couplings:
        found = self._laws(values)
        check_laws(self._layout, found, found, "migration")
        return self._of_rates(found)

    def linearised(self, values: Values) -> Linear[Couplings | None]:
        """The map from changes of symbols to that of the couplings, which is None if they do not change."""
        laws = self._laws.linearised(values)
        return lambda changes: self._of_rates(found) if (found := laws(changes)) else None

    def _of_rates(self, found: dict[Any, Any]) -> Couplings:
        rates = np.array([found.get(member, 0.0) * self._volumes for member in range(self._members)])
        forward, backward = (rates[to, :, start] for to, start in self._routes)
        return Couplings((forward + backward) / 2, (forward - backward) / 2)

    def pull_back(self, values: Values, weights: Couplings, wanted: Collection[str]) -> dict[str, Any]:
        """From the derivatives by the couplings to those by the wanted symbols."""
        by_rates = np.zeros((self._members, *self._layout.shape))
        for (to, start), sign in zip(self._routes, (1, -1), strict=True):
            by_rates[to, :, start] = (weights.conductance + sign * weights.drift) / 2
        return self._laws.pull_back(values, dict(enumerate(by_rates * self._volumes)), wanted)
