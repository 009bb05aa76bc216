"""The laws of a gear's selectivity, of a fleet's catchability and discards, and of its reports of tags."""

from collections.abc import Mapping
from functools import partial
from operator import mul
from typing import Any

import ufl

from fe_fish.case.gear import Gear, density_symbol
from fe_fish.case.selectivity import Selectivity
from fe_fish.case.tagging import OTHERS, Tags, gear_path
from fe_fish.errors import InputError
from fe_fish.fem.forms.laws import Law, Quantities
from fe_fish.fem.forms.symbols import Expr
from fe_fish.population.selectivity import selected_share, within_range

# Below this share of the reference density, catch is in proportion to the fish again, so that F stays finite.
_SPARSE = 0.01

WITH_PERIOD_MEANS = "with period means"  # the name under which a model's quantities have `Line.with_period_means`

# The overlapping parts of what a gear catches. The dead fish are the landed ones and the discards that do not survive.
LANDED, DISCARDED, DEAD = "landed", "discarded", "dead"
WEIGHED = ".weighed"  # after a gear's dotted name: its rate times the weight of a fish


def selected_law(fleet: str) -> str:
    """Return the name of the law that gives the kg which one fish adds to the biomass that a fleet's gear selects."""
    return f"fleets.{fleet}.selected"


def selectivity_of(
    path: str, gear: Any, fleets: Mapping[str, Gear], law: Quantities, replaced: Mapping[str, Law]
) -> Expr:
    """Return the selectivity of a fleet's or an index's `gear` as a UFL expression, with any minimum length applied.

    `path` is the dotted name of the gear's table. The gear may share the selectivity of one of the `fleets`, and
    `replaced`, the user's laws by name, may replace it. A shared selectivity does not bring the other fleet's minimum
    length with it. A catch is the gear's rate times a whole period's exposure, so a selectivity that asks for an
    integral of the density gets its mean over the period.
    """
    name = f"{path}.selectivity"
    selectivity = gear.selectivity
    if selectivity.same_as and name not in replaced:
        name = f"fleets.{selectivity.same_as}.selectivity"
        selectivity = fleets[selectivity.same_as].selectivity
    selected = law[WITH_PERIOD_MEANS](_curve(name, selectivity, law, replaced))
    if gear.selectivity.same_as and gear.selectivity.range:
        selected = within_range(gear.selectivity, _axis(f"{path}.selectivity", gear.selectivity, law), selected)
    return selected * law["longer_than"](law[f"{path}.min_length"]) if gear.min_length else selected


def _curve(name: str, table: Selectivity, law: Quantities, replaced: Mapping[str, Law]) -> Expr:
    """Return the curve of length or age that the table with this dotted name gives, or the user's law of that name.

    `law` supplies the curve's parameters, and `replaced` has the user's laws by name. Raises InputError for a curve
    by age if the model has no "age".
    """
    shape = {key: law[f"{name}.{key}"] for key in table.parameters()}
    if name in replaced:
        return law.apply(name, replaced[name], shape)
    x = _axis(name, table, law)
    return ufl.as_ufl(within_range(table, x, selected_share(table, x, shape)))


def _axis(name: str, table: Selectivity, law: Quantities) -> Expr:
    """Return the length or age by which the curve of this dotted name goes. Raises InputError without one."""
    if table.by not in law:
        raise InputError(f"{name}: this model's fish have no age; give the mean age at length as parameters.age")
    return law[table.by]


def catchabilities(
    fleets: Mapping[str, Gear], law: Quantities, replaced: Mapping[str, Law], in_reach: Expr = 1.0
) -> dict[str, Expr]:
    """Return each fleet's fishing mortality for a unit of effort, in 1/s, as a UFL expression by the fleet's name.

    It is catchability times selectivity times `in_reach`, the fraction of the fish that any fleet can take. With a
    density exponent b, it is also multiplied by about (selected biomass / reference density)^(b - 1). Discards that
    survive are not counted. `replaced` has the user's laws by name.

    This also adds to `law`: the `selected_law` of a fleet with a density exponent, and the fractions
    "fleets.NAME.landed", ".discarded" and ".dead" of a fleet with a retention curve.
    """
    by_fleet = {}
    for name, fleet in fleets.items():
        path = f"fleets.{name}"
        selectivity = in_reach * selectivity_of(path, fleet, fleets, law, replaced)
        by_fleet[name] = law[f"{path}.catchability"] * selectivity
        if fleet.density_exponent is not None:
            law.define(selected_law(name), partial(mul, selectivity, law["weight"]))
            crowding = abs(law[density_symbol(name)]) / law[f"{path}.reference_density"]
            by_fleet[name] *= ((crowding + _SPARSE) / (1 + _SPARSE)) ** (law[f"{path}.density_exponent"] - 1)
        if fleet.retention:
            kept = law[f"{path}.max_retention"] * _curve(f"{path}.retention", fleet.retention, law, {})
            shares = {LANDED: kept, DISCARDED: 1 - kept, DEAD: kept + (1 - kept) * law[f"{path}.discard_mortality"]}
            for part, share in shares.items():
                law.define(f"{path}.{part}", partial(mul, 1, share))
            by_fleet[name] *= shares[DEAD]
    return by_fleet


def parts_of_catch(fleet: str, mortality: Expr, law: Quantities) -> dict[str, Expr]:
    """Return the rates at which a unit of a fleet's effort lands fish and, if it discards any, discards and kills them.

    `mortality` is the fleet's rate from `catchabilities`, times any factors of the model's own, and `law` is the one
    that was passed there. The keys are LANDED and, only for a fleet with a retention curve, DISCARDED and DEAD. DEAD is
    `mortality` itself: the landed fish and the discards that die.
    """
    path = f"fleets.{fleet}"
    if f"{path}.{DEAD}" not in law:
        return {LANDED: mortality}
    dead_share = law[f"{path}.{DEAD}"]
    return {part: ufl.replace(mortality, {dead_share: law[f"{path}.{part}"]}) for part in (LANDED, DISCARDED, DEAD)}


def reported_rates(tags: Tags, catchability: Mapping[str, Expr], law: Quantities) -> dict[str, Any]:
    """Return the rate at which a tagged fish is recaptured and reported for a unit of effort, by `gear_path`.

    `catchability` has each fleet's fishing mortality for a unit of effort. Only the tags of landed fish are reported:
    the fraction `tags.reporting` of them, or all for a fleet that is not listed there. With `tags.other_fleets`, there
    is one more rate, for all fleets whose effort is unknown. `law` supplies these parameters' symbols.
    """
    landed = {fleet: parts_of_catch(fleet, mortality, law)[LANDED] for fleet, mortality in catchability.items()}
    rates = {
        gear_path(fleet): law[f"tags.reporting.{fleet}"] * rate if fleet in tags.reporting else rate
        for fleet, rate in landed.items()
    }
    return rates | ({gear_path(OTHERS): law[f"tags.{OTHERS}"]} if tags.other_fleets else {})
