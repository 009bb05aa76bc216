"""The laws of Appendix A, in SI units; oxygen is in ml/l. `Case.with_law` replaces any of them by its name.

Besides parameters and other laws, a law may ask for the class's `length`, `weight`, `age` and `duration` (months),
for `largest` and `heaviest`, for `daylight` (its share of the day) and `lengthening` (hours a day), for the forcing
(`temperature`, `oxygen` and `current` by layer, `forage` by group, `production`, `topography`, and any further field),
for `year` and `season`, and for the fish at the month's start (`density` of the class, `adults`) or its end
(`spawners`), or their mean `spawning_output`.
"""

from collections.abc import Callable, Mapping, Sequence

import ufl

from fe_fish.case.units import DAY, YEAR
from fe_fish.elementwise import logistic
from fe_fish.fem.forms.symbols import Expr
from fe_fish.models.ocean_age.settings import FORAGE_LAYERS
from fe_fish.population.age_classes import share_of_time
from fe_fish.population.thermal import bell

_TRACE = 1e-12  # kg/m^2 of forage, which keeps ratios finite where there is none


def _share(group: str, layer: int, daylight: Expr) -> Expr:
    """Return the share of the 24 hours that a forage group spends in a layer, if `daylight` of them are day."""
    return share_of_time(FORAGE_LAYERS[group], layer, daylight)


def larval_warmth(temperature: Expr, spawning_temperature: Expr, spawning_tolerance: Expr) -> Expr:
    """Return how well the top layer's temperature suits larvae, from 0 to 1: equation (A.2).

    It is a Gaussian with its peak at `spawning_temperature` and the standard deviation `spawning_tolerance`.
    `temperature` is a vector over the three layers from the top, in degC.
    """
    return bell(temperature[0], spawning_temperature, spawning_tolerance)


def larval_food(
    production: Expr, forage: Mapping[str, Expr], daylight: Expr, energy_transfer: Expr, wet_weight: Expr
) -> Expr:
    """Return a month's production of larval food over the top layer's forage, which eats larvae: Lambda in (A.1).

    The food is 30 days of `production`, in mol of carbon per m^2 and second, times `wet_weight` (kg/mol) and the
    fraction `energy_transfer`. `forage` is in kg/m^2 by group, and each group counts for the time that it spends in the
    top layer. `daylight` is the fraction of the 24 hours that is day.
    """
    predators = sum(_share(group, 0, daylight) * amount for group, amount in forage.items())
    return energy_transfer * wet_weight * production * 30 * DAY / (predators + _TRACE)


def spawning_habitat(larval_food: Expr, larval_warmth: Expr, larval_half_saturation: Expr) -> Expr:
    """Return the habitat of larvae, from 0 to 1: I_0 of equation (A.1).

    It is larval_warmth * larval_food / (larval_half_saturation + larval_food), where `larval_food` is the ratio of food
    to predators, and `larval_warmth` how well the temperature suits them.
    """
    return larval_food / (larval_half_saturation + larval_food) * larval_warmth


def juvenile_habitat(adults: Expr, larval_warmth: Expr, cannibalism_density: Expr) -> Expr:
    """Return the habitat of juveniles, whom adults eat, from 0 to 1: I_1 of equation (A.3).

    It is larval_warmth * cannibalism_density / (cannibalism_density + adults), where `larval_warmth` is how well the
    top layer's temperature suits them, and `adults` the number per m^2 at the month's start.
    """
    return (1 - adults / (cannibalism_density + adults)) * larval_warmth


def thermal_access(
    temperature: Expr,
    length: Expr,
    largest: Expr,
    weight: Expr,
    heaviest: Expr,
    spawning_temperature: Expr,
    adult_temperature: Expr,
    adult_tolerance: Expr,
) -> Expr:
    """Return a vector of how well each layer's temperature suits a class, from 0 to 1: Phi_a of (A.5) and (A.6).

    It is a Gaussian of `temperature`, which is by layer in degC. Its peak moves linearly from `spawning_temperature` to
    `adult_temperature` as length / largest goes from 0 to 1, and its standard deviation is adult_tolerance + weight /
    heaviest. `length` (m) and `weight` (kg) are those of the class, and `largest` and `heaviest` those of the oldest
    class.
    """
    best = spawning_temperature + (adult_temperature - spawning_temperature) * length / largest
    return ufl.as_vector([bell(layer, best, adult_tolerance + weight / heaviest) for layer in temperature])


def breathable_forage(
    oxygen: Expr, forage: Mapping[str, Expr], daylight: Expr, oxygen_slope: Expr, oxygen_threshold: Expr
) -> Expr:
    """Return a vector of each group's forage in kg/m^2, times the share of it that oxygen lets fish reach: Psi_n F_n.

    That share is 1 / (1 + exp(oxygen_slope * (oxygen - oxygen_threshold))) in the group's layer, averaged over day and
    night. The slope is negative. `oxygen` is by layer in ml/l, `forage` by group in kg/m^2, and `daylight` is the
    fraction of the 24 hours that is day.
    """
    sigmoid = [logistic(-oxygen_slope * (layer - oxygen_threshold)) for layer in oxygen]
    return ufl.as_vector(
        [sum(_share(n, z, daylight) * sigmoid[z] for z in range(3)) * forage[n] for n in FORAGE_LAYERS]
    )


