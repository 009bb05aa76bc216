"""The laws of SEAPODYM 4. `Case.with_law` replaces any of them by its name.

Results are in SI units. Forcing is in the units of its files: `temperature` and `oxygen` (ml/l) by layer,
`current` by layer, `forage` (g/m^2) by group, `production` (mmol/m^2/day), `surface_temperature`, `euphotic_depth` and
`topography`. `layers` is the number that the sea has, and `row_lat` the latitude that SEAPODYM takes for a place.

A law may ask for a class's own `length`, `weight` and `age`, and for the `group_length` and `group_weight` by which it
moves. The results of `adult_habitat`, `passive_drift` and `random_diffusion` are kept at the nodes for the month, as
`index`, `drift` and `roaming`. A parameter whose default here is None is one that a case may leave out.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import ufl

from fe_fish.case.units import DAY, YEAR
from fe_fish.elementwise import logistic
from fe_fish.fem.forms.symbols import Expr
from fe_fish.models.seapodym_4.constants import NAUTICAL_MILE, STEP, share_below_one
from fe_fish.population.age_classes import share_of_time
from fe_fish.population.thermal import bell

type ByStage = Callable[[Expr, Expr, Expr], Expr]  # chooses among the values for larvae, juveniles and adults
type Layers = Mapping[str, tuple[int, int]]  # the depth layer of each forage group, by day and by night

_RADIAN = math.pi / 180


def _clipped(x: Expr, low: float, high: float) -> Expr:
    """Return x, held between `low` and `high`."""
    return ufl.max_value(low, ufl.min_value(x, high))


def felt_temperature(
    temperature: Expr, is_skipjack: bool, surface_temperature: Expr = None, euphotic_depth: Expr = None
) -> Expr:
    """The temperature (degC) that fish feel in each layer, from the top.

    It is `temperature`, except for skipjack in a case with both `surface_temperature` and `euphotic_depth` (m). They
    stay near the surface of a stratified top layer, and so feel that layer as warmer by 4 s e. Here e is the surface's
    excess over the layer, and s is 2 e / euphotic_depth, held between 0 and 0.2.
    """
    if not is_skipjack or surface_temperature is None or euphotic_depth is None:
        return temperature
    top, *deeper = temperature
    excess = surface_temperature - top
    stratification = _clipped(2 * excess / (euphotic_depth + 1e-30), 0, 0.2)
    return ufl.as_vector([top + 4 * stratification * excess, *deeper])


def larval_preference(
    spawning_temperature: Expr, spawning_tolerance: Expr, larval_temperature: Expr = None, larval_tolerance: Expr = None
) -> Expr:
    """The vector of the best temperature for larvae and the width of their range; by default those of spawning.

    It is `larval_temperature` (degC) and `larval_tolerance` (K), or the two of spawning if the case leaves those out.
    """
    if larval_temperature is None:
        return ufl.as_vector([spawning_temperature, spawning_tolerance])
    return ufl.as_vector([larval_temperature, larval_tolerance])


def nursery_temperature(temperature: Expr, surface_temperature: Expr = None) -> Expr:
    """The temperature that larvae feel: at the surface if that is given, and otherwise in the top layer.

    `temperature` is by layer, and all are in degC.
    """
    return temperature[0] if surface_temperature is None else surface_temperature


def larval_food(production: Expr, energy_transfer: Expr, wet_weight: Expr, larval_food_saturation: Expr) -> Expr:
    """How well 30 days of production feed larvae, from 0 to 1. `production` is in mmol of carbon per m^2 and day.

    It is f^2 / (larval_food_saturation + f^2), where the food f = 30 * production * wet_weight * energy_transfer.
    """
    food = production * (STEP / DAY) * wet_weight * energy_transfer
    return food**2 / (larval_food_saturation + food**2 + 1e-100)


def larval_safety(
    forage: Mapping[str, Expr], forage_layers: Layers, daylight: Expr, predator_mean: Expr, predator_spread: Expr
) -> Expr:
    """How well the amount of predators suits larvae, from 0 to 1.

    It is a Gaussian of the logarithm of the predators, with its peak at predator_mean - predator_spread^2 and the
    standard deviation `predator_spread`. So very few predators are bad too.

    The predators are the forage that hunts in the top layer, by day and for two hours of twilight. `forage` is in g/m^2
    by group, `forage_layers` has each group's layers by day and by night, and `daylight` is the fraction of the 24
    hours that is day.
    """
    predators = 1e-9 + sum(
        ((by_day == 0) * daylight + (by_night == 0) / 12) * forage[group]
        for group, (by_day, by_night) in forage_layers.items()
    )
    return bell(ufl.ln(predators), predator_mean - predator_spread**2, predator_spread)


def larval_conditions(larval_food: Expr, larval_safety: Expr, oxygen: Expr) -> Expr:
    """The product of all factors of the spawning habitat but temperature: food, safety and oxygen, each from 0 to 1.

    `oxygen` is by layer in ml/l. Its factor is 1 / (1 + 100^(0.1 - oxygen)), in the second layer from the top.
    """
    return larval_food * larval_safety * logistic(math.log(100) * (oxygen[1] - 0.1))


def spawning_habitat(nursery_temperature: Expr, larval_preference: Expr, larval_conditions: Expr) -> Expr:
    """The habitat of larvae, from 0 to 1.

    It is a Gaussian of `nursery_temperature` (degC), which larvae feel, times `larval_conditions`, the factor for food,
    predators and oxygen. `larval_preference` has the Gaussian's best temperature and its standard deviation.
    """
    return bell(nursery_temperature, *larval_preference) * larval_conditions


def juvenile_habitat(
    felt_temperature: Expr,
    production: Expr,
    larval_preference: Expr,
    spawning_temperature: Expr,
    is_skipjack: bool,
    cannibals: Expr,
    cannibalism_density: Expr = None,
) -> Expr:
    """The habitat of juveniles, from 0 to 1, by the top layer's temperature, production and any cannibalism.

    It is the product of three factors. The first is a Gaussian of the top layer's `felt_temperature`, with the best
    temperature and the width of `larval_preference`, but 1 K wider. For skipjack without cannibalism, its peak is at
    `spawning_temperature` instead. The second is P^2 / (100 + P^2), for the `production` P in mmol of carbon per m^2
    and day. The third is h / (h + cannibals) if the case gives a `cannibalism_density` h, where `cannibals` are the
    adults per m^2 in the top layer at the month's start.
    """
    best, width = larval_preference
    if is_skipjack and cannibalism_density is None:
        best = spawning_temperature
    safety = 1 if cannibalism_density is None else cannibalism_density / (cannibalism_density + cannibals)
    return bell(felt_temperature[0], best, width + 1) * production**2 / (100 + production**2) * safety


def best_temperature(
    relative_length: Expr, spawning_temperature: Expr, adult_temperature: Expr, temperature_exponent: Expr
) -> Expr:
    """The temperature (degC) that adults prefer, which moves from the spawning to the adult one with length.

    It is spawning_temperature + (adult_temperature - spawning_temperature) * relative_length^temperature_exponent.
    `relative_length` is the length of their group, the age classes that move alike, over that of the oldest class.
    """
    return spawning_temperature + (adult_temperature - spawning_temperature) * relative_length**temperature_exponent


def _plateau(layers: Expr, coldest: Expr, warmest: Expr, cold_edge: Expr, warm_edge: Expr, edge_power: Expr) -> Expr:
    """Return, for the temperature of each of the `layers`, a curve with a peak of 1 that is nearly flat at the top.

    The top reaches from `coldest` to `warmest` (degC), a width w. The curve is the product of two logistic edges, to
    the power 1 + edge_power * w. Their slopes per kelvin are -ln(0.05 + cold_edge * w) and -ln(0.05 + warm_edge * w),
    so larger values of those two soften the edges.
    """
    width = warmest - coldest
    cold_slope, warm_slope = (ufl.ln(0.05 + edge * width) for edge in (cold_edge, warm_edge))

    def log_of_fall(t: Expr) -> Expr:
        """Return minus the logarithm of the product of the two logistic edges, at the temperature `t`."""
        return ufl.ln((1 + ufl.exp(cold_slope * (t - coldest))) * (1 + ufl.exp(warm_slope * (warmest - t))))

    peak = (ufl.ln(warm_slope / cold_slope) + cold_slope * coldest + warm_slope * warmest) / (cold_slope + warm_slope)
    return ufl.as_vector([ufl.exp((1 + edge_power * width) * (log_of_fall(peak) - log_of_fall(t))) for t in layers])


def thermal_access(
    felt_temperature: Expr,
    best_temperature: Expr,
    spawning_temperature: Expr,
    spawning_tolerance: Expr,
    group_weight: Expr,
    heaviest: Expr,
    surface_temperature: Expr = None,
    adult_tolerance: Expr = None,
    cold_edge: Expr = None,
    warm_edge: Expr = None,
    edge_power: Expr = None,
) -> Expr:
    """How well each layer's temperature suits a group of age classes that move alike, from 0 to 1.

    `felt_temperature` is by layer, in degC. With `adult_tolerance`, the result is a Gaussian about `best_temperature`.
    Its width goes linearly from `spawning_tolerance` to `adult_tolerance` as `group_weight` goes from zero to
    `heaviest`, the weight of the oldest class. The first width is 1 K more if the case has a `surface_temperature`,
    whose value is not used.

    Otherwise it is a plateau from `best_temperature` up to `spawning_temperature`. `cold_edge` and `warm_edge` soften
    its two edges, and `edge_power` steepens both, as `_plateau` says.
    """
    if adult_tolerance is None:
        return _plateau(felt_temperature, best_temperature, spawning_temperature, cold_edge, warm_edge, edge_power)
    of_the_smallest = spawning_tolerance + (0 if surface_temperature is None else 1)
    width = of_the_smallest + (adult_tolerance - of_the_smallest) * group_weight / heaviest
    return ufl.as_vector([bell(layer, best_temperature, width) for layer in felt_temperature])


def accessibility(thermal_access: Expr, oxygen: Expr, oxygen_base: Expr, oxygen_threshold: Expr) -> Expr:
    """How far a class can reach into each layer, from 1e-4 to about 1, given the layer's temperature and oxygen.

    It is thermal_access / (1 + oxygen_base^(oxygen - oxygen_threshold)) + 1e-4, so more oxygen is better for a base
    below one. `thermal_access` (0 to 1) and `oxygen` (ml/l) are by layer.
    """
    breathable = [logistic(ufl.ln(oxygen_base) * (oxygen_threshold - layer)) for layer in oxygen]
    return ufl.as_vector([warmth * air + 1e-4 for warmth, air in zip(thermal_access, breathable, strict=True)])


def _by_layer(amounts: Mapping[str, Expr], forage_layers: Layers, daylight: Expr, count: int) -> list[Expr]:
    """Return the sum of the forage groups' `amounts` in each of `count` layers, averaged over day and night.

    `forage_layers` has each group's layers by day and by night, and `daylight` is the fraction of the 24 hours that is
    day.
    """
    return [
        sum(share_of_time(forage_layers[group], layer, daylight) * amount for group, amount in amounts.items())
        for layer in range(count)
    ]


def time_in_layers(accessibility: Expr, forage: Mapping[str, Expr], forage_layers: Layers, daylight: Expr) -> Expr:
    """The fraction of its time that a class spends in each layer, in proportion to the forage that it can reach there.

    `accessibility` is by layer, `forage` in g/m^2 by forage group, `forage_layers` has each group's layers by day and
    by night, and `daylight` is the fraction of the 24 hours that is day.
    """
    in_layers = _by_layer(forage, forage_layers, daylight, len(accessibility))
    in_reach = [access * amount for access, amount in zip(accessibility, in_layers, strict=True)]
    return ufl.as_vector(in_reach) * (1 / sum(in_reach))


def feeding_habitat(
    accessibility: Expr,
    forage: Mapping[str, Expr],
    forage_layers: Layers,
    preference: Mapping[str, Expr],
    daylight: Expr,
    layers: Expr,
    topography: Expr,
) -> Expr:
    """The habitat for feeding, from 0 to 1: the forage in reach, smoothly capped at 1.

    The forage in reach is the sum over groups of `preference` times `forage` (g/m^2), each weighted by the
    `accessibility` of its `forage_layers` by day and by night. `daylight` is the fraction of the 24 hours that is day.
    A group does not count if its layer by day is below the number of `layers` that the sea has there. The capped sum is
    multiplied by `topography`, a factor from 0 to 1.
    """
    food = {
        group: ufl.conditional(ufl.gt(layers, by_day + 0.5), preference[group] * forage[group], 0)
        for group, (by_day, _) in forage_layers.items()
    }
    in_layers = _by_layer(food, forage_layers, daylight, len(accessibility))
    in_reach = sum(access * amount for access, amount in zip(accessibility, in_layers, strict=True))
    return topography * in_reach * share_below_one(in_reach)


def _day_over_night(lat: Expr, day: Expr) -> Expr:
    """Return the length of the day over that of the night, at a latitude in degrees and on a day of the year."""
    declination = ufl.asin(math.sin(23.5 * _RADIAN) * ufl.sin(2 * math.pi * (day - 80) / 365.25))
    return math.pi / ufl.acos(_clipped(ufl.tan(lat * _RADIAN) * ufl.tan(declination), -1 + 1e-12, 1 - 1e-12)) - 1


def spawning_season(row_lat: Expr, day: Expr, season_peak: Expr = None, season_start: Expr = None) -> Expr:
    """A smooth switch that goes from 0 to 1 where days are long enough to spawn; always 0 without `season_peak`.

    It is one half where the ratio of day to night equals `season_start`. That ratio is taken at the latitude `row_lat`
    (degrees), for the `day` of the year shifted so that the northern summer solstice falls on the day `season_peak`.
    """
    if season_peak is None:
        return 0.0
    return logistic(50 * (_day_over_night(row_lat, day + 170 - season_peak) - season_start))


def spawner_tolerance(larval_preference: Expr, relative_length: Expr, day: Expr) -> Expr:
    """The width (K) of the range of temperature that spawners seek, which approaches the larvae's twice a year.

    It is w * (n + 9 (1 - n) relative_length). Here w is the larvae's width, the second entry of `larval_preference`,
    and `relative_length` is the spawners' length over that of the oldest class. The weight n follows the `day` of the
    year: it peaks at 0.77 some 53 days before each solstice, and is 0 as long before each equinox.
    """
    longest = ufl.max_value(*(_day_over_night(lat, day + 53) for lat in (58.5, -58.5)))
    narrowing = ufl.max_value(0, (longest - 1.0525) / 2.5475)
    return larval_preference[1] * (narrowing + (1 - narrowing) * 9 * relative_length)


def adult_habitat(
    feeding_habitat: Expr,
    spawning_season: Expr,
    nursery_temperature: Expr,
    larval_preference: Expr,
    spawner_tolerance: Expr,
    larval_conditions: Expr,
    group_spawns: Expr,
    topography: Expr,
    season_peak: Expr = None,
) -> Expr:
    """The habitat that adults follow, from 0 to 1: that for feeding, or for mature groups in season that for larvae.

    It is `feeding_habitat` in a case without `season_peak`, and for a group (the age classes that move alike) whose
    `group_spawns` is 0. For a mature group it is topography * (s H + (1 - s) feeding_habitat), where s is
    `spawning_season`, and both that and `topography` go from 0 to 1.

    H is a Gaussian of `nursery_temperature` about the best temperature of `larval_preference`, with the width
    `spawner_tolerance`, times `larval_conditions`, the larvae's factor for food, predators and oxygen.
    """
    if season_peak is None:
        return feeding_habitat
    for_spawning = bell(nursery_temperature, larval_preference[0], spawner_tolerance) * larval_conditions
    of_mature = topography * (spawning_season * for_spawning + (1 - spawning_season) * feeding_habitat)
    return ufl.conditional(ufl.eq(group_spawns, 1), of_mature, feeding_habitat)


def flat_current(current: Sequence[tuple[Expr, Expr]], layers: Expr, row_lat: Expr) -> Expr:
    """The current (layer, axis) in m/s on the flat map, whose degrees of longitude have one length everywhere.

    `current` has each layer's true (east, north). The eastward part is divided by the cosine of `row_lat`, the latitude
    in degrees. The result is zero below the number of `layers` that the sea has there.
    """
    by_layer = []
    for layer, (east, north) in enumerate(current):
        is_there = ufl.conditional(ufl.gt(layers, layer + 0.5), 1, 0)
        by_layer.append([is_there * east / ufl.cos(row_lat * _RADIAN), is_there * north])
    return ufl.as_matrix(by_layer)


def adult_current(flat_current: Expr, time_in_layers: Expr, vertical_movement: bool) -> Expr:
    """The current (m/s) that adults meet: the mean over the layers in which they feed, or else the top layer's.

    The mean is taken if `vertical_movement` is set. `flat_current` is (layer, axis), and `time_in_layers` has the
    weights.
    """
    return ufl.dot(time_in_layers, flat_current) if vertical_movement else flat_current[0, :]


def miles_a_day(adult_current: Expr) -> Expr:
    """The speed of the current that adults meet, in nautical miles a day."""
    return ufl.sqrt(adult_current[0] ** 2 + adult_current[1] ** 2 + 1e-30) * (DAY / NAUTICAL_MILE)


def passive_drift(
    by_stage: ByStage,
    flat_current: Expr,
    adult_current: Expr,
    miles_a_day: Expr,
    relative_length: Expr,
    current_resistance: Expr,
) -> Expr:
    """The velocity (m/s) with which currents carry a class. Large fish resist most of a weak current.

    It is a vector, east and north. Larvae and juveniles, whom `by_stage` tells from adults, drift with the top layer of
    `flat_current` (layer, axis). Adults have `adult_current` times 1 - current_resistance * relative_length / (1 +
    0.015 miles_a_day). `relative_length` is length over that of the oldest class, and `miles_a_day` the speed of
    `adult_current` in nautical miles a day.
    """
    share = 1 - current_resistance * relative_length / (1 + 0.015 * miles_a_day)
    top = flat_current[0, :]
    return ufl.as_vector([by_stage(top[axis], top[axis], share * adult_current[axis]) for axis in (0, 1)])


def random_diffusion(
    by_stage: ByStage,
    adult_habitat: Expr,
    spawning_season: Expr,
    miles_a_day: Expr,
    group_length: Expr,
    relative_length: Expr,
    diffusion_factor: Expr,
    staying: Expr,
    larval_diffusion: Expr,
    vertical_movement: bool,
) -> Expr:
    """The diffusion (m^2/s) of a class, as one number for both axes, before the habitat's slope reduces it.

    Larvae and juveniles, whom `by_stage` tells from adults, have `larval_diffusion`. Adults have diffusion_factor * v^2
    * (1 day) / 4, where the speed v is (1.25 - 0.25 relative_length) times `group_length` a second. `group_length` (m)
    is the length of the youngest class with which they move, and `relative_length` is that over the oldest class's.

    Three factors lower the adults' diffusion. Good habitat gives 1 - staying * adult_habitat^3, and the season of
    spawning gives 1 - 0.1 spawning_season, for immature adults too. Both of those inputs go from 0 to 1. Only with
    `vertical_movement`, the current gives 1 / (1 + 0.06 miles_a_day), for its speed in nautical miles a day.
    """
    speed = (1.25 - 0.25 * relative_length) * group_length  # about a body length a second
    searching = diffusion_factor * speed**2 * (DAY / 4) * (1 - staying * adult_habitat**2 * adult_habitat)
    searching *= 1 - 0.1 * spawning_season
    if vertical_movement:
        searching /= 1 + 0.06 * miles_a_day
    return by_stage(larval_diffusion, larval_diffusion, searching)


def habitat_change(habitat_slope: Expr, cell_size: Expr, is_adult: Expr, has_all_layers: Expr) -> Expr:
    """The change of habitat eastward and northward across `cell_size`, held between -1 and 1.

    It is zero for fish that are not adult, and where the sea lacks a layer. `habitat_slope` is per metre, and
    `is_adult` and `has_all_layers` are 1 or 0.
    """
    return ufl.as_vector([is_adult * has_all_layers * _clipped(cell_size * slope, -1, 1) for slope in habitat_slope])


def taxis(
    habitat_change: Expr, group_length: Expr, swim_speed: Expr, speed_exponent: Expr, cell_size: Expr, most_cells: Expr
) -> Expr:
    """The velocity (m/s) of swimming towards better habitat, smoothly capped at `most_cells` cells in 30 days.

    Along each axis it is swim_speed * group_length^speed_exponent * habitat_change, before the cap. `habitat_change` is
    the change of habitat, from -1 to 1, eastward and northward across a cell of side `cell_size` (m). `group_length`
    (m) is the length of the youngest class with which this one moves.
    """
    speed = swim_speed * group_length**speed_exponent
    over_the_most = speed * STEP / (most_cells * cell_size)
    return ufl.as_vector([speed * each * share_below_one(over_the_most * abs(each)) for each in habitat_change])


def flat_velocity(drift: Expr, taxis: Expr, row_lat: Expr) -> Expr:
    """The sum of `drift` and `taxis` (m/s), on the flat map, whose degrees of longitude have one length everywhere.

    `drift` is on that map already. The eastward taxis is divided by the cosine of `row_lat`, the latitude in degrees.
    """
    return drift + ufl.as_vector([taxis[0] / ufl.cos(row_lat * _RADIAN), taxis[1]])


def flat_diffusion(roaming: Expr, habitat_change: Expr, row_lat: Expr) -> Expr:
    """The diffusion (m^2/s) along each axis of the flat map, which all but stops where taxis is strongest.

    It is roaming * (1 - 0.99 |habitat_change|), where `roaming` is the result of `random_diffusion`, and each component
    of `habitat_change` is from -1 to 1. The eastward diffusion is also divided by the cosine of `row_lat`, the latitude
    in degrees.
    """
    east, north = (roaming * (1 - 0.99 * abs(each)) for each in habitat_change)
    return ufl.as_vector([east / ufl.cos(row_lat * _RADIAN), north])


def mortality_at_age(
    age: Expr, predation_max: Expr, predation_decline: Expr, senescence: Expr, senescence_exponent: Expr
) -> Expr:
    """The mortality (1/s) from predation and senescence, where the habitat is one half.

    In 30 days it is predation_max * exp(-predation_decline * m) + senescence * m^senescence_exponent. Here m is the
    class's mid age in months, which `age` gives in seconds.
    """
    months = age / (YEAR / 12)
    return (predation_max * ufl.exp(-predation_decline * months) + senescence * months**senescence_exponent) / STEP


def natural_mortality(
    by_stage: ByStage,
    mortality_at_age: Expr,
    age: Expr,
    mortality_variability: Expr,
    spawning_habitat: Expr,
    juvenile_habitat: Expr,
    adult_habitat: Expr,
) -> Expr:
    """The natural mortality (1/s). It is higher in poor habitat, and most so for the young.

    It is mortality_at_age * f^(1 - 2 habitat), where f = 1 + mortality_variability + 1 / (age in months + 2.5).
    `by_stage` chooses the habitat, from 0 to 1: `spawning_habitat` for larvae, and the other two for juveniles and
    adults. `age` is in seconds.
    """
    factor = 1 + mortality_variability + 1 / (age / (YEAR / 12) + 2.5)  # in a habitat of zero
    habitat = by_stage(spawning_habitat, juvenile_habitat, adult_habitat)
    return mortality_at_age * ufl.exp(ufl.ln(factor) * (1 - 2 * habitat))


def recruitment(spawners: Expr, spawning_habitat: Expr, larvae_per_adult: Expr, crowding: Expr) -> Expr:
    """The new larvae of a month, per m^2. `spawners` are the mature fish per m^2 at its end.

    It is 1000 * larvae_per_adult * spawning_habitat * spawners / (1 + crowding * spawners).
    """
    return 1000 * larvae_per_adult * spawning_habitat * spawners / (1 + crowding * spawners)
