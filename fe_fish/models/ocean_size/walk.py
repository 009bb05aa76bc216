"""Movement as a random walk that is biased towards good habitat: the laws that take the place of (8) to (10).

A fish steps more often to the side where its preference, the habitat times a map, is higher. Without currents, births
and deaths, the density then settles in proportion to that preference, however fast the fish walk.
"""

from collections.abc import Callable

import ufl

from fe_fish.fem.forms.symbols import Expr

_POOREST = 1e-12  # added to the habitat, to keep its logarithm finite


def diffusion(mature_share: Expr, immature_diffusion: Expr, mature_diffusion: Expr) -> Expr:
    """Return eastward and northward diffusion in m^2/s, which are equal: the mean over immature and mature fish.

    `mature_share` is the fraction of the fish of a length that are mature.
    """
    either_way = (1 - mature_share) * immature_diffusion + mature_share * mature_diffusion
    return ufl.as_vector([either_way, either_way])


def velocity(
    current: Expr, diffusion: Expr, habitat: Expr, habitat_map: Expr, gradient: Callable[[Expr], Expr]
) -> Expr:
    """Return the current plus the walk's bias up the slope of log(habitat * map), in m/s eastward and northward.

    The bias is the `diffusion` (m^2/s) along each axis times that slope, which `gradient` gives per metre.
    `habitat_map` is a positive factor on `habitat`, and is one unless the case gives it.
    """
    return current + ufl.elem_mult(diffusion, gradient(ufl.ln(habitat + _POOREST) + ufl.ln(habitat_map)))
