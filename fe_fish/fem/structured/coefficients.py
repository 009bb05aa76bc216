"""The split of a form into the coefficients that the structured back end assembles.

That back end takes only the forms for which its sums equal DOLFINx's assembly on prisms. Every integral must use one of
the quadrature rules of `symbols`, and every product in it must be of a kind listed here for that rule. Anything else is
refused, never approximated.
"""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import ufl

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.pointwise import VALUE, Program
from fe_fish.fem.forms.symbols import AT_NODES, ONE_POINT_RULES, Line, Space, has_rule

# A kind of product is named by what it takes of the test function and of the trial function: see `pointwise`.
REACTION = ("a", VALUE, VALUE)
DISPERSION = ("a", 2, 2)
GROWTH = ("a", 2, VALUE)
SOURCE = ("source", VALUE)
DIFFUSION = ("a", 0, 0), ("a", 1, 1)
_ADVECTION = ("a", 0, VALUE), ("a", 1, VALUE)
_LOSSES = REACTION, ("a", VALUE, 0), ("a", VALUE, 1)  # such as those in proportion to a flux

_AXES = {VALUE: "{}", 0: "d{}/dlon", 1: "d{}/dlat", 2: "d{}/dlength"}


class NotStructured(Exception):
    """The structured back end cannot take a form; the message says why."""


class AtPoint(NamedTuple):
    """The `laws` that give a form's coefficients under a quadrature rule with one `point` in each triangle."""

    point: Array  # its barycentric coordinates for the triangle's second and third corners
    laws: Program


class Coefficients(NamedTuple):
    """The programs that give the coefficient of each kind of product in a form, for each quadrature rule."""

    at_nodes: Program
    at_points: list[AtPoint]


def coefficients_of(equation: Equation) -> Coefficients:
    """Return an equation split into the coefficients that the structured back end assembles, or raise NotStructured."""
    space = equation.space
    forms = {"a": equation.bilinear, "source": sum(equation.sources.values(), ufl.Form([]))}
    for integral in (integral for form in forms.values() for integral in form.integrals()):
        if not any(has_rule(integral, rule) for rule in (AT_NODES, *ONE_POINT_RULES)):
            raise NotStructured("an integral has a quadrature rule of its own")
    try:
        at_nodes = Program(space, {key: integrals_with_rule(form, AT_NODES) for key, form in forms.items()})
        inside = at_points(space, forms)
    except InputError as error:
        raise NotStructured(str(error)) from None
    nodal = {REACTION, SOURCE} if space.has_classes else {REACTION, SOURCE, DISPERSION, GROWTH}
    _require_kinds(at_nodes, nodal, "at the nodes")
    for _, laws in inside:
        _require_kinds(
            laws, {*DIFFUSION, *_ADVECTION, *_LOSSES} if isinstance(space, Space) else (), "in the triangles"
        )
    return Coefficients(at_nodes, inside)


def _require_kinds(program: Program, allowed: Collection[Any], where: str) -> None:
    """Raise NotStructured if a form's `program` has a kind of product that is not `allowed`.

    A kind is a key such as REACTION, which names the derivatives of q and p in the product. `where` ends the message.
    """
    if others := program.outputs.keys() - allowed:
        factors = (_AXES[axis].format(name) for axis, name in zip(min(others)[1:], "qp", strict=False))
        raise NotStructured(f"the form has a product of {' and '.join(factors)} {where}")


def at_points(space: Line, forms: Mapping[str, Any]) -> list[AtPoint]:
    """Return the coefficients of some forms under each one-point quadrature rule that they use.

    `forms` has the forms by the names that begin their coefficients' keys. The list is empty if they use no such rule.
    """
    coefficients = []
    for rule in ONE_POINT_RULES:
        laws = Program(space, {key: integrals_with_rule(form, rule) for key, form in forms.items()}, slopes=True)
        if laws.outputs:
            coefficients.append(AtPoint(rule["quadrature_points"][0, :2], laws))
    return coefficients


def integrals_with_rule(form: Any, rule: dict[str, Any]) -> Any:
    """Return the form made of those integrals of `form` that use the quadrature `rule`."""
    return ufl.Form([integral for integral in form.integrals() if has_rule(integral, rule)])
