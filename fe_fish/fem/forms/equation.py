"""An equation for a density of fish: its weak form, sources and renewal, checked when it is made."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives, extract_type
from ufl.corealg.traversal import unique_pre_traversal

from fe_fish.errors import InputError
from fe_fish.fem.forms.nonlinear import picard_form, powers_of, with_derivatives_expanded
from fe_fish.fem.forms.symbols import AT_NODES, SPAWNING_OUTPUT, Expr, Line, Space, has_rule, symbols_in

_BILINEAR = (1, 1)
_LINEAR = (1, 0)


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
    `profile` spreads the recruits over length. The part of a term without p is minus a source of fish. A form that is
    nonlinear in p is replaced by its Picard linearisation: see `nonlinear`.
    """

    space: Line
    a: Any  # a form in space.trial and space.test
    spawning: Expr = 0.0
    rate: Expr = 0.0  # a function of the field SPAWNING_OUTPUT (B) and of other fields on the ocean, but not of length
    profile: Expr = 0.0
    exchange: Sequence[Expr] = ()  # in a model of regions: the rate (1/s) of migration to each region
    limited: bool = True  # whether the flux limiter takes back the diffusion that is added between sizes
    terms: Mapping[str, Any] = field(default_factory=dict)  # further forms by name; the balance reports each one
    is_upwinded: bool = False  # whether the form has only non-negative rates, and so needs no added diffusion
    crossing: Crossing | None = None  # if given, fish that leave through open sea come back

    def __post_init__(self) -> None:
        """Linearise `a` and the `terms`, and raise InputError if one is not a form that the back ends can assemble."""
        object.__setattr__(self, "a", picard_form(self.space, self.a))
        object.__setattr__(self, "terms", {name: picard_form(self.space, form) for name, form in self.terms.items()})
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
        return self.operator_inputs_without(())

    def operator_inputs_without(self, zeros: Iterable[str]) -> set[str]:
        """Return the names of the fields and parameters that still act on the Operator if the named ones are zero."""
        parts = [self.a, *self.terms.values(), *map(ufl.as_ufl, (self.spawning, self.profile, *self.exchange))]
        if replaced := {self.space.symbols[name]: ufl.zero() for name in zeros if name in self.space.symbols}:
            parts = [ufl.replace(part, replaced) for part in parts]
        return symbols_in(self.space, *parts)

    @cached_property
    def fish_inputs(self) -> list[str]:
        """The names of the inputs that follow the fish within a step, and so make the step nonlinear.

        The spawning output does not count if only `rate` has it, since every step iterates on recruitment.
        """
        of_rate = symbols_in(self.space, self.rate) - {SPAWNING_OUTPUT}
        return sorted((self.operator_inputs | of_rate) & self.space.fish_fields)

    def parts_with(self, symbol: str) -> list[str]:
        """Return the parts of the equation that contain a symbol, as a message names them, such as "the term 'x'"."""
        parts = {f"the term '{name}'": form for name, form in self.terms.items()}
        parts |= {"the laws of the weak form": self.a, "recruitment": self.profile * self.rate + self.spawning}
        return [what for what, part in parts.items() if symbol in symbols_in(self.space, part)]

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
        is_zero = isinstance(integral.integrand(), classes.Zero)
        if isinstance(space, Space) and not is_zero and space.area not in unique_pre_traversal(integral.integrand()):
            raise InputError(f"{what} has an integral without the sphere's metric; write each with space.integral")
        on_boundary = any(name.startswith("outward.") for name in symbols_in(space, integral.integrand()))
        if on_boundary and not has_rule(integral, AT_NODES):
            raise InputError(f"{what} has outflow or outgrowth, which hold at the nodes only; write it without dx")
        if not integral.metadata().keys() & {"quadrature_degree", "quadrature_points"}:
            raise InputError(f"{what} must state its quadrature rule, or its derivatives would get another")
        expanded = with_derivatives_expanded(integral.integrand())
        slopes = (each.ufl_operands[0] for each in extract_type(expanded, classes.Grad))
        if fields := symbols_in(space, *(each for each in slopes if isinstance(each, classes.Grad))):
            raise InputError(
                f"{what} has a second derivative of the field '{min(fields)}', which linear elements lack; for those "
                "of a forcing field, ask for gradient"
            )
        if powers_of(expanded) - allowed:
            further = "" if _LINEAR in allowed else ", and have p as a factor; anything else goes under its terms"
            raise InputError(f"{what} must be linear in q{further}")
    known = {space.trial, space.test, *space.symbols.values()}
    used = set().union(*(extract_type(form, kind) for kind in (ufl.Coefficient, ufl.Constant, ufl.Argument)))
    if used - known or any(domain != space.domain for domain in form.ufl_domains()):
        raise InputError(
            f"{what} uses a Function, a Constant or a mesh of its own; give a field under [forcing] and a number as a "
            "parameter, and ask for each by name"
        )
