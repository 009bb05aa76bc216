"""How a form depends on the density p, and the linear form that stands for a nonlinear one in an iteration.

Picard's linearisation keeps one factor p of each product as the unknown, and takes the others from the last iterate,
the field DENSITY. So c p^2 q becomes the loss (c DENSITY) p q, and p grad(p) . grad(q) a diffusion with the coefficient
DENSITY. Every iterate is then as positive and as conservative as the solution of a linear equation.
"""

from functools import cache, lru_cache
from typing import Any

import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import unique_pre_traversal

from fe_fish.fem.forms.symbols import DENSITY, Expr, Line

type Powers = frozenset[tuple[int, int]]  # the powers of (test, trial) function in each product of a sum

_PASS_THROUGH = (classes.Indexed, classes.IndexSum, classes.ComponentTensor, classes.Grad, classes.Variable)


@lru_cache(16)
def with_derivatives_expanded(integrand: Expr) -> Expr:
    """Return an integrand with UFL's derivatives and tensor algebra written out. Several checks in turn need that."""
    return expand_derivatives(integrand)


def powers_of(integrand: Expr) -> Powers:
    """Return the set of powers of (q, p) that occur in the products of an integrand, such as {(1, 1)} for p * q.

    The integrand's derivatives must have been expanded. A test or trial function inside a nonlinear function counts as
    (2, 2).
    """
    free = frozenset({(0, 0)})
    nonlinear = frozenset({(2, 2)})

    @cache
    def powers(e: Expr) -> Powers:
        """Return the set of powers of (q, p) in the products of one subexpression."""
        if isinstance(e, classes.Argument):
            return frozenset({(0, 1) if e.number() else (1, 0)})
        if isinstance(e, classes.Zero):
            return frozenset()
        parts = [powers(operand) for operand in e.ufl_operands]
        if isinstance(e, classes.Sum | classes.ListTensor):
            return frozenset().union(*parts)
        if isinstance(e, classes.Product):
            return frozenset((a + c, b + d) for a, b in parts[0] for c, d in parts[1])
        if isinstance(e, (*_PASS_THROUGH, classes.Conj, classes.Real)):
            return parts[0]
        if isinstance(e, classes.Division) and parts[1] == free:
            return parts[0]
        if isinstance(e, classes.Conditional) and parts[0] == free:
            return parts[1] | parts[2]
        return free if all(part <= free for part in parts) else nonlinear

    return powers(integrand)


def is_nonlinear(integrand: Expr) -> bool:
    """Return whether an integrand, whose derivatives have been expanded, has p other than to the power of 0 or 1."""
    return any(of_p > 1 for _, of_p in powers_of(integrand))


def picard_form(space: Line, form: Any) -> Any:
    """Return a form with the `picard_integrand` of each of its integrals. A linear form is returned itself."""
    if not isinstance(form, ufl.Form):
        return form
    pairs = [(integral, picard_integrand(space, integral.integrand())) for integral in form.integrals()]
    if all(integrand is integral.integrand() for integral, integrand in pairs):
        return form
    return ufl.Form([integral.reconstruct(integrand) for integral, integrand in pairs])


def picard_integrand(space: Line, integrand: Expr) -> Expr:
    """Return an integrand that is at most linear in p, and equals the given one where the field DENSITY equals p.

    A linear integrand is returned itself. A part that has no factor p, such as exp(p) q, becomes a source.
    """
    expanded = with_derivatives_expanded(integrand)
    if not is_nonlinear(expanded):
        return integrand
    p = space.trial

    def frozen(e: Expr) -> Expr:
        """Return a subexpression with the last iterate in place of p."""
        return ufl.replace(e, {p: space.fish_field(DENSITY, by_length=True)})

    def merit(e: Expr) -> tuple[bool, bool, bool]:
        """Rank a linear subexpression as the factor to keep: best if all of it has p, and then if it has p's slope."""
        of_p = {power for _, power in powers_of(e)}
        return of_p == {1}, classes.Grad(p) in unique_pre_traversal(e), 1 in of_p

    @cache
    def linear(e: Expr) -> Expr:
        """Return a subexpression with all but one factor p of each of its products frozen."""
        if not is_nonlinear(e):
            return e
        first, *others = operands = e.ufl_operands
        if isinstance(e, classes.Product):
            kept = max((0, 1), key=lambda index: merit(linear(operands[index])))
            return classes.Product(linear(operands[kept]), frozen(operands[1 - kept]))
        if isinstance(e, classes.Division):
            return classes.Division(linear(first), frozen(others[0]))
        if isinstance(e, classes.Power) and not (isinstance(others[0], classes.ScalarValue) and float(others[0]) < 1):
            return linear(first) * frozen(first ** (others[0] - 1)) if merit(linear(first))[0] else frozen(e)
        if isinstance(e, classes.Conditional):
            return classes.Conditional(frozen(first), *map(linear, others))
        if isinstance(e, classes.Sum | classes.ListTensor):
            return e._ufl_expr_reconstruct_(*map(linear, operands))
        return e._ufl_expr_reconstruct_(linear(first), *others) if isinstance(e, _PASS_THROUGH) else frozen(e)

    return linear(expanded)
