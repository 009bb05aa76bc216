"""The check that a form's diffusion is not negative in any prism or direction."""

from itertools import combinations, combinations_with_replacement
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.classes import Grad

from fe_fish.arrays import Array
from fe_fish.fem.dolfinx_backend.assembler import Assembler
from fe_fish.fem.dolfinx_backend.forms import PatchForm, Symbols
from fe_fish.fem.forms.pointwise import VALUE

_PAIRS = list(combinations_with_replacement(range(3), 2))  # of axes, in a symmetric tensor
_ROUNDING = 1e-9


class Diffusion:
    """The diffusion tensor of the bilinear form of a `matrix`: the symmetric coefficient of grad(p) grad(q)."""

    def __init__(self, symbols: Symbols, matrix: Assembler) -> None:
        """Compile the tensor of those integrals that are not sampled. All ranks must call this."""
        self._sampled = matrix.sampled
        self._prisms = len(symbols.prisms.corners)
        self._others = None if matrix.others.empty() else _tensor_form(symbols, matrix.others)

    def least(self, coefficients: list[Array]) -> float:
        """Return a number that is negative only if the diffusion is negative in one of this rank's prisms.

        Call this after the matrix's `entries`, with the same `coefficients`. The diffusion is negative if the tensor's
        integral over a prism has a negative diagonal entry or a negative 2 by 2 principal minor.
        """
        diffusions = [
            (integrals, product, coefficient)
            for integrals, at_points in zip(self._sampled, coefficients, strict=True)
            for product, coefficient in zip(integrals.products, at_points, strict=True)
            if VALUE not in product
        ]
        if self._others is None and all(i == j and coefficient.min() >= 0 for _, (i, j), coefficient in diffusions):
            return 0.0  # no integral is needed to see that
        tensor = np.zeros((3, 3, self._prisms))
        if self._others is not None:
            tensor[*np.transpose(_PAIRS)] = self._others.by_prism()[:, 0].T
        for integrals, (i, j), coefficient in diffusions:
            tensor[min(i, j), max(i, j)] += integrals.over_prisms(coefficient) / (1 if i == j else 2)
        diagonal = [tensor[i, i] for i in range(3)]
        minors = [(1 + _ROUNDING) * diagonal[i] * diagonal[j] - tensor[i, j] ** 2 for i, j in combinations(range(3), 2)]
        return float(np.min([*diagonal, *minors]))


def _tensor_form(symbols: Symbols, form: Any) -> PatchForm | None:
    """Return the form that integrates a bilinear form's diffusion tensor over each prism, or None if it has none.

    It has a component for each of _PAIRS. The given form's derivatives must have been expanded.
    """
    p = symbols.space.trial
    q = symbols.space.test
    by_prism = dolfinx.fem.functionspace(symbols.prisms.mesh, ("DG", 0, (len(_PAIRS),)))
    component = ufl.TestFunction(by_prism)
    axes = [ufl.as_vector(row) for row in np.eye(3).tolist()]
    integrals = []
    for integral in form.integrals():
        for k, pair in enumerate(_PAIRS):
            for i, j in (pair, pair[::-1]):
                factor = _replaced(integral.integrand(), {Grad(p): axes[i], Grad(q): axes[j], p: 0, q: 0})
                if factor != 0:
                    integrals.append(integral.reconstruct(factor * component[k] / 2))
    return PatchForm(symbols, ufl.Form(integrals), by_prism) if integrals else None


def _replaced(integrand: Any, mapping: dict[Any, Any]) -> Any:
    """Return an integrand with subexpressions replaced by `mapping`, and second derivatives of p and q set to zero.

    Unlike in `ufl.replace`, a gradient is matched before the function inside it.
    """
    seen = {key: ufl.as_ufl(value) for key, value in mapping.items()}

    def visit(e: Any) -> Any:
        """Return a subexpression with the replacements made."""
        if e not in seen:
            if isinstance(e, Grad) and isinstance(e.ufl_operands[0], Grad) and ufl.algorithms.extract_arguments(e):
                seen[e] = ufl.zero(*e.ufl_shape)
            else:
                seen[e] = e._ufl_expr_reconstruct_(*map(visit, e.ufl_operands)) if e.ufl_operands else e
        return seen[e]

    return visit(integrand)
