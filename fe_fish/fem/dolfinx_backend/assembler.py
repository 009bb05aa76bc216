"""The assembly of one linear or bilinear form on a rank's prisms, with its tangent and its adjoint."""

from collections.abc import Collection
from functools import cache, cached_property
from typing import Any

import numpy as np
from ufl.algorithms import expand_derivatives

from fe_fish.arrays import Array
from fe_fish.fem.dolfinx_backend.derivatives import Derivatives, DirectionalDerivative
from fe_fish.fem.dolfinx_backend.forms import Symbols, patch_form
from fe_fish.fem.dolfinx_backend.sampled import sample
from fe_fish.fem.forms.pointwise import Linear, Values, added
from fe_fish.fem.forms.symbols import symbols_in


class Assembler:
    """Assembles a form's *entries*: those of its matrix on the prisms' `pattern`, or its vector level by level.

    The form is the sum of the `sampled` integrals, whose laws NumPy evaluates, and of the form `others`, which FFCx
    compiles with its laws inside. Either may be empty.
    """

    def __init__(self, symbols: Symbols, form: Any) -> None:
        """Compile the form, in which each age class is to count once. All ranks must call this."""
        self._symbols = symbols
        self._inputs = symbols_in(symbols.space, form)
        self._size = symbols.prisms.pattern.nnz if len(form.arguments()) == 2 else symbols.prisms.dofs.size
        self.sampled, others = sample(symbols, symbols.weighted(form))
        self.others = expand_derivatives(others)
        self._compiled_others = None if self.others.empty() else patch_form(symbols, self.others)
        self._inputs_of_others = symbols_in(symbols.space, self.others)
        self._directional = cache(lambda names: DirectionalDerivative(symbols, self.others, names))

    @property
    def is_oblique(self) -> bool:
        """Whether the form may couple different nodes of different levels."""
        return not self.others.empty() or any(each.is_oblique for each in self.sampled)

    def coefficients(self, values: Values) -> list[Array]:
        """Return the coefficients (product, point) of each of the `sampled` integrals, for the symbols' `values`."""
        return [each.coefficients(values) for each in self.sampled]

    def entries(self, values: Values, coefficients: list[Array] | None = None) -> Array:
        """Return the entries, as a flat array, for these values of the symbols.

        Pass the result of `coefficients(values)` if it is known already, so that the laws are not evaluated again.
        """
        if self._compiled_others:
            self._symbols.assign(values)
        total = self._compiled_others.entries() if self._compiled_others else np.zeros(self._size)
        for integrals, at_points in zip(self.sampled, coefficients or self.coefficients(values), strict=True):
            integrals.add(at_points, total)
        return total

    def linearised(self, values: Values, wanted: Collection[str]) -> Linear[Array | None]:
        """Return the tangent-linear map of `entries` at `values`, for changes of any of the `wanted` symbols.

        The map ignores other symbols, and gives None if no wanted symbol of the form changes. All ranks must call this,
        since it may compile a form for each new set of symbols.
        """
        names = self._inputs.intersection(wanted)
        sampled = [each.linearised(values) for each in self.sampled] if names else []
        of_others = frozenset(names & self._inputs_of_others)
        others = self._directional(of_others) if of_others else None

        def push_forward(changes: Values) -> Array | None:
            """Return the change of the entries for these changes of symbols by name, or None for no change."""
            if not (changes := {name: change for name, change in changes.items() if name in names}):
                return None
            total = others.along(values, changes) if others else None
            total = np.zeros(self._size) if total is None else total
            for add_change in sampled:
                add_change(changes, total)
            return total

        return push_forward

    @cached_property
    def _derivatives(self) -> Derivatives:
        """The forms that the adjoint of `others` needs, which are built on first use."""
        return Derivatives(self._symbols, self.others)

    def pull_back(self, values: Values, weights: Array, wanted: Collection[str]) -> dict[str, Any]:
        """Return the derivative of sum(weights * entries) at `values` by each `wanted` symbol that has an effect.

        Each is this rank's contribution, in the shape of its symbol's value. All ranks must call this, since it may
        compile forms.
        """
        by_symbols = [each.pull_back(values, weights, wanted) for each in self.sampled]
        if names := self._inputs_of_others.intersection(wanted):
            by_symbols.append(self._derivatives.pull_back(values, weights, names))
        return added(by_symbols)
