"""The weak form, equations (10) to (13): along each characteristic, (Dp, q) + e(p, q) = 0 for all q."""

from collections.abc import Iterable, Mapping

import ufl

from fe_fish.errors import InputError, suggest
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.laws import Law, Quantities, laws_in, refuse_dependence
from fe_fish.fem.forms.symbols import SPAWNING_OUTPUT, Expr, Line
from fe_fish.models.age_size import laws
from fe_fish.models.age_size.settings import AgeSize
from fe_fish.population.coefficients import define_coefficients
from fe_fish.population.formulation import Formulation, mature_weight, parameter_symbols, stock_symbols
from fe_fish.population.gear import catchabilities
from fe_fish.population.recruitment import recruit_along_length

LAWS = laws_in(laws) | laws.SHARED


def weak_form(space: Line, law: Quantities, fishing: Expr, outflow: Expr, migration: list[Expr]) -> Equation:
    """Return the equation with e(p, q), the sum over regions of b_i, (10), and of c_i, (11).

    The laws "dispersion", "growth" and "mortality" come from `law`, and `fishing` is all fleets' fishing mortality.
    Growth is integrated by parts, and only the paper's zero gradient keeps the rate of loss at the boundary, `outflow`.
    c_i moves fish between regions at equal age and length, so it needs only `migration`: for each region, the rate at
    which a fish elsewhere moves into it. All these rates are in 1/s.
    """
    p = space.trial
    q = space.test
    dl = space.d_length
    d = law["dispersion"]
    gamma = law["growth"]
    z = law["mortality"] + fishing

    b = space.integral(d * dl(p) * dl(q) - p * gamma * dl(q) + (z + outflow) * p * q)
    return Equation(space, b, exchange=migration)


def formulate(settings: AgeSize, replaced: Mapping[str, Law], own_parameters: Iterable[str]) -> Formulation:
    """Return the model for one case, with the user's `replaced` laws, whose parameters are `own_parameters`.

    Raises InputError if weight, spawning, the initial density, the recruits' sizes or an effort depends on the spawning
    output or another integral, or if recruitment or maturity depends on another.
    """
    space = Line()
    regions = settings.regions
    coefficients = settings.coefficients()

    def is_region(name: str) -> Expr:
        """Return the UFL condition that holds in the region with this name. Raises InputError if there is none."""
        if name not in regions:
            raise InputError(f"there is no region '{name}'. {suggest(name, regions)}")
        return ufl.eq(space.field("region"), regions.index(name))

    parameters = parameter_symbols(space, settings, own_parameters)
    fixed = {name: ufl.as_ufl(value) for name, (value, _) in coefficients["initial.density"].parameters.items()}
    tables = {path: space.field(path) for part in coefficients.values() for path in part.tables}
    symbols = (
        parameters | stock_symbols(space, settings) | {name: space.field(name) for name in ("age", "year", "season")}
    )
    symbols |= {
        "length": space.length,
        "longer_than": space.longer_than,
        "field": space.field,
        "is_region": is_region,
        "in_region": lambda name: ufl.conditional(is_region(name), 1.0, 0.0),
    }
    if settings.is_empty:  # so nothing spawns, and the case need not say how
        symbols = (
            dict.fromkeys(["maturity_length", "recruitment_max", "spawning_half_saturation"], ufl.as_ufl(1.0)) | symbols
        )
    by_maturity = settings.parameters.maturity is not None
    law = Quantities(symbols, {**LAWS, **({"spawning": _of_the_mature} if by_maturity else {}), **replaced})
    define_coefficients(law, coefficients, parameters | fixed | tables, replaced)
    if settings.recruitment:
        recruit_along_length(settings.recruitment, law, replaced)
    routes = {path for path in (*coefficients, *replaced) if path.startswith("migration.")}
    migration = [
        sum(symbols["in_region"](a) * law[f"migration.{a}.{b}"] for a in regions if f"migration.{a}.{b}" in routes)
        for b in regions
    ]
    by_fleet = catchabilities(settings.fleets, law, replaced)
    by_fleet = {name: q * law[f"fleets.{name}.effort"] for name, q in by_fleet.items()}
    outflow = space.outgrowth(law["growth"]) if settings.boundary == "neumann" else 0.0
    fishing = sum(q * space.field(f"fleets.{name}.factor") for name, q in by_fleet.items())  # 1, except in scenarios
    equation = weak_form(space, law, fishing, outflow, migration)
    of_fish = space.fish_fields
    refuse_dependence(
        space, {name: law[name] for name in ("weight", "spawning")}, of_fish, "it is needed to count fish"
    )
    set_beforehand = ["initial.density", "recruit_sizes", *(f"fleets.{name}.effort" for name in settings.fleets)]
    refuse_dependence(space, {name: law[name] for name in set_beforehand}, of_fish, "it is needed before that")
    at_instants = {"recruitment": law["recruitment"], "maturity": mature_weight(law)}
    refuse_dependence(space, at_instants, of_fish - {SPAWNING_OUTPUT}, "it acts between the time steps")
    return Formulation(equation, law, by_fleet, fishing, outflow, law["spawning"], mature_weight=mature_weight(law))


def _of_the_mature(maturity: Expr, fecundity: Expr, weight: Expr) -> Expr:
    """Return the kg that a fish adds to the spawning output: `maturity` times `fecundity` times `weight` (kg).

    This is the law "spawning" of a case that gives `maturity`, the fraction of the fish that are mature.
    """
    return maturity * fecundity * weight