def _in_reach(values: Sequence[Expr], thermal_access: Expr, breathable_forage: Expr, daylight: Expr) -> Expr:
    """Return the sum over forage groups of the forage in a class's reach, Theta_n F_n, times the group's `values`.

    The sum over layers is outermost, since only that differs between classes. `values` has a factor for each group, in
    the order of FORAGE_LAYERS. `thermal_access` is by layer, `breathable_forage` by group, and `daylight` is the
    fraction of the 24 hours that is day.
    """
    groups = list(zip(FORAGE_LAYERS, breathable_forage, values, strict=True))
    return sum(
        thermal_access[z] * sum(_share(n, z, daylight) * food * value for n, food, value in groups) for z in range(3)
    )


def accessible_forage(thermal_access: Expr, breathable_forage: Expr, daylight: Expr) -> Expr:
    """Return the forage that a class can reach, in kg/m^2: the sum in equation (A.4).

    Each group's `breathable_forage` (kg/m^2) is weighted by the `thermal_access` (0 to 1, by layer) of the layers in
    which it spends the day and the night. `daylight` is the fraction of the 24 hours that is day.
    """
    return _in_reach([1] * len(FORAGE_LAYERS), thermal_access, breathable_forage, daylight)


def feeding_habitat(accessible_forage: Expr, forage_saturation: Expr, topography: Expr) -> Expr:
    """Return the feeding habitat of adults: I_2 of equation (A.4), held below 1 by a smooth minimum.

    It is topography * x / (1 + x^4)^(1/4), where x = accessible_forage / forage_saturation. Both of those are in
    kg/m^2, and `topography` is a factor from 0 to 1.
    """
    index = accessible_forage * (1 / forage_saturation)
    fourth = (index * index) * (index * index)
    return topography * index / ufl.sqrt(ufl.sqrt(1 + fourth))


def adult_habitat(
    feeding_habitat: Expr,
    larval_food: Expr,
    larval_warmth: Expr,
    lengthening: Expr,
    seasonal_half_saturation: Expr,
    season_trigger: Expr,
    season_steepness: Expr,
) -> Expr:
    """Return the habitat that adults follow, I_SE of (A.7): for spawning while days lengthen fast, or else feeding.

    It is (1 - s) * feeding_habitat + s * larval_warmth * larval_food / (seasonal_half_saturation + larval_food), from 0
    to 1. The switch s is the logistic function of season_steepness * (lengthening - season_trigger), where
    `lengthening` is the change in the length of the day, in hours a day.
    """
    spawning = logistic(season_steepness * (lengthening - season_trigger))
    return (1 - spawning) * feeding_habitat + spawning * larval_warmth * larval_food / (
        seasonal_half_saturation + larval_food
    )


def hunger(
    density: Expr, weight: Expr, forage: Mapping[str, Expr], ration: Expr, competition: Expr, hunger_exponent: Expr
) -> Expr:
    """Return the food requirement index I_FR of (A.8): 0 with plenty of food, and 1 with none.

    It is x / (1 + x), where x = (competition * ration * weight * density / total forage)^hunger_exponent. The groups'
    accessibilities in that equation add up to one, and so do not appear. `density` is the class's fish per m^2 at the
    month's start, `weight` that of one fish in kg, and `forage` is in kg/m^2 by group.
    """
    wanting = (
        competition * ration * weight * density * (1 / (sum(forage.values()) + _TRACE)) + 1e-30
    ) ** hunger_exponent
    return wanting / (1 + wanting)


def adult_current(
    current: Sequence[Expr], thermal_access: Expr, breathable_forage: Expr, accessible_forage: Expr, daylight: Expr
) -> Expr:
    """Return the current that carries adults, in m/s eastward and northward.

    Each forage group has the current of its layers, averaged over day and night. The result is the mean of those,
    weighted by each group's forage in reach, or the top layer's current without forage. The weights come from
    `thermal_access` by layer and `breathable_forage` by group, and add up to `accessible_forage`. `current` has the
    pair (east, north) of each layer, and `daylight` is the fraction of the 24 hours that is day.
    """

    def mean(axis: int) -> Expr:
        """Return the sum over groups of the forage in reach times its current along an axis: 0 is east, 1 north.

        A trace of the top layer's current is added, which is all that remains without forage.
        """
        by_group = [sum(_share(n, z, daylight) * current[z][axis] for z in range(3)) for n in FORAGE_LAYERS]
        return _in_reach(by_group, thermal_access, breathable_forage, daylight) + _TRACE * current[0][axis]

    return ufl.as_vector([mean(axis) / (accessible_forage + _TRACE) for axis in (0, 1)])


