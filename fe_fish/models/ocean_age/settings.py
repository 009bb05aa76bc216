"""The case file of the ocean-age model. Defaults are those of the paper's Tables 1 and 2 (E3), where it has them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import field_validator

from fe_fish.arrays import Array
from fe_fish.case import limits
from fe_fish.case.age_classes import AgeClasses, AgedOcean, Initial
from fe_fish.case.base_settings import Declared
from fe_fish.case.coefficients import Coefficient, Written, coefficients_in
from fe_fish.case.declare import Table, count, entry, quantity
from fe_fish.case.numerics import SpinUp, Time
from fe_fish.case.tables import AMOUNT, CURRENT_EAST, CURRENT_NORTH, TEMPERATURE, Expected, Fields, Source
from fe_fish.case.thermal import ThermalSurvival
from fe_fish.case.units import OXYGEN, PRODUCTION, WET_WEIGHT, YEAR

# Each forage group's layer by day and by night, counted from the top.
FORAGE_LAYERS = {"epi": (0, 0), "meso": (1, 1), "mmeso": (1, 0), "bathy": (2, 2), "mbathy": (2, 1), "hmbathy": (2, 0)}


class Parameters(Table):
    """The table `[parameters]` of the ocean-age model."""

    coefficient_keys = ("mortality_at_age",)

    spawning_temperature: float = quantity(
        "30.47 degC", "degC", "best temperature for larvae and juveniles", "T0*", usual=limits.SEA_TEMPERATURE
    )
    spawning_tolerance: float = quantity(
        "3.5 K", "K", "width of the temperature range of larvae and juveniles", "sigma_0", above=0
    )
    larval_half_saturation: float = quantity(
        0.1, "1", "ratio of larval food to predators that halves the larvae's habitat", "alpha", above=0
    )
    seasonal_half_saturation: float = quantity(
        3.67,
        "1",
        "ratio of larval food to predators that halves the habitat of adults seeking to spawn",
        "alpha_0",
        above=0,
    )
    adult_temperature: float = quantity(
        "26 degC", "degC", "best temperature for the largest fish", "TK*", usual=limits.SEA_TEMPERATURE
    )
    adult_tolerance: float = quantity(
        "1.62 K", "K", "width of the temperature range of the smallest adults", "sigma_T", above=0
    )
    oxygen_slope: float = quantity(
        -8,
        "1",
        "steepness of the response to oxygen, per ml/l; negative, so that more oxygen is better",
        "gamma",
        at_most=0,
        implied="l/ml",
    )
    oxygen_threshold: float = quantity(
        3.86,
        "1",
        "oxygen, in ml/l, at which half the forage is in reach",
        "O^",
        at_least=0,
        implied=OXYGEN,
        usual=(0.01, 15),
    )
    diffusion_half_saturation: float = quantity(0.4, "1", "habitat index that halves diffusion", "c", above=0)
    swim_speed: float = quantity(
        "1.3 / s", "1/s", "highest sustained speed, in body lengths", "V_m", at_least=0, usual=(0, 100)
    )
    larvae_per_adult: float = quantity(
        0.5, "1", "larvae per adult and month at low density, in `larvae_unit`", "R", at_least=0
    )
    crowding: float = quantity(
        "1.5 km^2", "m^2", "inverse of the adult density that halves the larvae per adult", "b", at_least=0
    )
    predation_max: float = quantity(
        "0.5 / month", "1/s", "predation mortality of the youngest fish", "m_P", at_least=0, usual=limits.RATE
    )
    predation_decline: float = quantity(
        "0.296 / month", "1/s", "rate at which predation mortality falls with age", "beta_P", at_least=0
    )
    senescence_max: float = quantity(
        "0.5 / month", "1/s", "senescence mortality of very old fish", "m_S", at_least=0, usual=limits.RATE
    )
    senescence_slope: float = quantity(
        "-0.044 / month", "1/s", "steepness of senescence with age; negative, so that it rises", "beta_S", at_most=0
    )
    senescence_age: float = quantity(
        "31.29 month",
        "s",
        "age at which senescence is half of `senescence_max`",
        "A",
        at_least=0,
        usual=limits.FISH_AGE,
    )
    mortality_variability: float = quantity(
        0.5,
        "1",
        "mortality of larvae and juveniles in ideal habitat, as a factor on that at their age",
        "epsilon",
        at_least=0,
    )
    # The paper leaves the rest open, or gives them in its text.
    larvae_unit: float = quantity(1000, "1", "larvae in a unit of `larvae_per_adult`", above=0)
    energy_transfer: float = quantity(
        0.00316, "1", "share of primary production that becomes larval food", "E", at_least=0
    )
    wet_weight: float = quantity("0.0948 g / mmol", "kg/mol", "wet weight of plankton per amount of carbon", at_least=0)
    cannibalism_density: float = quantity(
        "0.0035 / m^2", "1/m^2", "density of adults that halves the juveniles' habitat", "h", above=0
    )
    forage_saturation: float = quantity("1 g / m^2", "kg/m^2", "forage in reach that makes a habitat of 1", above=0)
    season_trigger: float = quantity(0.035, "1", "lengthening of days, in hours a day, that starts spawning", "G")
    season_steepness: float = quantity(
        1000, "1", "steepness of the switch to spawning, per hour a day", "kappa", at_least=0
    )
    ration: float = quantity(0.06, "1", "share of its weight that a fish eats in a day", "r", at_least=0)
    competition: float = quantity(40, "1", "days of rations that the forage must hold", "psi", at_least=0)
    hunger_exponent: float = quantity(1, "1", "exponent of the food requirement index", "nu", above=0)
    speed_decline: float = quantity(
        0.1, "1", "share by which the largest fish are slower, in body lengths", "eta", at_least=0, at_most=1
    )
    taxis_length: float = quantity(
        "120 nmi", "m", "distance over which a change of 1 in the habitat gives full speed", above=0
    )
    dispersal_time: float = quantity(
        "1 day", "s", "time scale of diffusion, which is at most speed^2 * this / 4", "t", at_least=0
    )
    gradient_damping: float = quantity(
        0.99, "1", "share of diffusion that taxis at full speed removes", "rho", at_least=0, at_most=1
    )
    larval_diffusion: float = quantity(
        "10 nmi^2 / month", "m^2/s", "diffusion of larvae and juveniles", "delta", at_least=0, usual=limits.DIFFUSION
    )
    mortality_at_age: Written | None = quantity(
        None,
        "1/s",
        "natural mortality as a curve or a table, in place of predation and senescence",
        at_least=0,
        usual=limits.RATE,
    )


class Ages(AgeClasses):
    """The table `[ages]` of the ocean-age model, whose defaults are for skipjack."""

    months: tuple[int, ...] = entry(
        (1,) * 3 + (3,) * 16, "the duration of each class in months, larvae first", min_length=3
    )
    juveniles: int = count(3, "number of first classes, larvae included, that drift and are not fished")
    mature: float = quantity(
        "11 month", "s", "classes whose mid age is beyond this spawn", at_least=0, usual=limits.FISH_AGE
    )
    lengths: tuple[float, ...] | None = quantity(
        None, "m", "the length of each class; by default skipjack's at its age", above=0, usual=limits.FISH_LENGTH
    )
    weights: tuple[float, ...] | None = quantity(
        None, "kg", "the weight of each class; by default skipjack's at its length", above=0, usual=limits.FISH_WEIGHT
    )
    maturity: tuple[float, ...] | None = quantity(
        None, "1", "the share of each class that spawns, in place of `mature`", at_least=0, at_most=1
    )
    plus_group: bool = entry(False, "the last class keeps its fish, where the paper's lets them go")

    @property
    def keeps_oldest(self) -> bool:
        return self.plus_group

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        return ((name, "ages.maturity takes its place") for name in self.changed("mature") if self.maturity)

    def class_maturity(self) -> Array:
        """Return the share of each class that spawns: `maturity`, or else 1 for adults beyond the age `mature`."""
        is_adult = np.arange(len(self.months)) >= self.juveniles
        return np.array(self.maturity or is_adult & (self.mid_ages() * YEAR / 12 > self.mature), float)

    def class_lengths(self) -> Array:
        """Return each class's length in metres: by default from a curve through SEAPODYM's lengths of skipjack."""
        ages = self.mid_ages()
        young = np.interp(ages, [0.5, 1.5, 2.5, 3.5, 4.5], [0.03, 0.045, 0.0752, 0.1165, 0.1691])
        return np.array(self.lengths or np.where(ages < 4.5, young, 0.9204 * (1 - np.exp(-0.0677 * (ages - 1.5)))))

    def class_weights(self) -> Array:
        """Return each class's weight in kg: by default that of a skipjack of its length."""
        return np.array(self.weights or 8.63e-6 * (100 * self.class_lengths()) ** 3.218)


