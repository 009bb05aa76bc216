"""The laws that are built from the coefficients, in SI units.

Any law or coefficient may ask for `length`, `age` (s), `year` (such as 2001.5), `season` (its fraction), the function
`in_region(name)`, which is 1 or 0, and the other coefficients.
"""

from collections.abc import Callable

from fe_fish.fem.forms.laws import Law
from fe_fish.fem.forms.symbols import Expr
from fe_fish.population.recruitment import beverton_holt, recruit_sizes


def spawning(longer_than: Callable[[Expr], Expr], maturity_length: Expr, fecundity: Expr, weight: Expr) -> Expr:
    """Return the kg that a fish adds to the spawning output: w in (5), and zero below `maturity_length`.

    Above that length it is `fecundity` times `weight` (kg). `longer_than(x)` is the indicator of lengths above x.
    """
    return longer_than(maturity_length) * fecundity * weight


def mortality(natural_mortality: Expr) -> Expr:
    """Return the rate of natural death per second, which is the case's coefficient."""
    return natural_mortality


SHARED: dict[str, Law] = {"recruitment": beverton_holt, "recruit_sizes": recruit_sizes}  # (6), in the form (9)
