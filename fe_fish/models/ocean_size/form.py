"""The weak form: find p such that (dp/dt, q) + a(t, p, q) = (R p, q) for all q, equation (30)."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from operator import add

import ufl

from fe_fish.errors import InputError
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.laws import Law, Quantities, laws_in
from fe_fish.fem.forms.symbols import AT_CENTRES, AT_NODES, Expr, Space
from fe_fish.models.ocean_size import laws, walk
from fe_fish.models.ocean_size.settings import OceanSize
from fe_fish.population.formulation import Formulation
from fe_fish.population.open_edges import carried_part
from fe_fish.population.sexes import SexedLaws
from fe_fish.population.sized_ocean import SizedLaws

LAWS = laws_in(laws) | laws.SHARED
_VECTORS = ("current", "attraction", "velocity", "diffusion")
_DRIFTS = "drift_east", "drift_north"


def weak_form(space: Space, law: Quantities, fishing: Expr, outflow: Expr) -> Equation:
    """Return equation (22), with both advection terms integrated by parts, so that fish are conserved.

    `law` supplies the laws of movement, growth, mortality, spawning and recruitment, and `fishing` is all fleets'
    fishing mortality (1/s). Integrating by parts leaves a boundary integral. The paper's zero-gradient conditions (3)
    and (4) keep it, as the rate of loss `outflow` (1/s); closed boundaries drop it, and `Formulation.with_current` puts
    back the current's part on edges in open sea.
    """
    p = space.trial
    q = space.test
    grad = space.grad
    ds = space.d_length
    D = ufl.diag(law["diffusion"])
    V = law["velocity"]
    d = law["dispersion"]
    gamma = law["growth"]
    m = law["mortality"]

    movement = ufl.dot(D * grad(p), grad(q)) - p * ufl.dot(V, grad(q))
    growth = d * ds(p) * ds(q) - p * gamma * ds(q)
    losses = (m + fishing + outflow) * p * q
    a = space.integral(movement, AT_CENTRES) + space.integral(growth + losses, AT_NODES)

    spawning = law["fecundity"] * law["weight"]  # B of (13) is its integral with p over length
    return Equation(space, a, spawning, rate=law["recruitment"], profile=law["recruit_sizes"])  # R of (16)


def formulate(settings: OceanSize, replaced: Mapping[str, Law], own_parameters: Iterable[str]) -> Formulation:
    """Return the model for one case, with the user's `replaced` laws, whose parameters are `own_parameters`.

    Any `drift_east` and `drift_north` are added to the law "velocity". Raises InputError if a replaced law gives a
    vector in place of a scalar, or the reverse.
    """
    model_laws = _laws_for(settings)
    if settings.males:
        case_laws: SizedLaws = SexedLaws(settings, settings.males, model_laws, replaced, own_parameters)
    else:
        case_laws = SizedLaws(settings, model_laws, replaced, own_parameters)
    space = case_laws.space
    law = case_laws.law
    for name in replaced.keys() & LAWS.keys():
        if law[name].ufl_shape != ((2,) if name in _VECTORS else ()):
            raise InputError(f"the law '{name}' gives the wrong shape: only movement's are vectors, east and north")
    current = carried_part(law, replaced.get("velocity", model_laws["velocity"]))
    if any(getattr(settings.parameters, key) is not None for key in _DRIFTS):
        drift = ufl.as_vector([0 if getattr(settings.parameters, key) is None else law[key] for key in _DRIFTS])
        law.define("velocity", partial(add, law["velocity"], drift))
        current += drift
    outflow = space.outflow(law["velocity"]) + space.outgrowth(law["growth"]) if settings.boundary == "neumann" else 0.0
    equation = weak_form(space, law, case_laws.fishing, outflow)  # fishing is (17) and (18)
    formulation = case_laws.formulation(equation, outflow)
    return formulation.with_current(settings, current) if settings.boundary == "closed" else formulation


def _laws_for(settings: OceanSize) -> dict[str, Law]:
    """Return a case's laws by name: the paper's, with the biased walk and a maturity curve if the case has them."""
    parameters = settings.parameters
    chosen = LAWS if parameters.maturity is None else LAWS | {"fecundity": _all_mature}
    if settings.movement == "paper":
        return chosen
    mature_share = _beyond_maturity_length if parameters.maturity is None else _all_mature
    no_map: dict[str, Law] = {"habitat_map": lambda: 1.0} if parameters.habitat_map is None else {}
    return chosen | laws_in(walk) | {"mature_share": mature_share} | no_map


def _beyond_maturity_length(longer_than: Callable[[Expr], Expr], maturity_length: Expr) -> Expr:
    """Return the share of mature fish in a case without a maturity curve: 1 above `maturity_length`, and 0 below."""
    return longer_than(maturity_length)


def _all_mature(maturity: Expr) -> Expr:
    """Return a case's `maturity` curve. It is also the fecundity, since all of a mature fish's weight then spawns."""
    return maturity
