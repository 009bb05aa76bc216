"""The weak form of SEAPODYM 4 in its two readings, for all age classes at once: they are the levels of the mesh.

Both solve dN/dt = -div J - (M + F) N on a flat map of longitude and latitude, with no flux J through any edge. They
differ in J alone.
"""

import math
from collections.abc import Iterable, Mapping

import ufl

from fe_fish.case.laws import START
from fe_fish.case.months import month_named
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.laws import Law, Quantities, depend_on, laws_in
from fe_fish.fem.forms.symbols import AT_NODES, BETWEEN_COLUMNS, BETWEEN_ROWS, Expr, Space
from fe_fish.models.seapodym_4 import laws
from fe_fish.models.seapodym_4.constants import FLAT_DEGREE
from fe_fish.models.seapodym_4.settings import Seapodym
from fe_fish.population.age_classes import (
    COUNTED_LATER,
    AgeFormulation,
    checked_for_the_month,
    class_symbols,
    recruit_by_steepness,
)
from fe_fish.population.formulation import ocean_symbols, with_further_fields
from fe_fish.population.gear import catchabilities

LAWS = laws_in(laws)
AXES = "east", "north"
SLOPES = tuple(f"index.{axis}" for axis in AXES)  # the fields of the habitat's slope, by differences between cells

_RADIAN = math.pi / 180
_RULES = BETWEEN_COLUMNS, BETWEEN_ROWS  # the quadrature rule for the flux along each axis

type Flux = list[Expr]  # the eastward and the northward component


def stated_flux(space: Space, law: Quantities) -> Flux:
    """Return the flux J = u N - D dN/dx along each axis, as SEAPODYM's equations state it.

    N is the trial function, and u (m/s) and D (m^2/s) are the laws "flat_velocity" and "flat_diffusion" of `law`.
    """
    N = space.trial
    u = law["flat_velocity"]
    D = law["flat_diffusion"]
    return [u[axis] * N - D[axis] * N.dx(axis) / FLAT_DEGREE for axis in (0, 1)]


def upwind_flux(space: Space, cell: float) -> Flux:
    """Return the flux J along each axis, as SEAPODYM computes it between cells whose side is `cell` degrees.

    Each cell gives off fish at the velocity of its own centre. That is the stated flux, plus a diffusion of half a cell
    times the speed, and a small term of second order. Velocity, speed and diffusion are fields at the nodes, and the
    flux is zero unless both cells are at sea.
    """
    N = space.trial
    half = cell / 2
    is_open = ufl.conditional(ufl.gt(space.field("sea"), 0.75), 1, 0)  # where both cells are at sea
    flux = []
    for axis in (0, 1):
        u, speed, D = (space.field(f"{name}.{AXES[axis]}") for name in ("velocity", "speed", "diffusion"))
        stated = u * N - D * N.dx(axis) / FLAT_DEGREE
        of_the_grid = -half * (speed * N).dx(axis) + half**2 * u.dx(axis) * N.dx(axis)
        flux.append(is_open * (stated + of_the_grid))
    return flux


def weak_form(space: Space, law: Quantities, flux: Flux, is_upwinded: bool) -> Equation:
    """Return the Equation of mortality and of this flux. `is_upwinded` says that the flux needs no added diffusion.

    Mortality is "total_mortality" in `law`. `flux` has the eastward and the northward component, as expressions of the
    trial function. They are on a flat map, whose degrees of longitude have one length everywhere. A density that moves
    polewards on it stays as it is, so on the sphere some of its fish are lost. The term "flat map" accounts for them.
    """
    N = space.trial
    q = space.test
    a = space.integral(law["total_mortality"] * N * q, AT_NODES)
    for axis, J in enumerate(flux):
        a += space.integral(-J * q.dx(axis) / FLAT_DEGREE, _RULES[axis])
    narrowing = ufl.tan(space.lat * _RADIAN) * _RADIAN / FLAT_DEGREE  # of the sphere, for each metre north
    flat_map = space.integral(narrowing * flux[1] * q, BETWEEN_ROWS)
    return Equation(space, a, terms={"flat map": flat_map}, is_upwinded=is_upwinded)


def _vector(space: Space, name: str) -> Expr:
    """Return the vector of the two fields NAME.east and NAME.north."""
    return ufl.as_vector([space.field(f"{name}.{axis}") for axis in AXES])


def _components(name: str, vector: Iterable[Expr]) -> dict[str, Expr]:
    """Return a vector's two components under the names NAME.east and NAME.north."""
    return {f"{name}.{axis}": each for axis, each in zip(AXES, vector, strict=True)}


