"""The function `gradient` that laws on an ocean can ask for, and the names of the forcing's slopes."""

from collections.abc import Collection

import ufl
from ufl.algorithms import expand_derivatives, extract_type
from ufl.classes import Grad, SpatialCoordinate, Zero
from ufl.corealg.traversal import unique_pre_traversal

from fe_fish.errors import InputError, warn
from fe_fish.fem.forms.symbols import COMPONENT, Expr, Space, shown_name, symbols_in

AXES = "east", "north"
_OF_LEVELS = "cell.", "class."  # the prefixes of the fields that are the same all over the sea


def slope_axes(name: str, field: str) -> list[int] | None:
    """Return the axes along which `field` is differentiated to give the symbol `name`, or None if that is no slope.

    For "temperature.east.north" and "temperature" they are [0, 1], and for the field itself the list is empty.
    """
    start, *rest = f"{name}.".split(f"{field}.", 1)
    if start or not set(words := rest[0].split(".")[:-1]) <= set(AXES):
        return None
    return [AXES.index(word) for word in words]


class Gradient:
    """A function that returns the eastward and northward slope of a law, per metre, by the chain rule.

    The slopes of the `forcing` fields are fields too, so they have values at the nodes and slopes of their own. Any
    other field is a linear finite-element function, which has a slope inside each triangle and no second derivative.
    """

    def __init__(self, space: Space, forcing: Collection[str]) -> None:
        self._space = space
        self._forcing = forcing

    def __call__(self, law: Expr) -> Expr:
        """Return the UFL vector of an expression's eastward and northward slopes, per metre.

        Warns if it depends on a field or on position only in steps. Raises InputError if it holds a trial or test
        function, or the slope of a finite-element field. The fields of a class or a size cell, such as "class.length",
        count as constant.
        """
        space = self._space
        law = ufl.as_ufl(law)
        self._refuse_what_has_no_slope(law)
        variables = {}  # by name: each thing on which the law depends, and its slope
        if extract_type(law, SpatialCoordinate):
            parts = set(unique_pre_traversal(law))
            position = {name: x for name, x in (("lon", space.lon), ("lat", space.lat)) if x in parts}
            variables = {name: (ufl.variable(x), space.grad(x)) for name, x in position.items()}
            law = ufl.replace(law, {x: variables[name][0] for name, x in position.items()})
        for name in sorted(symbols_in(space, law)):
            if isinstance(space.symbols[name], ufl.Coefficient) and not (
                name.startswith(_OF_LEVELS) or name == COMPONENT
            ):
                variables[name] = space.field(name), self._slope_of_field(name)
        east = north = ufl.zero(*law.ufl_shape)
        for name, (variable, slope) in variables.items():
            derivative = expand_derivatives(ufl.diff(law, variable))
            if isinstance(derivative, Zero):
                warn(
                    f"A law whose gradient is taken depends on {shown_name(name)} only in steps, which have no "
                    "slope that fish could follow. If they should, write each step as a smooth function, such as "
                    "ufl.tanh."
                )
            east += derivative * slope[0]
            north += derivative * slope[1]
        return expand_derivatives(ufl.as_vector([east, north]))

    def _slope_of_field(self, name: str) -> Expr:
        """Return the UFL vector of the eastward and northward slopes of the field `name`, per metre."""
        if any(slope_axes(name, field) is not None for field in self._forcing):
            return ufl.as_vector([self._space.field(f"{name}.{axis}") for axis in AXES])
        return self._space.grad(self._space.field(name))

    def _refuse_what_has_no_slope(self, law: Expr) -> None:
        """Raise InputError if an expression holds a trial or test function, or a finite-element slope."""
        if extract_type(law, ufl.Argument):
            raise InputError("gradient is for laws; for the slope of anything that holds p or q, ask for grad")
        if extract_type(law, Grad) and (slopes := extract_type(expand_derivatives(law), Grad)):
            raise InputError(
                f"gradient cannot differentiate the slope of {shown_name(min(symbols_in(self._space, *slopes)))}, "
                "which is constant in each triangle. Only position and forcing fields have second derivatives, by "
                "gradient"
            )
