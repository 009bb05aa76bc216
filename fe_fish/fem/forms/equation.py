"""An equation for a density of fish: its weak form, sources and renewal, checked when it is made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, NamedTuple

import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives, extract_type
from ufl.corealg.traversal import unique_pre_traversal

from fe_fish.errors import InputError
from fe_fish.fem.forms.symbols import AT_NODES, Expr, Line, Space, has_rule, symbols_in

type Powers = frozenset[tuple[int, int]]  # the powers of (test, trial) function in each product of a sum

_BILINEAR = (1, 1)
_LINEAR = (1, 0)
_PASS_THROUGH = (classes.Indexed, classes.IndexSum, classes.ComponentTensor, classes.Grad, classes.Variable)


class Crossing(NamedTuple):
    """A current that carries fish out through edges in open sea, through which they also return.

    The equation itself must contain their loss, at the rate max(`outward`, 0). `stepping.returning` adds their return.
    """

    current: Expr  # eastward and northward, in m/s
    outward: Expr  # its `Space.outflow` through those edges
    elsewhere: Expr  # its outflow through any other open edges


@dataclass(frozen=True, eq=False)
class Equation:
    """The weak form (dp/dt, q) + a(p, q) + terms = (profile * rate(B), q), for the density p and all test functions q.

    B is the spawning output: the integral of `spawning` * p over length. `rate` is the rate of recruitment, and
    `profile` spreads the recruits over length. The part of a term without p is minus a source of fish.
    """

    space: Line
    a: Any  # a bilinear form in space.trial and space.test
    spawning: Expr = 0.0
    rate: Expr = 0.0  # a function of the field SPAWNING_OUTPUT (B) and of other fields on the ocean, but not of length
    profile: Expr = 0.0
    exchange: Sequence[Expr] = ()  # in a model of regions: the rate (1/s) of migration to each region
    limited: bool = True  # whether the flux limiter takes back the diffusion that is added between sizes
    terms: Mapping[str, Any] = field(default_factory=dict)  # further forms by name; the balance reports each one
    is_upwinded: bool = False  # whether the form has only non-negative rates, and so needs no added diffusion
    crossing: Crossing | None = None  # if given, fish that leave through open sea come back

    def __post_init__(self) -> None:
        """Raise InputError if `a` or one of the `terms` is not a form that the back ends can assemble."""
        _check_form(self.space, "the weak form", self.a, {_BILINEAR})
        for name, form in self.terms.items():
            _check_form(self.space, f"the term '{name}'", form, {_BILINEAR, _LINEAR})

    @cached_property
    def bilinear_terms(self) -> dict[str, Any]:
        """The part of each term that is proportional to p, by the term's name. Pure sources are left out."""
        return self._terms_with_powers(_BILINEAR)

    @cached_property
    def sources(self) -> dict[str, Any]:
        """The linear form of the fish that each term adds per second whatever the density, for terms that add any."""
        return {name: -form for name, form in self._terms_with_powers(_LINEAR).items()}

    @cached_property
    def bilinear(self) -> Any:
        """The whole bilinear form: `a` plus the bilinear parts of the terms."""
        return sum(self.bilinear_terms.values(), self.a)

    @cached_property
    def inputs(self) -> set[str]:
        """The names of the fields and parameters on which a time step depends."""
        return self.operator_inputs | symbols_in(self.space, self.rate)

    @cached_property
    def operator_inputs(self) -> set[str]:
        """The names of the fields and parameters of a step's Operator: all but those used only by `rate`."""
        return symbols_in(self.space, self.a, *self.terms.values(), self.spawning, self.profile, *self.exchange)

    def _terms_with_powers(self, wanted: tuple[int, int]) -> dict[str, Any]:
        """Return the bilinear or the linear part of each term that has one, by name.

        `wanted` is _BILINEAR or _LINEAR.
        """
        parts = {}
        for name, form in self.terms.items():
            powers = frozenset().union(*(powers_of(each.integrand()) for each in expand_derivatives(form).integrals()))
            if powers == {wanted}:
                parts[name] = form
            elif wanted in powers:
                parts[name] = self._extract_part(expand_derivatives(form), wanted)
        return parts

    def _extract_part(self, form: Any, wanted: tuple[int, int]) -> Any:
        """Return one part of a form that has both: its value at p = 0 for _LINEAR, or else its derivative by p."""
        p = self.space.trial
        if wanted == _LINEAR:
            return expand_derivatives(ufl.replace(form, {p: ufl.zero()}))
        density = ufl.Coefficient(self.space.functions)
        return expand_derivatives(ufl.derivative(ufl.replace(form, {p: density}), density, p))


def _check_form(space: Line, what: str, form: Any, allowed: set[tuple[int, int]]) -> None:
    """Raise InputError for a form that no back end can assemble, so that none drops or misreads an integral.

    `what` names the form in messages. `allowed` lists the powers of (q, p) that its products may have.
    """
    if not isinstance(form, ufl.Form):
        raise InputError(f"{what} must be a UFL form")
    for integral in form.integrals():
        if integral.integral_type() != "cell":
            raise InputError(
                f"{what} has an integral over facets (ds or dS), which DOLFINx lacks on prisms; write it as one over "
                "cells. For a flux through the boundary, use outflow(velocity) * p * q or outgrowth(growth) * p * q"
            )
        if integral.subdomain_id() not in ("everywhere", "otherwise") or integral.subdomain_data() is not None:
            raise InputError(f"{what} is over a marked part of the mesh; use ufl.conditional on lon and lat instead")
        if isinstance(space, Space) and space.area not in unique_pre_traversal(integral.integrand()):
            raise InputError(f"{what} has an integral without the sphere's metric; write each with space.integral")
        on_boundary = any(name.startswith("outward.") for name in symbols_in(space, integral.integrand()))
        if on_boundary and not has_rule(integral, AT_NODES):
            raise InputError(f"{what} has outflow or outgrowth, which hold at the nodes only; write it without dx")
        if not integral.metadata().keys() & {"quadrature_degree", "quadrature_points"}:
            raise InputError(f"{what} must state its quadrature rule, or its derivatives would get another")
        expanded = expand_derivatives(integral.integrand())
        slopes = (each.ufl_operands[0] for each in extract_type(expanded, classes.Grad))
        if fields := symbols_in(space, *(each for each in slopes if isinstance(each, classes.Grad))):
            raise InputError(
                f"{what} has a second derivative of the field '{min(fields)}', which linear elements lack; for those "
                "of a forcing field, ask for gradient"
            )
        if powers_of(expanded) - allowed:
            kinds = "linear in q, and linear in p or free of it" if _LINEAR in allowed else "linear in both p and q"
            raise InputError(f"{what} must be {kinds}; for density dependence, ask for spawning_output")
    known = {space.trial, space.test, *space.symbols.values()}
    used = set().union(*(extract_type(form, kind) for kind in (ufl.Coefficient, ufl.Constant, ufl.Argument)))
    if used - known or any(domain != space.domain for domain in form.ufl_domains()):
        raise InputError(
            f"{what} uses a Function, a Constant or a mesh of its own; give a field under [forcing] and a number as a "
            "parameter, and ask for each by name"
        )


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
