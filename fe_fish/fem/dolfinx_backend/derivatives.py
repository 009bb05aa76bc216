"""The derivatives of an equation's forms by its parameters and fields, which UFL derives and FFCx compiles.

The adjoint gives a weight for each entry of the matrix. In one prism, the sum of weights times entries is the sum over
the six corners j of a(hat_j, w_j), where w_j is the linear function with the weights of column j. As functions that
may jump between prisms, the hats and the w_j make that a functional, which UFL differentiates by all symbols at once.
"""

from collections.abc import Collection, Sequence
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from fe_fish.arrays import Array
from fe_fish.fem.dolfinx_backend.forms import PatchForm, PatchMatrix, Symbols
from fe_fish.fem.dolfinx_backend.splitting import Splitting
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.pointwise import Values
from fe_fish.fem.forms.symbols import symbols_in

_CORNERS = 6


class DirectionalDerivative:
    """The first-order change of an equation's matrix and source, for any change of the `wanted` symbols."""

    def __init__(self, equation: Equation, symbols: Symbols, wanted: Collection[str]) -> None:
        """Compile the derivatives, on all ranks together. `names` gets the `wanted` symbols that the forms have."""
        self._symbols = symbols
        space = equation.space
        sources = sum(equation.sources.values(), ufl.Form([]))
        self.names = symbols_in(space, equation.bilinear, sources) & set(wanted)
        self._directions = {}  # a Function or a Constant for each symbol
        for name in sorted(self.names):
            is_field = isinstance(space.symbols[name], ufl.Coefficient)
            mesh = symbols.prisms.mesh
            self._directions[name] = symbols.prisms.function(0.0) if is_field else dolfinx.fem.Constant(mesh, 0.0)
        extra_data = {direction: direction for direction in self._directions.values()}
        bilinear, linear = (self._derivative_of(form) for form in (equation.bilinear, sources))
        self._matrix = None if bilinear.empty() else PatchMatrix(symbols, bilinear, extra_data)
        self._source = None if linear.empty() else PatchForm(symbols, linear, extra_data=extra_data)

    def _derivative_of(self, form: Any) -> Any:
        """Return the UFL form of a form's derivative along the changes that are stored for the wanted symbols."""
        total = ufl.Form([])
        for name in sorted(symbols_in(self._symbols.space, form) & self.names):
            symbol = self._symbols.space.symbols[name]
            if isinstance(symbol, ufl.Coefficient):
                total += ufl.derivative(form, symbol, self._directions[name])
            else:
                total += _by_parameter(form, symbol, self._directions[name])
        return expand_derivatives(total)

    def along(self, values: Values, changes: Values) -> tuple[Array | None, Array | None]:
        """Return the changes of the matrix's entries and of the source (level, node), for `changes` of the symbols.

        The derivative is taken at `values`. Each result is None if it depends on none of the wanted symbols. A symbol
        that is missing from `changes` does not change. The entries are in the order of the matrix's pattern.
        """
        self._symbols.assign(values)
        for name, direction in self._directions.items():
            self._symbols.fill(direction, changes.get(name, 0.0))
        return self._matrix.entries() if self._matrix else None, self._source.field() if self._source else None


def _by_parameter(form: Any, parameter: Any, factor: Any) -> Any:
    """Return a form's derivative by the Constant `parameter`, with each integrand multiplied by `factor`."""
    variable = ufl.variable(parameter)
    integrals = ufl.replace(form, {parameter: variable}).integrals()
    return ufl.Form([each.reconstruct(ufl.diff(each.integrand(), variable) * factor) for each in integrals])


