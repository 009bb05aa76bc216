"""The biological laws of the ocean-by-size model, in SI units: equations (5) to (16) of Faugeras and Maury (2005).

`Case.with_law` replaces any of them by its name.

Besides parameters and other laws, a law may ask for `lon`, `lat`, `length`, `smallest`, `largest`, the forcing
(`temperature`, `forage` and any further field), `year`, `season`, `spawning_output`, and the functions `gradient`
and `longer_than`.
"""

from collections.abc import Callable

import ufl

from fe_fish.elementwise import logistic
from fe_fish.fem.forms.laws import Law
from fe_fish.fem.forms.symbols import Expr
from fe_fish.population.recruitment import beverton_holt, recruit_sizes


def temperature_affinity(temperature: Expr, temperature_slope: Expr, temperature_threshold: Expr) -> Expr:
    """Return the preference for warm water, from 0 to 1: equation (5). `temperature` is in degC.

    It is the logistic function of temperature_slope * (temperature - temperature_threshold).
    """
    return logistic(temperature_slope * (temperature - temperature_threshold))


def forage_affinity(forage: Expr, forage_half_saturation: Expr) -> Expr:
    """Return the preference for food, from 0 to 1: equation (6).

    It is forage / (forage_half_saturation + forage), with both in the unit of the case's forcing field. A trace of food
    is added, which keeps the slope of its fractional powers finite where there is none.
    """
    return (forage + 1e-12 * forage_half_saturation) / (forage_half_saturation + forage)


def habitat(
    temperature_affinity: Expr, forage_affinity: Expr, temperature_exponent: Expr, forage_exponent: Expr
) -> Expr:
    """Return the index of habitat suitability, from 0 to 1: equation (7).

    It is the product of the two affinities, each from 0 to 1 and raised to its own exponent.
    """
    return temperature_affinity**temperature_exponent * forage_affinity**forage_exponent


def attraction(habitat: Expr, gradient: Callable[[Expr], Expr], gradient_half_saturation: Expr) -> Expr:
    """Return the habitat's eastward and northward slope in (9) and (10), each scaled to saturate at -1 and 1.

    Each is slope / (gradient_half_saturation + |slope|), where `gradient` gives the slopes of `habitat`, per metre.
    """
    return ufl.as_vector([slope / (gradient_half_saturation + abs(slope)) for slope in gradient(habitat)])


def current(current_east: Expr, current_north: Expr) -> Expr:
    """Return the current that carries the fish, in m/s eastward and northward."""
    return ufl.as_vector([current_east, current_north])


def velocity(current: Expr, habitat: Expr, attraction: Expr, length: Expr, largest: Expr, swim_speed: Expr) -> Expr:
    """Return the current plus swimming towards better habitat, in m/s east and north: equations (8) and (9).

    The swimming is swim_speed * (1 - habitat) * attraction * length / largest. `habitat` goes from 0 to 1, and each
    component of `attraction`, its scaled slope, from -1 to 1. `length` is that of the fish, and `largest` the end of
    the size range, in metres.
    """
    return current + swim_speed * (1 - habitat) * attraction * (length / largest)


def diffusion(
    habitat: Expr, attraction: Expr, length: Expr, largest: Expr, diffusion_min: Expr, diffusion_max: Expr
) -> Expr:
    """Return eastward and northward diffusion in m^2/s, greatest in poor and featureless habitat: equation (10).

    Along each axis it is diffusion_min + (diffusion_max - diffusion_min) (1 - habitat) (1 - |attraction|) (length /
    largest)^2. `habitat` goes from 0 to 1, and each component of `attraction`, its scaled slope, from -1 to 1. `length`
    is that of the fish, and `largest` the end of the size range, in metres.
    """
    searching = ufl.as_vector([(diffusion_max - diffusion_min) * (1 - habitat) * (1 - abs(a)) for a in attraction])
    return ufl.as_vector([diffusion_min, diffusion_min]) + searching * (length / largest) ** 2


def growth(length: Expr, smallest: Expr, largest: Expr, growth_rate: Expr, growth_decline: Expr) -> Expr:
    """Return von Bertalanffy's growth in m/s, which falls linearly with length: equation (11).

    It is `growth_rate` at `smallest` and growth_rate - growth_decline at `largest`, so it may turn negative. Those two
    are the ends of the size range. They and `length` are in metres.
    """
    return growth_rate - growth_decline * (length - smallest) / (largest - smallest)


def dispersion(growth: Expr, growth_rate: Expr, dispersion_base: Expr, dispersion_growth: Expr) -> Expr:
    """Return the diffusion along length in m^2/s, which spreads the growth of fish of one age: equation (12).

    It is dispersion_base + dispersion_growth * growth / growth_rate, where `growth` (m/s) is that at the fish's length.
    If that sum is negative, as it may be beyond the asymptotic length, the result is zero.
    """
    return ufl.max_value(dispersion_base + dispersion_growth * growth / growth_rate, 0)


def fecundity(
    length: Expr, longer_than: Callable[[Expr], Expr], maturity_length: Expr, fecundity_max: Expr, fecundity_slope: Expr
) -> Expr:
    """Return the share of a fish's weight that spawns: equation (14), and zero below `maturity_length`.

    Above that length it is `fecundity_max` times the logistic function of fecundity_slope * (length - maturity_length),
    so it starts at half its maximum. `length` is in metres, and `longer_than(x)` is the indicator of lengths above x.
    """
    return longer_than(maturity_length) * fecundity_max * logistic(fecundity_slope * (length - maturity_length))


def weight(length: Expr, weight_coefficient: Expr, weight_exponent: Expr) -> Expr:
    """Return the weight of one fish in kg, for a length in metres: equation (15), which is written for centimetres.

    It is weight_coefficient * (100 length)^weight_exponent.
    """
    return weight_coefficient * (100 * length) ** weight_exponent


def mortality(length: Expr, natural_mortality: Expr, mortality_length: Expr, mortality_exponent: Expr) -> Expr:
    """Return natural mortality per second, as a power of length: m(s) in equation (1).

    It is natural_mortality * (length / mortality_length)^mortality_exponent.
    """
    return natural_mortality * (length / mortality_length) ** mortality_exponent


SHARED: dict[str, Law] = {"recruitment": beverton_holt, "recruit_sizes": recruit_sizes}  # (16), in the form (21)
