"""The terms of a weak form by which fish leave and enter a domain through its open edges."""

from collections.abc import Mapping
from typing import Any

import ufl
from ufl.algorithms import expand_derivatives

from fe_fish.case.domain import CURRENTS, EMPTY, SAME, Domain, outside_name
from fe_fish.case.tables import Gridded
from fe_fish.case.units import magnitude
from fe_fish.errors import InputError, blame
from fe_fish.fem.forms.equation import Crossing
from fe_fish.fem.forms.laws import Law, Quantities
from fe_fish.fem.forms.symbols import Expr, Space
from fe_fish.meshing.cuts import RETURNING

# The names of these terms, which no user's term can have. RETURNED is the loss of the fish that come back in.
OUTFLOW, INFLOW, RETURNED = "open.outflow", "open.inflow", "open.returned"


def multiplying_rate(domain: Domain, space: Space, velocity: Expr) -> Expr:
    """Return the rate, in 1/s per fish at the edge, at which `velocity` (m/s) brings fish in through "same" edges.

    Those are the edges outside which the density equals that inside. Without any, the result is the number 0.0.
    """
    same = (edge for edge, outside in domain.opened().items() if outside == SAME)
    return sum((ufl.max_value(-space.outflow(velocity, edge), 0) for edge in same), 0.0)


def carried_part(law: Quantities, velocity: Law) -> Expr:
    """Return the part of a law of `velocity` that is in proportion to the currents, as a UFL vector in m/s.

    It is the derivative of that law by a common factor on the currents, at a factor of one. `law` supplies the currents
    and the law's other arguments.
    """
    factor = ufl.variable(ufl.as_ufl(1.0))
    scaled = {name: factor * law[name] for name in ("current", *CURRENTS)}
    return expand_derivatives(ufl.diff(law.apply("velocity", velocity, scaled), factor))


def is_still(space: Space, current: Expr, fields: Mapping[str, tuple[Any, Any]]) -> bool:
    """Return whether a `current` is zero whatever the parameters, because its forcing is the constant zero.

    `current` is a UFL vector. `fields` has the source and the expected values of each forcing field, by name. A forcing
    from a file never counts as zero.
    """
    zeros = {}
    for name, (source, _) in fields.items():
        with blame(f"forcing.{name}"):
            if name.split(".")[0] in CURRENTS and not isinstance(source, Gridded) and magnitude(source, "m/s") == 0:
                zeros[space.field(name)] = ufl.zero()
    return all(ufl.replace(current[axis], zeros) == ufl.zero() for axis in (0, 1))


def crossing_of(domain: Domain, space: Space, current: Expr) -> Crossing:
    """Return the rates (1/s) at which a `current` (m/s) takes fish out through the domain's edges, as a Crossing.

    `outward` is for the edges by which fish return, and `elsewhere` for those through which they leave for good. Both
    are negative where the current flows in.
    """
    elsewhere = sum((space.outflow(current, edge) for edge in domain.opened()), 0.0)
    return Crossing(current, space.outflow(current, RETURNING), elsewhere)


def edge_terms(
    domain: Domain, space: Space, law: Quantities, velocity: Expr, replaced: Mapping[str, Law]
) -> dict[str, Any]:
    """Return the UFL forms OUTFLOW and INFLOW of a domain's open edges by name, leaving out one that is zero.

    An outward `velocity` takes away the fish at the edge. An inward one brings the density outside, which a law among
    the user's `replaced` ones may give. `velocity` is a vector in m/s. Both forms are losses, so INFLOW is negative.
    Raises InputError if such a law gives a vector.
    """
    leaving = entering = ufl.zero()
    for edge, outside in domain.opened().items():
        name = outside_name(edge)
        outward = space.outflow(velocity, edge)
        leaving += ufl.max_value(outward, 0) * space.trial
        if name in replaced:
            if (density := law.apply(name, replaced[name])).ufl_shape:
                raise InputError(f"the law '{name}' must give a density, not a vector")
            entering += ufl.min_value(outward, 0) * density
        elif outside != EMPTY:
            entering += ufl.min_value(outward, 0) * (space.trial if outside == SAME else space.field(name))
    flows = {OUTFLOW: leaving, INFLOW: entering}
    return {name: space.integral(flow * space.test) for name, flow in flows.items() if flow != ufl.zero()}
