"""The fields that follow from the density within a time step: its integrals, and the density itself."""

import math
from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import ufl
from ufl import classes

from fe_fish.errors import InputError
from fe_fish.fem.forms.laws import Law, Quantities
from fe_fish.fem.forms.symbols import Expr, Line, shown_name, symbols_in

OWN = "own."  # in front of a field's name, for its value at the length for which a kernel's integral is wanted


class Integral(NamedTuple):
    """The integral over length of `weight` * p at each place, or over the whole sea as well.

    With a `kernel`, which is a further factor that depends on two lengths, there is one integral for each length.
    """

    weight: Expr
    kernel: Expr | None = None
    is_over_sea: bool = False


class Density(NamedTuple):
    """The density as a field: each level's own, or that of the `component` with this number at the same length."""

    component: int | None = None


type FishField = Integral | Density


def integral_of(space: Line, law: Quantities, name: str, function: Law, is_over_sea: bool) -> Integral:
    """Call a user's `function` of the weight in the integral `name`, and return that Integral.

    Its arguments come from `law`, and describe the fish that are summed. It may also ask for `own_length`, the length
    of the fish for which the integral is wanted, and for the function `own`, which gives any law at that length. It is
    then a kernel. Raises InputError if the function fails, or does not give a scalar.
    """
    length = space.symbols["class.length"] if space.has_classes else space.length
    own_length = space.field(OWN + ("class.length" if space.has_classes else "length"))

    def own(expression: Expr) -> Expr:
        """Return an expression at the length of the fish for which the integral is wanted."""
        fields = (each for each in symbols_in(space, expression) if isinstance(space.symbols[each], ufl.Coefficient))
        renamed = {space.field(each): space.field(OWN + each) for each in sorted(fields)}
        return ufl.replace(ufl.as_ufl(expression), renamed | {length: own_length})

    result = law.call(f"the integral '{name}'", function, {"own_length": own_length, "own": own})
    if isinstance(result, ufl.Form) or result.ufl_shape or result.ufl_free_indices:
        raise InputError(f"the integral '{name}' must give a scalar, the weight by which the density is multiplied")
    plain, of_two_lengths = list[Expr](), list[Expr]()  # apart, since a kernel that is even over the sea is small
    for factor in _factors(result):
        is_kernel = any(each.startswith(OWN) for each in symbols_in(space, factor))
        (of_two_lengths if is_kernel else plain).append(factor)
    space.fish_field(name, by_length=bool(of_two_lengths))
    return Integral(ufl.as_ufl(math.prod(plain)), math.prod(of_two_lengths) if of_two_lengths else None, is_over_sea)


def _factors(expression: Expr) -> list[Expr]:
    """Return scalar expressions whose product is this one, by taking apart its outermost products and quotients."""
    if isinstance(expression, classes.Product):
        return [factor for operand in expression.ufl_operands for factor in _factors(operand)]
    if isinstance(expression, classes.Division):
        numerator, denominator = expression.ufl_operands
        return [*_factors(numerator), 1 / denominator]
    return [expression]


def _inputs_of(space: Line, field: FishField) -> set[str]:
    """Return the names of the symbols on which a field's weight and kernel depend, at either length."""
    parts = [] if isinstance(field, Density) else [field.weight, 0.0 if field.kernel is None else field.kernel]
    return {name.removeprefix(OWN) for name in symbols_in(space, *parts)}


def in_order(space: Line, fields: Mapping[str, FishField], wanted: Collection[str]) -> dict[str, FishField]:
    """Return the `wanted` ones of some `fields` and any others that they need, by name, each after those it needs.

    Raises InputError if any of the fields need each other in a circle.
    """
    needs = {name: sorted(_inputs_of(space, field) & fields.keys()) for name, field in fields.items()}
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = " -> ".join(map(shown_name, reversed(error.args[1])))
        raise InputError(f"an integral's weight cannot depend on that integral, even through laws: {circle}") from None
    needed = set(wanted)
    for name in reversed(order):
        needed.update(needs[name] if name in needed else ())
    return {name: fields[name] for name in order if name in needed}
