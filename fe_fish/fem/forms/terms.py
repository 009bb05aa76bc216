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
from fe_fish.fem.forms.nonlinear import picard_integrand
from fe_fish.fem.forms.pointwise import Program
from fe_fish.fem.forms.symbols import AT_CENTRES, AT_NODES, Expr, Line, Space, has_rule

_HIGHEST_DEGREE = 6  # of a default quadrature rule; UFL's estimate for exponentials runs into the dozens


def form_of_term(space: Line, law: Quantities, name: str, term: Law) -> Any:
    """Call a user's function `term`, and return the UFL form of the integrand or the form that it gives.

    The function's arguments come from `law` and from TERM_SYMBOLS. The form integrates over the sea in square metres,
    as the model's own terms do. `name` is for messages. Raises InputError if the result is not a scalar, or has a
    second derivative of p or q. A derivative of p or q per degree, and not per metre, gives a warning.
    """
    result = law.call(f"the term '{name}'", term, _term_symbols(space))
    _check_derivatives(space, name, result)
    if isinstance(result, ufl.Form):
        return ufl.Form([_with_metric_and_rule(space, integral) for integral in result.integrals()])
    if result.ufl_shape or result.ufl_free_indices:
        raise InputError(f"the term '{name}' must give a scalar; join vectors with ufl.dot")
    integrand = picard_integrand(space, result)
    return space.integral(integrand, _default_rule(space, integrand))


def _check_derivatives(space: Line, name: str, result: Any) -> None:
    """Refuse second derivatives of p or q in a term's integrand or form, and warn of first derivatives per degree.

    Second derivatives of linear elements vanish in each cell, and UFL's own derivatives ignore the sphere's metric.
    """
    integrands = [integral.integrand() for integral in result.integrals()] if isinstance(result, ufl.Form) else [result]
    parts = {part for integrand in integrands for part in unique_pre_traversal(integrand)}
    for derivative in (part for part in parts if isinstance(part, Derivative) and extract_arguments(part)):
        operand = derivative.ufl_operands[0]
        if any(isinstance(part, Derivative) and extract_arguments(part) for part in unique_pre_traversal(operand)):
            raise InputError(
                f"the term '{name}' has a second derivative, which linear elements lack; integrate by parts"
            )
        if isinstance(space, Space) and not _is_per_metre(space, derivative, parts, integrands):
            warn(
                f"The term '{name}' takes a derivative by UFL's own means, which is per degree. For one per metre, "
                "ask for `grad` or `d_length`."
            )


def _is_per_metre(space: Space, derivative: Expr, parts: Collection[Expr], integrands: Collection[Expr]) -> bool:
    """Return whether a `derivative` is only used inside `Space.grad` or `Space.d_length`, which are per metre.

    `parts` are all the subexpressions of the `integrands`.
    """
    inner = derivative.ufl_operands[0]
    if inner.ufl_shape or inner.ufl_free_indices:
        return False
    quotients = space.grad(inner).ufl_operands
    per_degree = [quotient.ufl_operands[0] for quotient in quotients]
    allowed = [*quotients, *per_degree, space.d_length(inner)]
    raw = [derivative, *per_degree]
    users = (part for part in parts if any(operand in raw for operand in part.ufl_operands))
    return all(user in allowed for user in users) and not any(each in raw for each in integrands)


def _term_symbols(space: Line) -> dict[str, Any]:
    """Return the symbols that a term may ask for besides those of a law, such as p, q and dx, by name.

    `d_length` and `outgrowth` are left out for age classes, and `grad` and `outflow` without an ocean.
    """
    symbols = {"p": space.trial, "q": space.test, "dx": ufl.dx(space.domain), "ds": ufl.ds(space.domain)}
    if not space.has_classes:
        symbols |= {"d_length": space.d_length, "outgrowth": space.outgrowth}
    if isinstance(space, Space):
        symbols |= {"grad": space.grad, "outflow": space.outflow}
    return symbols


def _default_rule(space: Line, integrand: Expr) -> dict[str, Any]:
    """Return the quadrature rule for a bare integrand: AT_CENTRES if it has only horizontal movement, else AT_NODES."""
    with suppress(InputError):
        products = Program(space, {"a": space.integral(integrand)}, slopes=True).outputs
        if products and all({0, 1} & set(key[1:]) and 2 not in key[1:] for key in products):
            return AT_CENTRES
    return AT_NODES


def _with_metric_and_rule(space: Line, integral: Any) -> Any:
    """Return a user's integral with the sphere's metric, and with an explicit quadrature rule.

    Without an explicit rule, UFL would choose a different one for the integral's derivatives. A missing rule gets UFL's
    estimate of the degree, up to 6. For age classes, the rule's points are moved onto the levels.
    """
    integrand = integral.integrand() * space.area
    rule = dict(integral.metadata())
    if rule.get("quadrature_rule") == "vertex":
        rule = AT_NODES
    elif not rule.keys() & {"quadrature_degree", "quadrature_points"}:
        estimate = estimate_total_polynomial_degree(expand_derivatives(integrand))
        rule["quadrature_degree"] = min(estimate, _HIGHEST_DEGREE)
    integral = integral.reconstruct(integrand, metadata=rule)
    if space.has_classes and not (has_rule(integral, AT_NODES) or has_rule(integral, AT_CENTRES)):
        return integral.reconstruct(metadata=_rule_for_classes(rule))
    return integral


def _rule_for_classes(rule: dict[str, Any]) -> dict[str, Any]:
    """Return a rule of the same degree whose points lie only on the two triangular ends of a prism.

    Where levels are age classes, there are no fish between two levels. Raises InputError unless `rule` has just a
    "quadrature_degree".
    """
    if rule.keys() != {"quadrature_degree"}:
        raise InputError("this model's levels are classes of fish; give a term's rule by its degree alone")
    points, weights = basix.make_quadrature(basix.CellType.triangle, rule["quadrature_degree"])
    return {
        "quadrature_rule": "custom",
        "quadrature_points": np.vstack([np.column_stack([points, np.full(len(points), end)]) for end in (0.0, 1.0)]),
        "quadrature_weights": np.tile(weights, 2) / 2,
    }
