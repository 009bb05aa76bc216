"""The quadrature points that neighbouring prisms share, and the values of symbols at those points."""

from collections.abc import Collection
from typing import Any

import basix.ufl
import numpy as np
from scipy import sparse

from fe_fish.fem.dolfinx_backend.mesh import Prisms
from fe_fish.fem.forms.pointwise import Values, added
from fe_fish.fem.forms.symbols import AT_NODES


class NodePoints:
    """The points of the quadrature `rule` AT_NODES, which are the nodes of the mesh.

    Values at the points are arrays that broadcast to `shape`, which is (level, node). `of_prisms` (prism, point) has
    the flat index in that shape of each prism's points. Fields have no slopes there.
    """

    rule = AT_NODES
    has_slopes = False

    def __init__(self, prisms: Prisms) -> None:
        self.shape = prisms.layout.shape
        self.of_prisms = prisms.corners

    def element(self, components: int) -> Any:
        """Return the finite element of a vector whose degrees of freedom are its values at the points."""
        return basix.ufl.element("Lagrange", "prism", 1, shape=(components,))

    def inputs_from(self, symbols: Collection[str], inputs: Collection[str]) -> list[str]:
        """Return those of a Program's `inputs` whose names are among the `symbols`."""
        return [name for name in inputs if name in symbols]

    def sample(self, values: Values, inputs: Collection[str]) -> Values:
        """Return the value at the points of each named input of a Program, unless its symbol is not in `values`."""
        return {name: values[name] for name in self.inputs_from(values, inputs)}

    def pull_back(self, values: Values, by_inputs: dict[str, Any]) -> dict[str, Any]:
        """Return the derivatives by the symbols, which equal the derivatives `by_inputs` by the results of `sample`."""
        return by_inputs


class TrianglePoints:
    """The points of a quadrature `rule` that has one point in each triangle of each level.

    Values at the points are arrays that broadcast to `shape`, which is (triangle, level). `of_prisms` (prism, point)
    has the flat index in that shape of each prism's lower and upper point. Fields have horizontal slopes there.
    """

    has_slopes = True

    def __init__(self, prisms: Prisms, rule: dict[str, Any]) -> None:
        self.rule = rule
        levels, self._nodes = prisms.layout.shape
        surface = prisms.layout.patch.surface
        self.shape = len(surface.triangles), levels
        lower = prisms.triangles * levels + prisms.corners[:, 0] // self._nodes
        self.of_prisms = np.column_stack([lower, lower + 1]).astype(np.int32)

        second, third, _ = rule["quadrature_points"][0]
        opposite = np.roll(surface.corners, 1, axis=1) - np.roll(surface.corners, -1, axis=1)
        twice_areas = 2 * surface.areas[:, None]
        by_corner = {
            "": np.tile([1 - second - third, second, third], len(opposite)),
            "/0": -opposite[..., 1] / twice_areas,
            "/1": opposite[..., 0] / twice_areas,
        }
        where = np.repeat(np.arange(len(opposite)), 3), surface.triangles.ravel()
        # The matrices (triangle, node) that give a field's value and slopes, by the ending of the input's name.
        self._matrices = {ending: sparse.csr_array((each.ravel(), where)) for ending, each in by_corner.items()}

    def element(self, components: int) -> Any:
        """Return the finite element of a vector whose degrees of freedom are its values at the points."""
        points, weights = self.rule["quadrature_points"], self.rule["quadrature_weights"]
        return basix.ufl.quadrature_element("prism", (components,), points=points, weights=weights)

    def inputs_from(self, symbols: Collection[str], inputs: Collection[str]) -> list[str]:
        """Return those of a Program's `inputs` that are one of the named `symbols`, or a slope of one ("NAME/0")."""
        return [name for name in inputs if _symbol_and_ending(name)[0] in symbols]

    def _is_on_nodes(self, value: Any) -> bool:
        """Return whether a symbol's value varies from node to node, and not only with length."""
        return np.shape(value)[-1:] == (self._nodes,)

    def sample(self, values: Values, inputs: Collection[str]) -> Values:
        """Return the value at the points of each named input of a Program, unless its symbol is not in `values`.

        An input "NAME/0" or "NAME/1" is that field's slope per degree of longitude or latitude.
        """
        sampled = {}
        for name in self.inputs_from(values, inputs):
            symbol, ending = _symbol_and_ending(name)
            if self._is_on_nodes(values[symbol]):
                sampled[name] = self._matrices[ending] @ np.atleast_2d(values[symbol]).T
            else:  # the same all over the sea, and so without a slope
                sampled[name] = np.transpose(values[symbol]) * (not ending)
        return sampled

    def pull_back(self, values: Values, by_inputs: dict[str, Any]) -> dict[str, Any]:
        """Return the derivatives by the symbols, from the derivatives `by_inputs` by the results of `sample`.

        Each has the shape that its symbol has in `values`.
        """
        by_symbols = []
        for name, by_input in by_inputs.items():
            symbol, ending = _symbol_and_ending(name)
            if self._is_on_nodes(values[symbol]):
                by_symbols.append({symbol: (self._matrices[ending].T @ by_input).T.reshape(np.shape(values[symbol]))})
            elif not ending:
                by_symbols.append({symbol: np.transpose(by_input)})
        return added(by_symbols)


def _symbol_and_ending(name: str) -> tuple[str, str]:
    """Split the name of a Program's input into that of its symbol and the ending "/0" or "/1" of a slope, or ""."""
    return (name[:-2], name[-2:]) if name.endswith(("/0", "/1")) else (name, "")
