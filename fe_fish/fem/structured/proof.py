"""Which forms the structured back end takes: those for which its sums equal DOLFINx's assembly on prisms.

Every integral must be under one of the two rules of `symbols`, and every product in it of a kind listed here for that
rule. Anything else is turned down, never approximated.
"""

from typing import Any, NamedTuple

import ufl

from fe_fish.errors import InputError
from fe_fish.fem.equation import Equation
from fe_fish.fem.pointwise import VALUE, Program
from fe_fish.fem.symbols import AT_CENTRES, AT_NODES, Space, has_rule

# A kind of product is named by what it takes of the test function and of the trial function: see `pointwise`.
REACTION = ("a", VALUE, VALUE)
DISPERSION = ("a", 2, 2)
GROWTH = ("a", 2, VALUE)
SOURCE = ("source", VALUE)
MOVEMENT = (("a", 0, 0), ("a", 1, 1), ("a", 0, VALUE), ("a", 1, VALUE))  # in the order that `Elements` takes them

_AXES = {VALUE: "{}", 0: "d{}/dlon", 1: "d{}/dlat", 2: "d{}/dlength"}


class NotStructured(Exception):
    """The structured back end cannot take a form; the message says why."""


class Coefficients(NamedTuple):
    """The programs that give the coefficient of each kind of product."""

    at_nodes: Program
    at_centres: Program


def coefficients_of(equation: Equation) -> Coefficients:
    """Split an equation into the coefficients that the structured back end assembles, or raise NotStructured."""
    space = equation.space
    forms = {"a": equation.bilinear, "source": sum(equation.sources.values(), ufl.Form([]))}
    for integral in (integral for form in forms.values() for integral in form.integrals()):
        if not (has_rule(integral, AT_NODES) or has_rule(integral, AT_CENTRES)):
            raise NotStructured("an integral has a quadrature rule of its own")
    try:
        at_nodes = Program(space, {key: part(form, AT_NODES) for key, form in forms.items()})
        at_centres = Program(space, {key: part(form, AT_CENTRES) for key, form in forms.items()}, slopes=True)
    except InputError as error:
        raise NotStructured(str(error)) from None
    nodal = {REACTION, SOURCE} if space.has_classes else {REACTION, SOURCE, DISPERSION, GROWTH}
    central = set(MOVEMENT) if isinstance(space, Space) else set()
    for program, allowed, where in ((at_nodes, nodal, "nodes"), (at_centres, central, "triangles' centres")):
        if others := program.outputs.keys() - allowed:
            factors = (_AXES[axis].format(name) for axis, name in zip(min(others)[1:], "qp", strict=False))
            raise NotStructured(f"the form has a product of {' and '.join(factors)} at the {where}")
    return Coefficients(at_nodes, at_centres)


def part(form: Any, rule: dict[str, Any]) -> Any:
    """The integrals of a form that use one quadrature rule."""
    return ufl.Form([integral for integral in form.integrals() if has_rule(integral, rule)])
