"""Flows between the nodes of one level: by movement over a surface, or by exchange between regions."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import InputError, SolverError
from fe_fish.numerics.layout import Layout, Lines
from fe_fish.numerics.monotone import pull_back_raised, raise_conductance
from fe_fish.numerics.pointwise import VALUE, Program, Values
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
        self.laws = Program(equation.space, {"a": part(equation.a, AT_CENTRES)})
        if self.laws.outputs.keys() - _TERMS:
            raise InputError("the form must have a diagonal diffusion, and its advection integrated by parts")

    def _on_centres(self, values: Values) -> Values:
        """The symbols that movement depends on, interpolated to the triangles' centres."""
        known, centres = {**values, **self._geometry}, self._layout.elements.centres
        wanted = {name: known[name] for name in self.laws.inputs}
        return {name: centres @ value if np.ndim(value) == 1 else value for name, value in wanted.items()}

    def flows(self, values: Values) -> Flows:
        found, elements, levels = self.laws(self._on_centres(values)), self._layout.elements, self._layout.shape[0]
        check_laws(self._layout, found, _TERMS[:2], "diffusion")
        stacked = np.empty((len(_TERMS), elements.centres.shape[0], levels))
        for block, key in zip(stacked, _TERMS, strict=True):
            np.multiply(found.get(key, 0.0), self._layout.widths, out=block.T)
        conductance, drift = (matrix @ stacked.reshape(-1, levels) for matrix in (elements.conductance, elements.drift))
        raised = raise_conductance(conductance, drift)
        return Flows(conductance, drift, raised + drift, raised - drift)

    def pull_back(self, values: Values, flows: Flows, weights: Array, wanted: Collection[str]) -> dict[str, Any]:
        """From the derivatives by `forward` and `backward` to those by the wanted symbols."""
        if not self.laws.inputs & set(wanted):
            return {}
        layout, elements, (by_forward, by_backward) = self._layout, self._layout.elements, weights
        by_conductance, by_drift = np.zeros_like(by_forward), by_forward - by_backward
        pull_back_raised(flows.conductance, flows.drift, by_forward + by_backward, by_conductance, by_drift)
        stacked = elements.conductance.T @ by_conductance + elements.drift.T @ by_drift
        blocks = stacked.reshape(len(_TERMS), -1, layout.shape[0])
        central = {key: np.multiply(b.T, layout.widths, order="C") for key, b in zip(_TERMS, blocks, strict=True)}
        found = self.laws.pull_back(self._on_centres(values), central, wanted)
        return {name: elements.centres.T @ by if np.ndim(by) == 1 else by for name, by in found.items()}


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
