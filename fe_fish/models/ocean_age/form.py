"""The weak form of equations (1) to (3), for all age classes at once: they are the levels of the mesh.

Movement needs the habitat's gradient, and mortality and ageing the fish at the month's start. So each month the laws
first give the fields of `AgeFormulation.derived` at the nodes, and the form takes those as finite-element functions.
"""

from collections.abc import Iterable, Mapping

import ufl

from fe_fish.case.laws import START
from fe_fish.case.units import DAY
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.laws import Law, Quantities, laws_in
from fe_fish.fem.forms.symbols import AT_CENTRES, AT_NODES, Expr, Space
from fe_fish.models.ocean_age import laws
from fe_fish.models.ocean_age.settings import FORAGE_LAYERS, OceanAge
from fe_fish.population.age_classes import (
    COUNTED_LATER,
    AgeFormulation,
    checked_for_the_month,
    class_symbols,
    recruit_by_steepness,
)
from fe_fish.population.coefficients import define_coefficients
from fe_fish.population.formulation import ocean_symbols, with_further_fields
from fe_fish.population.gear import catchabilities
from fe_fish.population.gradient import Gradient
from fe_fish.population.thermal import respond_to_temperature

LAWS = laws_in(laws)


def weak_form(space: Space, law: Quantities) -> Equation:
    """Return the equation by which all fish drift and diffuse (1), adults also swim (2), and coasts are closed (3).

    Adults have the laws "diffusion" and "taxis" of `law`, and younger fish "larval_diffusion". All classes move with
    the fields "drift.east" and "drift.north", and die at the rate "total_mortality".
    """
    N = space.trial
    q = space.test
    grad = space.grad
    adult = law["is_adult"]
    D = adult * law["diffusion"] + (1 - adult) * law["larval_diffusion"] * ufl.as_vector([1, 1])
    V = ufl.as_vector([space.field("drift.east"), space.field("drift.north")]) + adult * law["taxis"]

    movement = ufl.dot(ufl.diag(D) * grad(N), grad(q)) - N * ufl.dot(V, grad(q))
    return Equation(
        space, space.integral(movement, AT_CENTRES) + space.integral(law["total_mortality"] * N * q, AT_NODES)
    )


def _symbols(space: Space, settings: OceanAge) -> dict[str, Expr]:
    """Return the symbols and functions, by name, that this model's laws may ask for besides `ocean_symbols`.

    They are the `class_symbols`, `lengthening`, `adults`, the function `gradient`, and the forcing: `temperature`,
    `oxygen` and `current` by layer, `forage` by group in kg/m^2, and `production` in mol per m^2 and second.
    """
    field = space.field
    symbols = class_symbols(space, settings.ages) | {name: field(name) for name in ("lengthening", "adults")}
    symbols |= {name: ufl.as_vector([field(f"{name}.{z}") for z in range(3)]) for name in ("temperature", "oxygen")}
    return symbols | {
        "current": [(field(f"current_east.{z}"), field(f"current_north.{z}")) for z in range(3)],
        "forage": {group: 1e-3 * field(f"forage.{group}") for group in FORAGE_LAYERS},
        "production": 1e-3 / DAY * field("production"),
        "gradient": Gradient(space, settings.fields()),
    }


def formulate(settings: OceanAge, replaced: Mapping[str, Law], own_parameters: Iterable[str]) -> AgeFormulation:
    """Return the model for one case, with the user's `replaced` laws, whose parameters are `own_parameters`.

    Only adults are fished. Raises InputError if a law that acts during the month depends on `spawners`, which are
    counted at its end.
    """
    space = Space(has_classes=True)
    field = space.field
    all_laws = {START: lambda: 0.0, **LAWS, **replaced}
    symbols = ocean_symbols(space, settings, own_parameters) | _symbols(space, settings)
    law = Quantities(with_further_fields(space, settings, symbols, all_laws), all_laws)
    define_coefficients(law, settings.coefficients(), symbols, replaced)
    recruit_by_steepness(settings, law, replaced)
    if settings.thermal:
        respond_to_temperature(settings.thermal, law, "natural_mortality")
    catchability = catchabilities(settings.fleets, law, replaced, law["is_adult"])
    fishing = sum(q * field(f"fleets.{name}.effort") for name, q in catchability.items())
    top = symbols["current"][0]
    drift = [symbols["by_stage"](top[axis], top[axis], law["adult_current"][axis]) for axis in (0, 1)]
    derived = {
        "index": law["adult_habitat"],
        "drift.east": drift[0],
        "drift.north": drift[1],
        "mortality": law["natural_mortality"],
        "total_mortality": law["natural_mortality"] + fishing,  # (A.16)
    }
    equation = weak_form(space, law)
    spawning = field("class.is_mature") * field("class.weight")
    acting = ["natural_mortality", "adult_habitat", "adult_current", "diffusion", "taxis"]
    checked_for_the_month(space, law, acting, catchability)
    at_its_end = [law[name] for name in ("graduation", "recruitment", "seeding")]
    current = ufl.as_vector([field("drift.east"), field("drift.north")])
    formulation = AgeFormulation(
        equation,
        law,
        catchability,
        fishing,
        spawning=spawning,
        monthly_laws=[*derived.values(), *at_its_end],
        not_in_form=COUNTED_LATER,
        growth=field("class.growth"),
        velocity=current,  # taxis has no value at a node
        class_sums={"adults": law["is_adult"] * law["density"]},
        derived=derived,
    )
    return formulation.with_current(settings, current, ufl.as_vector(drift))