type Layers = tuple[Source, Source, Source]


class Forcing(Fields):
    """The table `[forcing]` of the ocean-age model."""

    temperature: Layers = entry(..., "temperature of each of the three layers, from the top")
    oxygen: Layers = entry(..., "oxygen of each of the three layers, by volume, moles or weight")
    current_east: Layers = entry(("0 m/s",) * 3, "eastward current of each of the three layers")
    current_north: Layers = entry(("0 m/s",) * 3, "northward current of each of the three layers")
    production: Source = entry(..., "primary production, such as mmol of carbon per m^2 and day")
    forage: dict[str, Source] = entry(..., f"wet weight per area of the groups {', '.join(FORAGE_LAYERS)}")
    topography: Source = entry(1, "a factor from 0 to 1 on the adults' habitat")

    @field_validator("forage")
    @classmethod
    def _six_groups(cls, forage: dict[str, Any]) -> dict[str, Any]:
        """Refuse forage that does not have exactly the groups of FORAGE_LAYERS."""
        if forage.keys() != FORAGE_LAYERS.keys():
            raise ValueError(f"give just these groups: {', '.join(FORAGE_LAYERS)}")
        return forage


class AgeTime(Time):
    """The table `[time]` of the ocean-age model, which has a longer default step."""

    step: float = quantity("10 day", "s", "time step, adjusted so that a whole number fill each month", at_least=1)