class Derivatives:
    """The derivatives, by parameters and by fields, of a weighted sum of an equation's matrix and source."""

    def __init__(self, equation: Equation, symbols: Symbols, splitting: Splitting) -> None:
        self._symbols = symbols
        self._prisms = prisms = symbols.prisms
        space = equation.space
        element = basix.ufl.element("Lagrange", "prism", 1, discontinuous=True, shape=(_CORNERS,))
        self._broken = dolfinx.fem.functionspace(prisms.mesh, element)
        hats, self._by_matrix = (dolfinx.fem.Function(self._broken) for _ in range(2))
        self._set_corner_values(hats, np.eye(_CORNERS))
        self._by_source = prisms.function(0.0)
        self._functions = {f: f for f in (hats, self._by_matrix, self._by_source)}
        self._places = splitting.places(*np.broadcast_arrays(prisms.corners[:, :, None], prisms.corners[:, None, :]))

        bilinear = expand_derivatives(equation.bilinear)
        parts = [ufl.replace(bilinear, {space.trial: hats[j], space.test: self._by_matrix[j]}) for j in range(_CORNERS)]
        parts += [ufl.replace(source, {space.test: self._by_source}) for source in equation.sources.values()]
        self._functional = expand_derivatives(sum(parts[1:], parts[0]))
        self.inputs = symbols_in(space, self._functional)
        self._forms: dict[tuple[str, ...], tuple[PatchForm, Any] | None] = {}

    def _set_corner_values(self, function: Any, values: Array) -> None:
        """Set a discontinuous vector Function from its `values` (prism, corner, component)."""
        function.x.array.reshape(-1, _CORNERS)[self._broken.dofmap.list] = values

    def set_weights(self, by_entries: Array, by_source: Array | None) -> None:
        """Set the weights of the matrix's entries, in the order of its pattern, and of the source (level, node).

        If `by_source` is None, the source's weights stay as they were.
        """
        self._set_corner_values(self._by_matrix, by_entries[self._places])
        if by_source is not None:
            self._by_source.x.array[self._prisms.dofs] = by_source

    def compile(self, names: Sequence[str]) -> None:
        """Compile the derivatives by the named symbols, which must be all parameters or all fields.

        All ranks must call this.
        """
        if names and tuple(names) not in self._forms:
            self._forms[tuple(names)] = self._gradient_form([self._symbols.space.symbols[name] for name in names])

    def _gradient_form(self, symbols: list[Any]) -> tuple[PatchForm, Any] | None:
        """Return the linear form of the derivatives by some UFL symbols, with its test space, or None if they are zero.

        The test function has one component for each symbol.
        """
        are_fields = isinstance(symbols[0], ufl.Coefficient)
        element = ("Lagrange", 1, (len(symbols),)) if are_fields else ("DG", 0, (len(symbols),))
        directions = dolfinx.fem.functionspace(self._prisms.mesh, element)
        test = ufl.TestFunction(directions)
        if are_fields:
            parts = [ufl.derivative(self._functional, field, test[k]) for k, field in enumerate(symbols)]
        else:
            parts = [_by_parameter(self._functional, constant, test[k]) for k, constant in enumerate(symbols)]
        form = expand_derivatives(sum(parts[1:], parts[0]))
        return None if form.empty() else (PatchForm(self._symbols, form, directions, self._functions), directions)

    def by_parameters(self, names: Sequence[str]) -> dict[str, float]:
        """Return this rank's contribution to the derivative by each named parameter.

        Call `compile` with these names, and `set_weights`, first. The result is empty if they have not been compiled,
        or if all their derivatives are identically zero.
        """
        if not (compiled := self._forms.get(tuple(names))):
            return {}
        by_prism = compiled[0].vector().reshape(-1, len(names))
        return dict(zip(names, by_prism.sum(axis=0), strict=True))

    def by_fields(self, names: Sequence[str]) -> dict[str, Array]:
        """Return this rank's contribution to the derivative (level, node) by each named field.

        Call `compile` with these names, and `set_weights`, first. The result is empty if they have not been compiled,
        or if all their derivatives are identically zero.
        """
        if not (compiled := self._forms.get(tuple(names))):
            return {}
        form, directions = compiled
        gradients = np.empty((self._prisms.dofs.size, len(names)))
        gradients[self._prisms.corners] = form.vector().reshape(-1, len(names))[directions.dofmap.list]
        return {name: column.reshape(self._prisms.dofs.shape) for name, column in zip(names, gradients.T, strict=True)}