def top_speed(length: Expr, largest: Expr, swim_speed: Expr, speed_decline: Expr) -> Expr:
    """Return the highest sustained speed, in m/s: V_max of equation (A.9).

    It is swim_speed * (1 - speed_decline * length / largest) * length, with `swim_speed` in body lengths a second.
    `length` is that of the class and `largest` that of the oldest class, in metres.
    """
    return swim_speed * (1 - speed_decline * length / largest) * length


def taxis(index: Expr, gradient: Callable[[Expr], Expr], top_speed: Expr, taxis_length: Expr) -> Expr:
    """Return the velocity up the slope of `index`, the field of the adults' habitat, in m/s: V_a of (A.9).

    It is `top_speed` (m/s) times `taxis_length` (m) times the eastward and northward slope per metre, which `gradient`
    gives. It is not capped at the top speed.
    """
    return top_speed * taxis_length * gradient(index)


def diffusion(
    index: Expr,
    gradient: Callable[[Expr], Expr],
    top_speed: Expr,
    taxis_length: Expr,
    dispersal_time: Expr,
    diffusion_half_saturation: Expr,
    gradient_damping: Expr,
) -> Expr:
    """Return the adults' eastward and northward diffusion in m^2/s: D_a of (A.10). `index` is their habitat.

    In uniform habitat it is top_speed^2 * dispersal_time / 4 * c / (c + index), where c is `diffusion_half_saturation`.
    Along each axis that is multiplied by 1 - gradient_damping * min(taxis_length * |slope|, 1), where `gradient` gives
    the slope of `index` per metre.
    """
    searching = top_speed**2 * dispersal_time / 4 * diffusion_half_saturation / (diffusion_half_saturation + index)
    pulls = [ufl.min_value(taxis_length * abs(slope), 1) for slope in gradient(index)]
    return ufl.as_vector([searching * (1 - gradient_damping * pull) for pull in pulls])


def recruitment(
    spawners: Expr, spawning_habitat: Expr, larvae_per_adult: Expr, larvae_unit: Expr, crowding: Expr
) -> Expr:
    """Return the new larvae of a month, per m^2: equation (A.11). `spawners` are the mature fish per m^2 at its end.

    It is larvae_unit * larvae_per_adult * spawning_habitat * spawners / (1 + crowding * spawners).
    """
    return larvae_unit * larvae_per_adult * spawners / (1 + crowding * spawners) * spawning_habitat


def seeding(larval_warmth: Expr, larvae_per_adult: Expr, larvae_unit: Expr) -> Expr:
    """Return the larvae per m^2 that are added each month of the climatological start: R Phi(T_0) per km^2.

    That start fills an empty sea without any spawners. R is `larvae_unit` times `larvae_per_adult`, and Phi is
    `larval_warmth`, how well the top layer's temperature suits larvae.
    """
    return larvae_unit * larvae_per_adult * 1e-6 * larval_warmth


def mortality_at_age(
    age: Expr,
    predation_max: Expr,
    predation_decline: Expr,
    senescence_max: Expr,
    senescence_slope: Expr,
    senescence_age: Expr,
) -> Expr:
    """Return the mortality from predation and senescence, per second: M(tau), the sum of (A.12) and (A.13).

    Predation is predation_max * exp(-predation_decline * age). Senescence is senescence_max / (1 + exp(senescence_slope
    * (age - senescence_age))), with a negative slope. `age` is the class's mid age, in seconds.
    """
    return senescence_max * logistic(-senescence_slope * (age - senescence_age)) + predation_max * ufl.exp(
        -predation_decline * age
    )


def natural_mortality(
    by_stage: Callable[[Expr, Expr, Expr], Expr],
    mortality_at_age: Expr,
    spawning_habitat: Expr,
    juvenile_habitat: Expr,
    hunger: Expr,
    mortality_variability: Expr,
) -> Expr:
    """Return mortality per second, higher in poor habitat or hunger: (A.14), (A.15) and the first term of (A.16).

    It is `mortality_at_age` times a factor that `by_stage` chooses. For larvae that is 1 + mortality_variability -
    spawning_habitat, for juveniles the same with `juvenile_habitat`, and for adults 1 + exp(2 hunger - 1). The habitats
    and `hunger` go from 0 to 1.
    """
    young = 1 + mortality_variability
    return mortality_at_age * by_stage(young - spawning_habitat, young - juvenile_habitat, 1 + ufl.exp(2 * hunger - 1))


def graduation(total_mortality: Expr, duration: Expr) -> Expr:
    """Return the share of a class that moves on to the next in a month, which is its oldest month's: equation (7).

    It is s^(n - 1) (1 - s) / (1 - s^n), where s is a month's survival at `total_mortality` (1/s), and n is the class's
    `duration` in months. All of a class of one month moves on.
    """
    loss = total_mortality * (YEAR / 12) + 1e-7  # the sum of the geometric series is 0 / 0 without any
    survival = ufl.exp(-loss)
    through = ufl.exp(-duration * loss)
    return ufl.conditional(ufl.eq(duration, 1), 1, ufl.exp((1 - duration) * loss) * (1 - survival) / (1 - through))
