"""The terms of a weak form by which fish leave and enter a domain through its open edges."""

from collections.abc import Mapping
from typing import Any

import ufl

from fe_fish.case.domain import EMPTY, SAME, Domain
from fe_fish.errors import InputError
from fe_fish.fem.laws import Law, Quantities
from fe_fish.fem.symbols import Expr, Space

OUTFLOW, INFLOW = "open.outflow", "open.inflow"  # their names among the terms, which no user's can have


def outside_name(edge: str) -> str:
    """That of the field of the density outside an open edge, and of the law that can take its place."""
    return f"domain.open.{edge}"


def multiplying_rate(domain: Domain, space: Space, velocity: Expr) -> Expr:
    """The rate at which the edges whose outside is the SAME add fish, for each fish that is there."""
    same = (edge for edge, outside in (domain.open or {}).items() if outside == SAME)
    return sum((ufl.max_value(-space.outflow(velocity, edge), 0) for edge in same), 0.0)


def edge_terms(
    domain: Domain, space: Space, law: Quantities, velocity: Expr, replaced: Mapping[str, Law]
) -> dict[str, Any]:
    """Where the flow is outward it takes the fish that are there. Where it is inward it brings those outside."""
    leaving = entering = ufl.zero()
    for edge, outside in (domain.open or {}).items():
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