def _symbols(space: Space, settings: Seapodym) -> dict[str, Expr]:
    """Return, by name, the symbols that this model's laws may ask for besides those of any ocean model.

    They are the `class_symbols`, the forcing in its files' units, the properties of each place, of each forage group
    and of each group of classes that move alike, the month's drift and habitat slope, and two switches. A trace of 1e-6
    g/m^2 is added to the forage.
    """
    field = space.field
    layers = range(len(settings.forcing.temperature))
    files = [
        name for name in ("production", "surface_temperature", "euphotic_depth") if getattr(settings.forcing, name)
    ]
    symbols = class_symbols(space, settings.ages)
    symbols |= {name: field(f"class.{name}") for name in ("group_length", "group_weight", "group_spawns")}
    symbols |= {name: field(name) for name in (*files, "layers", "has_all_layers", "row_lat", "sea")}
    symbols |= {name: field(name) for name in ("cannibals", "roaming")}
    symbols |= {name: ufl.as_vector([field(f"{name}.{z}") for z in layers]) for name in ("temperature", "oxygen")}
    stated_slope = ufl.as_vector([field("index").dx(axis) / FLAT_DEGREE for axis in (0, 1)])
    return symbols | {
        "current": [(field(f"current_east.{z}"), field(f"current_north.{z}")) for z in layers],
        "forage": {group: field(f"forage.{group}") + 1e-6 for group in settings.forage},
        "forage_layers": {name: (group.day_layer, group.night_layer) for name, group in settings.forage.items()},
        "preference": {group: space.parameter(f"forage.{group}.preference") for group in settings.forage},
        "relative_length": symbols["group_length"] / symbols["largest"],
        "day": space.parameter("day"),
        "drift": _vector(space, "drift"),
        "habitat_slope": _vector(space, "index") if settings.on_cell_centres else stated_slope,
        "is_skipjack": settings.is_skipjack,
        "vertical_movement": settings.vertical_movement,
    }


def _fishing(
    space: Space, settings: Seapodym, law: Quantities, replaced: Mapping[str, Law]
) -> tuple[dict[str, Expr], Expr]:
    """Return each fleet's catchability for its reported catch, and the fishing mortality (1/s) of all fleets.

    The first result has the fishing mortality for a unit of effort, by fleet. The second sums that times effort, except
    that SEAPODYM takes any trend one month further for mortality than for the catch, and corrects for the latitude of a
    row's edge. A fleet that effort drives has its catchability multiplied by the square degrees of `cell_size`, and one
    with removes = "weight" has it divided by a fish's weight. Only adults are fished. `replaced` has the user's laws by
    name.
    """
    first = month_named(settings.trends_from or settings.time.start)
    months_before = 12 * law["year"] - first.index - 0.5
    cell_area = (law["cell_size"] / FLAT_DEGREE) ** 2  # in square degrees, to each of which effort is given
    narrower = ufl.cos(law["lat"] * _RADIAN) / ufl.cos(law["row_lat"] * _RADIAN)
    counted = {}
    mortality: Expr = 0.0
    for name, catchability in catchabilities(settings.fleets, law, replaced, law["is_adult"]).items():
        effort = space.field(f"fleets.{name}.effort")
        if removes := settings.fleets[name].removes:
            counted[name] = catchability / law["weight"] if removes == "weight" else catchability
            mortality += counted[name] * effort
            continue
        trend = law[f"fleets.{name}.trend"]
        before, now = (cell_area * catchability * ufl.max_value(0, 1 + trend * (months_before + n)) for n in (0, 1))
        counted[name] = before
        mortality += now * (narrower * effort)
    return counted, mortality


def formulate(settings: Seapodym, replaced: Mapping[str, Law], own_parameters: Iterable[str]) -> AgeFormulation:
    """Return the weak form and the laws for one case.

    `replaced` has the user's laws by name, and `own_parameters` names the new parameters that those laws take. The flux
    is upwinded on SEAPODYM's grid with reading = "published", and otherwise is as its equations state it. Raises
    InputError if a law that acts during the month depends on `spawners`, which are counted at its end.
    """
    space = Space(has_classes=True)
    field = space.field
    all_laws = {START: lambda: 0.0, "graduation": lambda: 1.0, **LAWS, **replaced}
    symbols = ocean_symbols(space, settings, own_parameters) | _symbols(space, settings)
    law = Quantities(with_further_fields(space, settings, symbols, all_laws), all_laws)
    recruit_by_steepness(settings, law, replaced)
    catchability, fishing = _fishing(space, settings, law, replaced)
    acting = ["natural_mortality", "adult_habitat", "passive_drift", "random_diffusion", "flat_velocity"]
    during_the_month = checked_for_the_month(space, law, [*acting, "flat_diffusion"], catchability)

    in_the_top_layer = field("class.is_cannibal") * law["time_in_layers"][0] * law["density"]
    derived = {"index": law["adult_habitat"], "roaming": law["random_diffusion"]}
    derived |= _components("drift", law["passive_drift"])
    derived |= {"mortality": law["natural_mortality"], "total_mortality": law["natural_mortality"] + fishing}
    after_slopes = {}
    if settings.on_cell_centres:
        velocity = law["flat_velocity"]
        after_slopes = _components("velocity", velocity) | _components("speed", map(abs, velocity))
        after_slopes |= _components("diffusion", law["flat_diffusion"])
    flux = upwind_flux(space, settings.domain.resolution) if settings.on_cell_centres else stated_flux(space, law)
    return AgeFormulation(
        weak_form(space, law, flux, settings.on_cell_centres),
        law,
        catchability,
        fishing,
        spawning=field("class.is_mature") * field("class.weight"),
        monthly_laws=[*during_the_month, law["recruitment"]],
        not_in_form=COUNTED_LATER,
        growth=field("class.growth"),
        class_sums={"cannibals": in_the_top_layer} if depend_on(during_the_month, law["cannibals"]) else {},
        derived=derived,
        after_slopes=after_slopes,
    )
