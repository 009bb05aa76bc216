"""The weak form: find p such that (dp/dt, q) + a(t, p, q) = (R p, q) for all q, equation (30)."""

from collections.abc import Iterable, Mapping

import ufl
from ufl.algorithms import expand_derivatives

from fe_fish.errors import InputError
from fe_fish.models.fleets import catchabilities
from fe_fish.models.laws import Law, Model, Quantities, depend_on, laws_in, refuse_dependence
from fe_fish.models.ocean_size import laws
from fe_fish.models.ocean_size.settings import Forcing, OceanSize
from fe_fish.numerics.symbols import AT_CENTRES, AT_NODES, STOCK, Equation, Expr, Space

LAWS = laws_in(laws) | laws.SHARED


def weak_form(space: Space, law: Quantities, fishing: Expr, outflow: Expr) -> Equation:
    """Equation (22), with both advection terms integrated by parts, so that fish are conserved.

    That leaves a boundary integral. The paper's zero-gradient conditions (3) and (4) keep it, as `outflow`;
    closed boundaries drop it.
    """
    p, q, grad, ds = space.trial, space.test, space.grad, space.d_length
    D, V = ufl.diag(law["diffusion"]), law["velocity"]
    d, gamma, m = law["dispersion"], law["growth"], law["mortality"]

    movement = ufl.dot(D * grad(p), grad(q)) - p * ufl.dot(V, grad(q))
    growth = d * ds(p) * ds(q) - p * gamma * ds(q)
    losses = (m + fishing + outflow) * p * q
    a = space.integral(movement, AT_CENTRES) + space.integral(growth + losses, AT_NODES)

    spawning = law["fecundity"] * law["weight"]  # B of (13) is its integral with p over length
    return Equation(space, a, spawning, rate=law["recruitment"], profile=law["recruit_sizes"])  # R of (16)


def build_model(settings: OceanSize, replaced: Mapping[str, Law], own_parameters: Iterable[str]) -> Model:
    space = Space()
    given = {name: space.parameter(name) for name in (*settings.all_parameters(), *own_parameters)}
    law = Quantities(given | _surroundings(space, settings), LAWS | dict(replaced))
    for name in replaced.keys() & LAWS.keys():
        if law[name].ufl_shape != ((2,) if name in ("attraction", "velocity", "diffusion") else ()):
            raise InputError(f"the law '{name}' gives the wrong shape: only movement's are vectors, east and north")
    catchability = catchabilities(settings.fleets, law, replaced)
    fishing = sum(q * space.field(f"fleets.{name}.effort") for name, q in catchability.items())  # (17) and (18)
    outflow = space.outflow(law["velocity"]) + space.outgrowth(law["growth"]) if settings.boundary == "neumann" else 0.0
    equation, stock = weak_form(space, law, fishing, outflow), space.field(STOCK)
    refuse_dependence(
        {name: law[name] for name in ("weight", "fecundity")}, stock, "spawning_biomass", "it defines that"
    )
    depends_on_stock = depend_on([equation.a, equation.profile, law["habitat"], *catchability.values()], stock)
    return Model(equation, law, catchability, fishing, outflow, equation.spawning, depends_on_stock)


def _surroundings(space: Space, settings: OceanSize) -> dict[str, Expr]:
    """What laws may ask for besides parameters."""
    forcing = {name: space.field(name) for name in Forcing.model_fields}

    position = {"lon": ufl.variable(space.lon), "lat": ufl.variable(space.lat)}
    slopes = [(x, space.grad(x)) for x in (*position.values(), space.field(STOCK))]
    for name, field in forcing.items():
        slopes.append((field, ufl.as_vector([space.field(f"{name}.east"), space.field(f"{name}.north")])))

    def gradient(f: Expr) -> Expr:
        """By the chain rule from the forcing's own slopes, which are known more finely than the mesh shows them."""
        return expand_derivatives(sum((ufl.diff(f, x) * slope for x, slope in slopes), ufl.zero(2)))

    return (
        forcing
        | position
        | {
            "length": space.length,
            "smallest": settings.size.range[0],
            "largest": settings.size.range[1],
            "current": ufl.as_vector([forcing["current_east"], forcing["current_north"]]),
            "spawning_biomass": space.field(STOCK),
            "gradient": gradient,
            "longer_than": space.longer_than,
        }
    )