class OceanAge(AgedOcean):
    """The case file of the ocean-age model."""

    ages: Ages = entry({}, "the age classes")
    time: AgeTime = entry({}, "the period of output")
    spin_up: SpinUp = entry({"years": 2}, "the years on the actual forcing that follow the climatological start")
    forcing: Forcing = entry(..., "the environment; a month's mean holds for the whole month")
    initial: Initial = entry({}, "a state to start from, in place of the climatological start")
    parameters: Parameters = entry({}, "the biology")
    thermal: ThermalSurvival | None = entry(None, "further effects of the top layer's temperature")

    def coefficients(self) -> dict[str, Coefficient]:
        """Return `mortality_at_age` under that name if it is given as a curve or a table, and otherwise {}."""
        return coefficients_in(self.parameters)

    def superseded_parameters(self) -> dict[str, str]:
        replaced = {}
        if self.parameters.mortality_at_age is not None:
            keys = (key for key in Parameters.model_fields if key.startswith(("predation_", "senescence_")))
            replaced = dict.fromkeys(keys, "parameters.mortality_at_age")
        return replaced | {"crowding": "[recruitment]"} if self.recruitment else replaced

    def all_parameters(self) -> Declared:
        """Return the value and measure of each estimable parameter, by name.

        They are the plain quantities in `[parameters]`, by key, and those of `[thermal]` and of
        `FishedSettings.all_parameters`.
        """
        thermal = self.thermal.parameters() if self.thermal else {}
        return self.parameters.quantities() | thermal | super().all_parameters()

    def fields(self) -> dict[str, tuple[Any, Expected]]:
        """Return each forcing field's source and its expected unit and range, by name.

        A layered field has one for each layer, such as "temperature.0" for the top, and forage one for each group, such
        as "forage.epi". The others are "production", "topography" and any that the user has added.
        """
        forcing = self.forcing
        layered = {"temperature": TEMPERATURE, "oxygen": Expected(OXYGEN, 0, 15, usual_peak=(0.02, 15))}
        layered |= {"current_east": CURRENT_EAST, "current_north": CURRENT_NORTH}
        fields = {f"{name}.{z}": (getattr(forcing, name)[z], kind) for name, kind in layered.items() for z in range(3)}
        fields |= {
            f"forage.{group}": (source, Expected(WET_WEIGHT, usual_peak=(1e-3, 1e4)))
            for group, source in forcing.forage.items()
        }
        production = Expected(PRODUCTION, usual_peak=(0.1, 1e4))
        return (
            fields
            | {"production": (forcing.production, production), "topography": (forcing.topography, AMOUNT)}
            | forcing.further()
        )
