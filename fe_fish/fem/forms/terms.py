"""Terms that a user adds to a weak form: from a function's integrand to a form with a quadrature rule."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any

import basix
import numpy as np
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives, extract_arguments
from ufl.classes import Derivative
from ufl.corealg.traversal import unique_pre_traversal

from fe_fish.errors import InputError, warn
from fe_fish.fem.forms.laws import Law, Quantities
from fe_fish.fem.forms.pointwise import Program
from fe_fish.fem.forms.symbols import AT_CENTRES, AT_NODES, Expr, Line, Space, has_rule

TERM_SYMBOLS = {"p", "q", "grad", "d_length", "dx", "ds", "outflow", "outgrowth"}
_HIGHEST_DEGREE = 6  # that an integral gets unasked; UFL's estimate for a law with exponentials runs into the dozens


def form_of_term(space: Line, law: Quantities, name: str, term: Law) -> Any:
    """Call a term's function, and make a form of its integrand, or of the form that it returns.

    Either is integrated over the sea in square metres, as the model's own terms are.
    """
    made = law.call(f"the term '{name}'", term, _symbols(space))
    _check_derivatives(space, name, made)
    if isinstance(made, ufl.Form):
        return ufl.Form([_in_own_measure(space, integral) for integral in made.integrals()])
    if made.ufl_shape or made.ufl_free_indices:
        raise InputError(f"the term '{name}' must give a scalar; join vectors with ufl.dot")
    return space.integral(made, _rule_for(space, made))


def _check_derivatives(space: Line, name: str, made: Any) -> None:
    """UFL's own derivatives of p and q are per degree, and second ones vanish in each cell."""
    integrands = [integral.integrand() for integral in made.integrals()] if isinstance(made, ufl.Form) else [made]
    parts = {part for integrand in integrands for part in unique_pre_traversal(integrand)}
    for derivative in (part for part in parts if isinstance(part, Derivative) and extract_arguments(part)):
        inner = derivative.ufl_operands[0]
        if any(isinstance(part, Derivative) and extract_arguments(part) for part in unique_pre_traversal(inner)):
            raise InputError(
                f"the term '{name}' has a second derivative, which linear elements lack; integrate by parts"
            )
        if isinstance(space, Space) and not _is_per_metre(space, derivative, parts, integrands):
            warn(
                f"The term '{name}' takes a derivative by UFL's own means, which is per degree. For one per metre, "
                "ask for `grad` or `d_length`."
            )


def _is_per_metre(space: Space, derivative: Expr, parts: Collection[Expr], integrands: Collection[Expr]) -> bool:
    """Whether all uses of a derivative among the `parts` of some integrands are those of `grad` and `d_length`."""
    inner = derivative.ufl_operands[0]
    if inner.ufl_shape or inner.ufl_free_indices:
        return False
    quotients = space.grad(inner).ufl_operands
    per_degree = [quotient.ufl_operands[0] for quotient in quotients]
    allowed = [*quotients, *per_degree, space.d_length(inner)]
    raw = [derivative, *per_degree]
    users = (part for part in parts if any(operand in raw for operand in part.ufl_operands))
    return all(user in allowed for user in users) and not any(each in raw for each in integrands)


def _symbols(space: Line) -> dict[str, Any]:
    """What a term may ask for besides all that laws may."""
    found = {"p": space.trial, "q": space.test, "dx": ufl.dx(space.domain), "ds": ufl.ds(space.domain)}
    if not space.has_classes:
        found |= {"d_length": space.d_length, "outgrowth": space.outgrowth}
    if isinstance(space, Space):
        found |= {"grad": space.grad, "outflow": space.outflow}
    return found


def _rule_for(space: Line, integrand: Expr) -> dict[str, Any]:
    """The rule that the models give to terms of its kind: centres for movement alone, and else nodes."""
    with suppress(InputError):
        products = Program(space, {"a": space.integral(integrand)}, slopes=True).outputs
        if products and all({0, 1} & set(key[1:]) and 2 not in key[1:] for key in products):
            return AT_CENTRES
    return AT_NODES


def _in_own_measure(space: Line, integral: Any) -> Any:
    """An integral with the sphere's metric, and with its rule stated, so that its derivatives get the same."""
    integrand = integral.integrand() * space.area
    rule = dict(integral.metadata())
    if rule.get("quadrature_rule") == "vertex":
        rule = AT_NODES
    elif not rule.keys() & {"quadrature_degree", "quadrature_points"}:
        estimate = estimate_total_polynomial_degree(expand_derivatives(integrand))
        rule["quadrature_degree"] = min(estimate, _HIGHEST_DEGREE)
    integral = integral.reconstruct(integrand, metadata=rule)
    if space.has_classes and not (has_rule(integral, AT_NODES) or has_rule(integral, AT_CENTRES)):
        return integral.reconstruct(metadata=_class_by_class(rule))
    return integral


def _class_by_class(rule: dict[str, Any]) -> dict[str, Any]:
    """The triangle's rule of the same degree, at both ends of a prism: there are no fish between two classes."""
    if rule.keys() != {"quadrature_degree"}:
        raise InputError("this model's levels are classes of fish; give a term's rule by its degree alone")
    points, weights = basix.make_quadrature(basix.CellType.triangle, rule["quadrature_degree"])
    return {
        "quadrature_rule": "custom",
        "quadrature_points": np.vstack([np.column_stack([points, np.full(len(points), end)]) for end in (0.0, 1.0)]),
        "quadrature_weights": np.tile(weights, 2) / 2,
    }
