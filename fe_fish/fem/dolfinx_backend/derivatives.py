"""The derivatives of a form by its parameters and fields, which UFL derives and FFCx compiles.

The adjoint gives a weight for each entry of the matrix. In one prism, the sum of weights times entries is the sum over
the six corners j of a(hat_j, w_j), where w_j is the linear function with the weights of column j. As functions that
may jump between prisms, the hats and the w_j make that a functional, which UFL differentiates by all symbols at once.
"""

from collections.abc import Collection
from functools import cache
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from fe_fish.arrays import Array
from fe_fish.fem.dolfinx_backend.forms import PatchForm, Symbols, patch_form
from fe_fish.fem.forms.array_programs import summed_to
from fe_fish.fem.forms.pointwise import Values

CORNERS = 6


class DirectionalDerivative:
    """The first-order change of a linear or bilinear form's entries, for any change of the symbols in `names`."""

    def __init__(self, symbols: Symbols, form: Any, names: Collection[str]) -> None:
        """Compile the derivative, on all ranks together."""
        self._symbols = symbols
        self._directions = {}  # a Function or a Constant for each symbol
        total = ufl.Form([])
        for name in sorted(names):
            symbol = symbols.space.symbols[name]
            if isinstance(symbol, ufl.Coefficient):
                self._directions[name] = symbols.prisms.function(0.0)
                total += ufl.derivative(form, symbol, self._directions[name])
            else:
                self._directions[name] = dolfinx.fem.Constant(symbols.prisms.mesh, 0.0)
                total += _by_parameter(form, symbol, self._directions[name])
        total = expand_derivatives(total)
        extra_data = {direction: direction for direction in self._directions.values()}
        self._form = None if total.empty() else patch_form(symbols, total, extra_data)

    def along(self, values: Values, changes: Values) -> Array | None:
        """Return the change of the entries at `values` for `changes` of the symbols, or None if it must be zero.

        A symbol that is missing from `changes` does not change.
        """
        if self._form is None or self._directions.keys().isdisjoint(changes):
            return None
        self._symbols.assign(values)
        for name, direction in self._directions.items():
            self._symbols.fill(direction, changes.get(name, 0.0))
        return self._form.entries()


def _by_parameter(form: Any, parameter: Any, factor: Any) -> Any:
    """Return a form's derivative by the Constant `parameter`, with each integrand multiplied by `factor`."""
    variable = ufl.variable(parameter)
    integrals = ufl.replace(form, {parameter: variable}).integrals()
    return ufl.Form([each.reconstruct(ufl.diff(each.integrand(), variable) * factor) for each in integrals])


def corner_functions() -> Any:
    """Return the finite element of six linear functions, one for each corner, that may jump between prisms."""
    return basix.ufl.element("Lagrange", "prism", 1, discontinuous=True, shape=(CORNERS,))


def contracted(form: Any, test: Any, trial: Any, weights: Any, hats: Any) -> Any:
    """Return the sum over the corners j of a form with weights[j] in place of `test`, and hats[j] in place of `trial`.

    `weights` and `hats` are coefficients of `corner_functions`.
    """
    parts = [ufl.replace(form, {trial: hats[j], test: weights[j]}) for j in range(CORNERS)]
    return expand_derivatives(sum(parts[1:], parts[0]))


class Derivatives:
    """The derivatives, by parameters and by fields, of a weighted sum of a linear or bilinear form's entries."""

    def __init__(self, symbols: Symbols, form: Any) -> None:
        """Set up the weighted sum for a UFL `form` in these `symbols`. Its derivatives are compiled on first use.

        All ranks must call this.
        """
        self._symbols = symbols
        self._prisms = prisms = symbols.prisms
        space = symbols.space
        if len(form.arguments()) == 2:
            broken = dolfinx.fem.functionspace(prisms.mesh, corner_functions())
            hats, self._weights = (dolfinx.fem.Function(broken) for _ in range(2))
            hats.x.array.reshape(-1, CORNERS)[broken.dofmap.list] = np.eye(CORNERS)
            self._functional = contracted(form, space.test, space.trial, self._weights, hats)
            self._functions = {hats: hats, self._weights: self._weights}
            by_corner = prisms.entry_places.reshape(-1, CORNERS)
            self._entries = by_corner[np.argsort(broken.dofmap.list, axis=None)].ravel()  # that of each weight
        else:
            self._weights = prisms.function(0.0)
            self._functional = ufl.replace(form, {space.test: self._weights})
            self._functions = {self._weights: self._weights}
            self._entries = np.argsort(prisms.dofs, axis=None)
        self._compiled = cache(self._gradient_form)

    def _gradient_form(self, *symbols: Any) -> PatchForm | None:
        """Return the linear form of the derivatives by some UFL symbols, or None if they are zero.

        The symbols are all parameters or all fields, and the test function has one component for each.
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
        return None if form.empty() else PatchForm(self._symbols, form, directions, self._functions)

    def pull_back(self, values: Values, weights: Array, names: Collection[str]) -> dict[str, Any]:
        """Return the derivative of sum(weights * entries) at `values` by each named symbol, in the shape of its value.

        The results are this rank's contributions, and any that are identically zero may be left out. All ranks must
        call this, since it compiles forms for each new set of symbols.
        """
        symbols = self._symbols.space.symbols
        fields = [name for name in sorted(names) if isinstance(symbols[name], ufl.Coefficient)]
        parameters = [name for name in sorted(names) if name not in fields]
        self._symbols.assign(values)
        self._weights.x.array[:] = weights[self._entries]
        by_symbols: dict[str, Any] = {}
        if parameters and (form := self._compiled(*map(symbols.get, parameters))):
            by_symbols |= dict(zip(parameters, form.by_prism()[:, 0].sum(axis=0), strict=True))
        if fields and (form := self._compiled(*map(symbols.get, fields))):
            by_nodes = np.empty((self._prisms.dofs.size, len(fields)))
            by_nodes[self._prisms.corners] = form.by_prism()
            for name, by_field in zip(fields, by_nodes.T, strict=True):
                by_symbols[name] = summed_to(by_field.reshape(self._prisms.dofs.shape), np.shape(values[name]))
        return by_symbols
