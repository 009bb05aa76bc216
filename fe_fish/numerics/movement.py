"""Flows between the nodes of one level: by movement over a surface, or by exchange between regions."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import InputError, SolverError
from fe_fish.numerics.layout import Layout, Lines
from fe_fish.numerics.monotone import pull_back_raised, raise_conductance
from fe_fish.numerics.pointwise import VALUE, Program, Values, added
from fe_fish.numerics.symbols import AT_CENTRES, Equation, part
from fe_fish.parallel import together

_TERMS = (("a", 0, 0), ("a", 1, 1), ("a", 0, VALUE), ("a", 1, VALUE))  # in the order that `Elements` stacks them


@dataclass(frozen=True, eq=False)
class Flows:
    """Arrays (edge, level). The Galerkin matrix is `conductance` and `drift`: see `monotone`."""

    conductance: Array
    drift: Array
    forward: Array  # the scheme's rate from an edge's first node to its second
    backward: Array


def check_laws(layout: Lines, found: dict[Any, Any], never_negative: Collection[Any], what: str) -> None:
    with together(layout.comm):
        if not all(np.isfinite(value).all() for value in found.values()):
            raise SolverError("a law gives NaN or infinity; check the parameters against the forcing's range")
        if any(np.min(found.get(key, 0)) < 0 for key in never_negative):
            raise SolverError(f"a law gives a negative {what}")


class Movement:
    def __init__(self, equation: Equation, layout: Layout) -> None:
        self._layout, self._geometry = layout, layout.geometry()
        self.laws = Program(equation.space, {"a": part(equation.a, AT_CENTRES)}, slopes=True)
        if self.laws.outputs.keys() - _TERMS:
            raise InputError("the form must have a diagonal diffusion, and its advection integrated by parts")

    def _source(self, name: str) -> tuple[str, Any]:
        """The field that a symbol at the triangles' centres comes from, and the matrix that takes it there."""
        field, _, axis = name.rpartition("/") if name.endswith(("/0", "/1")) else (name, "", "")
        return field, self._layout.elements.slopes[int(axis)] if axis else self._layout.elements.centres

    def _on_centres(self, values: Values) -> Values:
        """With the levels along the last axis, as the surface matrices want them."""
        known, found = {**values, **self._geometry}, {}
        by_node = cache(lambda field: np.ascontiguousarray(np.atleast_2d(known[field]).T))
        for name in self.laws.inputs:
            field, matrix = self._source(name)
            varies = np.shape(known[field])[-1:] == self._layout.shape[1:]
            found[name] = matrix @ by_node(field) if varies else np.transpose(known[field])
        return found

    def flows(self, values: Values) -> Flows:
        found, elements, levels = self.laws(self._on_centres(values)), self._layout.elements, self._layout.shape[0]
        check_laws(self._layout, found, _TERMS[:2], "diffusion")
        stacked = np.empty((len(_TERMS), elements.centres.shape[0], levels))
        for block, key in zip(stacked, _TERMS, strict=True):
            np.multiply(found.get(key, 0.0), self._layout.widths.T, out=block)
        conductance, drift = (matrix @ stacked.reshape(-1, levels) for matrix in (elements.conductance, elements.drift))
        raised = raise_conductance(conductance, drift)
        return Flows(conductance, drift, raised + drift, raised - drift)

    def pull_back(self, values: Values, flows: Flows, weights: Array, wanted: Collection[str]) -> dict[str, Any]:
        """From the derivatives by `forward` and `backward` to those by the wanted symbols."""
        needed = [name for name in self.laws.inputs if self._source(name)[0] in wanted]
        if not needed:
            return {}
        layout, elements, (by_forward, by_backward) = self._layout, self._layout.elements, weights
        by_conductance, by_drift = np.zeros_like(by_forward), by_forward - by_backward
        pull_back_raised(flows.conductance, flows.drift, by_forward + by_backward, by_conductance, by_drift)
        stacked = elements.conductance.T @ by_conductance + elements.drift.T @ by_drift
        blocks = stacked.reshape(len(_TERMS), -1, layout.shape[0])
        central = {key: block * layout.widths.T for key, block in zip(_TERMS, blocks, strict=True)}
        found = []
        for name, by in self.laws.pull_back(self._on_centres(values), central, needed).items():
            field, matrix = self._source(name)
            found.append({field: (matrix.T @ by).T.reshape(np.shape(values[field])) if np.ndim(by) else by})
        return added(found)


class Exchange:
    """Lines come in groups of consecutive nodes, one for each region, and edges join the members of a group."""

    def __init__(self, equation: Equation, layout: Lines) -> None:
        self._layout, self._geometry, self._members = layout, layout.geometry(), max(1, len(equation.exchange))
        self.laws = Program(equation.space, dict(enumerate(equation.exchange)))
        self._routes = [(layout.edges[:, 1 - way] % self._members, layout.edges[:, way]) for way in (0, 1)]

    def flows(self, values: Values) -> Flows:
        layout, found = self._layout, self.laws({**values, **self._geometry})
        check_laws(layout, found, found, "migration")
        rates = np.array([found.get(member, 0.0) * layout.widths * layout.areas for member in range(self._members)])
        forward, backward = (rates[to, :, start] for to, start in self._routes)
        return Flows((forward + backward) / 2, (forward - backward) / 2, forward, backward)

    def pull_back(self, values: Values, flows: Flows, weights: Array, wanted: Collection[str]) -> dict[str, Any]:
        by_rates = np.zeros((self._members, *self._layout.shape))
        for (to, start), weight in zip(self._routes, weights, strict=True):
            by_rates[to, :, start] = weight
        by_rates *= self._layout.widths * self._layout.areas
        return self.laws.pull_back({**values, **self._geometry}, dict(enumerate(by_rates)), wanted)
