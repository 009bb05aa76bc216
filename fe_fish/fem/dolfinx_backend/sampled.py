"""Integrals whose laws are evaluated once at each quadrature point, and handed to FFCx as a coefficient.

Left inside FFCx's kernel, a law at the nodes would be evaluated in each of the twelve prisms around a node, and one
that does not depend on length in every layer. The matrix is the same either way. The kernel is then linear in its
coefficient, so it also gives the tangent, and it stays the same when a law is replaced.
"""

from collections.abc import Callable, Collection
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import ufl

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.fem.dolfinx_backend.derivatives import CORNERS, contracted, corner_functions
from fe_fish.fem.dolfinx_backend.forms import Symbols
from fe_fish.fem.dolfinx_backend.points import NodePoints, TrianglePoints
from fe_fish.fem.dolfinx_backend.prism_kernels import PrismKernel
from fe_fish.fem.forms.pointwise import VALUE, Program, Values
from fe_fish.fem.forms.symbols import AT_NODES, ONE_POINT_RULES, has_rule

_LENGTH = 2  # the axis


class SampledIntegrals:
    """The integrals of a linear or bilinear `form` that all use the quadrature rule of these `points`.

    Their integrand is a sum of products, each with a coefficient that the laws give. `products` lists them by what they
    take of the test function and of any trial function: VALUE, or the axis of a derivative.
    """

    def __init__(self, symbols: Symbols, points: NodePoints | TrianglePoints, form: Any) -> None:
        """Compile the laws and the kernel, on all ranks together."""
        self._symbols = symbols
        self._points = points
        self._laws = Program(symbols.space, {"form": form}, points.has_slopes)
        self._keys = sorted(self._laws.outputs)
        self.products = [key[1:] for key in self._keys]
        self._is_bilinear = len(form.arguments()) == 2
        self._places = symbols.prisms.entry_places if self._is_bilinear else symbols.prisms.corners
        self._coefficient_space = ufl.FunctionSpace(symbols.space.domain, points.element(len(self.products)))
        coefficients = ufl.Coefficient(self._coefficient_space)
        self._kernel = PrismKernel(symbols.prisms, self._form(coefficients, symbols.space.test, symbols.space.trial))

    def _form(self, coefficients: Any, *functions: Any) -> Any:
        """Return the UFL form of the sum of the `products`, each times its entry in the vector `coefficients`.

        `functions` are the test function and the trial function, or what stands for them. A linear form uses the first.
        """
        integrand = 0
        for k, product in enumerate(self.products):
            term = coefficients[k]
            for function, axis in zip(functions, product, strict=False):
                term *= function if axis == VALUE else function.dx(axis)
            integrand += term
        return integrand * ufl.dx(self._symbols.space.domain, metadata=self._points.rule)

    @property
    def is_oblique(self) -> bool:
        """Whether a product couples different nodes of different levels."""
        return any(_LENGTH in each and (self._points.has_slopes or {0, 1} & set(each)) for each in self.products)

    def _inputs(self, values: Values) -> Values:
        """Return the inputs of the laws at the points, for these values of the fields and parameters."""
        return self._points.sample({**values, **self._symbols.geometry}, self._laws.inputs)

    def coefficients(self, values: Values) -> Array:
        """Return the coefficients (product, point) of the `products`, for these values of the symbols."""
        return self._stacked(self._laws(self._inputs(values)))

    def _stacked(self, outputs: dict[Any, Any]) -> Array:
        """Return the laws' `outputs` as one array (product, point). A missing output counts as zero."""
        stacked = np.empty((len(self._keys), *self._points.shape))
        for row, key in zip(stacked, self._keys, strict=True):
            row[:] = outputs.get(key, 0.0)
        return stacked.reshape(len(stacked), -1)

    def add(self, coefficients: Array, total: Array) -> None:
        """Add the integrals, for these `coefficients` (product, point), in place to an Assembler's entries `total`."""
        self._kernel.add(coefficients, self._points.of_prisms, total[None], self._places)

    def over_prisms(self, coefficient: Array) -> Array:
        """Return the integral (prism) over each prism of a `coefficient` (point), in the mesh's coordinates."""
        return self._symbols.prisms.volumes * coefficient[self._points.of_prisms].mean(axis=1)

    def linearised(self, values: Values) -> Callable[[Values, Array], None]:
        """Return a function of (changes of symbols, total) that adds the integrals' change at `values` to the total."""
        laws = self._laws.linearised(self._inputs(values))

        def add_change(changes: Values, total: Array) -> None:
            """Add to `total` the first-order change of the entries, for these changes of symbols by name."""
            if outputs := laws(self._points.sample(changes, self._laws.inputs)):
                self.add(self._stacked(outputs), total)

        return add_change

    @cached_property
    def _transposed_kernel(self) -> PrismKernel:
        """The kernel that turns weights of the entries into derivatives by the coefficients, compiled on first use."""
        space = self._symbols.space
        q, p = (ufl.Coefficient(space.functions) for _ in range(2))  # the weights take the place of q
        form = self._form(ufl.TestFunction(self._coefficient_space), q, p)
        if not self._is_bilinear:
            return PrismKernel(self._symbols.prisms, form)
        hats, weights = (ufl.Coefficient(ufl.FunctionSpace(space.domain, corner_functions())) for _ in range(2))
        return PrismKernel(self._symbols.prisms, contracted(form, q, p, weights, hats), np.eye(CORNERS))

    def pull_back(self, values: Values, weights: Array, wanted: Collection[str]) -> dict[str, Any]:
        """Return the derivative of sum(weights * entries) at `values` by each `wanted` symbol that the laws have.

        `weights` has a number for each of an Assembler's entries, and the results are this rank's contributions. All
        ranks must call this, since it may compile a kernel.
        """
        if not (needed := self._points.inputs_from(wanted, self._laws.inputs)):
            return {}
        by_coefficients = np.zeros((len(self._keys), *self._points.shape))
        by_point = by_coefficients.reshape(len(self._keys), -1)
        self._transposed_kernel.add(weights[None], self._places, by_point, self._points.of_prisms)
        by_outputs = dict(zip(self._keys, by_coefficients, strict=True))
        return self._points.pull_back(values, self._laws.pull_back(self._inputs(values), by_outputs, needed))


def sample(symbols: Symbols, form: Any) -> tuple[list[SampledIntegrals], Any]:
    """Return a form's SampledIntegrals for each rule whose points prisms share, and the form of its other integrals.

    The others have a rule of their own, or a law that NumPy cannot evaluate. All ranks must call this.
    """
    parts = []
    others = list(form.integrals())
    for rule in (AT_NODES, *ONE_POINT_RULES):
        slopes = rule is not AT_NODES
        is_chosen = [has_rule(each, rule) and _can_sample(symbols, each, slopes) for each in others]
        if any(is_chosen):
            points = TrianglePoints(symbols.prisms, rule) if slopes else NodePoints(symbols.prisms)
            parts.append(SampledIntegrals(symbols, points, ufl.Form(list(compress(others, is_chosen)))))
            others = [each for each, is_sampled in zip(others, is_chosen, strict=True) if not is_sampled]
    return parts, ufl.Form(others)


def _can_sample(symbols: Symbols, integral: Any, slopes: bool) -> bool:
    """Return whether NumPy can evaluate an integral's coefficients, with or without the `slopes` of fields."""
    try:
        return bool(Program(symbols.space, {"form": ufl.Form([integral])}, slopes).outputs)
    except InputError:
        return False
