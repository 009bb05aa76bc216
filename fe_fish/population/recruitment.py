"""The laws of recruitment: the papers' own, and that of the table `[recruitment]`.

With that table, a month's recruits follow from the spawning output at its start, over that of the unfished stock at the
same time of year.
"""

from collections.abc import Callable, Mapping

from fe_fish.case.declare import keyword
from fe_fish.case.recruitment import CURVE, ROOM, SPAWNERS, SPREAD, TIMING, UNFISHED_SPAWNERS, Recruitment
from fe_fish.errors import InputError, blame, suggest
from fe_fish.fem.forms.laws import Law, Quantities
from fe_fish.fem.forms.symbols import Expr

SHARES = "recruitment.shares"  # the law to which the recruits of each place and size are in proportion
SUPPLY = "recruitment.supply"  # the law of the recruits per second, before they are spread over places and sizes
_TRACE = 1e-15  # kg or kg/m^2 of spawning output, so that a place that never has any counts as unfished


def beverton_holt(spawning_output: Expr, recruitment_max: Expr, spawning_half_saturation: Expr) -> Expr:
    """Return Beverton and Holt's recruitment, in the unit of `recruitment_max`, for a spawning output.

    It is recruitment_max * S / (spawning_half_saturation + |S|), where S is `spawning_output`. The absolute value makes
    it Lipschitz for any density.
    """
    return recruitment_max * spawning_output / (spawning_half_saturation + abs(spawning_output))


def recruit_sizes(longer_than: Callable[[Expr], Expr], recruit_length: Expr) -> Expr:
    """Return 1 at the lengths at which fish are born, which are those up to `recruit_length`, and 0 elsewhere.

    `longer_than(x)` is the indicator of lengths above x, which is a fraction at the levels next to x.
    """
    return 1 - longer_than(recruit_length)


def steepness_curve(depletion: Expr, steepness: Expr) -> Expr:
    """Return Beverton and Holt's recruitment over its unfished level, in Mace and Doonan's (1988) terms.

    It is 4 h x / (1 - h + (5 h - 1) |x|), where x is `depletion`, the spawning output over its unfished level, and h is
    `steepness`, the result at a depletion of 0.2.
    """
    return 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * abs(depletion))


def recruitment_rate(
    table: Recruitment, law: Quantities, replaced: Mapping[str, Law], sizes: Expr, habitat: str = "habitat"
) -> Expr:
    """Define the laws SHARES and SUPPLY in `law`, and return the recruits per second for each unit of SHARES.

    SUPPLY is the recruits per second of a whole stock: the unfished recruitment of the month times `steepness_curve`,
    or the user's curve. SHARES weights each place and size: it is the `table`'s map times its spread times `sizes`,
    which is in proportion to the recruits of each length. The result is SUPPLY over the integral of SHARES.

    `habitat` names the model's law for the recruits' habitat, and `replaced` has the user's laws by name. Raises
    InputError if they include "recruitment", since the `table` takes the place of that law.
    """
    if "recruitment" in replaced:
        raise InputError(f"recruitment: this table takes the place of the law 'recruitment'; replace '{CURVE}' instead")
    with blame(SPREAD):
        spread = law.apply(SPREAD, replaced[SPREAD]) if SPREAD in replaced else _spread(table, law, habitat)
    law.define(SHARES, lambda: law["recruitment.map"] * spread * sizes)
    arguments = {
        "depletion": (law[SPAWNERS] + _TRACE) / (law[UNFISHED_SPAWNERS] + _TRACE),
        "steepness": law["recruitment.steepness"],
    }
    unfished = law["recruitment.unfished"] * (law[TIMING] if table.by_month else 1)
    law.define(SUPPLY, lambda: unfished * law.apply(CURVE, replaced.get(CURVE, steepness_curve), arguments))
    return law[SUPPLY] / law[ROOM]


def recruit_along_length(table: Recruitment, law: Quantities, replaced: Mapping[str, Law]) -> None:
    """Define "recruitment" and "recruit_sizes" in `law` by the table `[recruitment]`. Their product is the recruits.

    The earlier "recruit_sizes" becomes a factor of the new one, which also weights places. `replaced` has the user's
    laws by name. This also defines SHARES and SUPPLY, and may raise InputError, as `recruitment_rate` does.
    """
    rate = recruitment_rate(table, law, replaced, law["recruit_sizes"])
    law.define("recruitment", lambda: rate)
    law.define("recruit_sizes", lambda: law[SHARES])


def _spread(table: Recruitment, law: Quantities, habitat: str) -> Expr:
    """Return the expression to which the recruits of each place are in proportion, as `recruitment.spread` says.

    `habitat` names the law that the keyword "habitat" stands for. Raises InputError if the spread names no scalar field
    or law, or gives unusable numbers by region.
    """
    if isinstance(table.spread, dict):
        if "in_region" not in law:
            raise InputError('this model has a map: give "habitat" or a forcing field, or let recruitment.map vary')
        if min(table.spread.values(), default=0) < 0 or not any(table.spread.values()):
            raise InputError("no region's number may be below zero, and one must be above")
        return sum(share * law["in_region"](name) for name, share in table.spread.items())
    if keyword(table.spread) == "even":
        return 1.0
    name = habitat if keyword(table.spread) == "habitat" else table.spread
    if name not in law.names():
        raise InputError(f"the model has no field or law '{table.spread}'. {suggest(name, ['even', *law.names()])}")
    if getattr(law[name], "ufl_shape", None) != ():
        raise InputError(f"'{name}' is not one number in each place")
    return law[name]
