"""The case file of the ocean-size model. The defaults are those of the paper's Tables 1 to 4 and section 6.1."""

from typing import Any, Literal, Self

from pydantic import ValidationInfo, field_validator, model_validator

from fe_fish.case import limits
from fe_fish.case.base_settings import Declared
from fe_fish.case.coefficients import Coefficient, Written, coefficients_in
from fe_fish.case.declare import Table, entry, quantity
from fe_fish.case.males import MALES, Males
from fe_fish.case.ocean_settings import Boundary, boundary_entry
from fe_fish.case.samples import FEMALE, MALE
from fe_fish.case.sized_ocean import SizedOcean
from fe_fish.case.tables import AMOUNT, CURRENT_EAST, CURRENT_NORTH, TEMPERATURE, Expected, Fields, Source
from fe_fish.errors import InputError

_KEYS_REPLACED_BY = {  # the paper's parameters that go unused if a case gives a curve or a table under each key
    "growth": ["growth_decline"],
    "dispersion": ["dispersion_base", "dispersion_growth"],
    "weight": ["weight_coefficient", "weight_exponent"],
    "maturity": ["maturity_length", "fecundity_max", "fecundity_slope"],
}
_PAPER_MOVEMENT_KEYS = "diffusion_min", "diffusion_max", "swim_speed", "gradient_half_saturation"
_WALK_KEYS = "immature_diffusion", "mature_diffusion", "habitat_map"


class Parameters(Table):
    """The table `[parameters]` of the ocean-size model."""

    coefficient_keys = "growth", "dispersion", "natural_mortality", "weight", "maturity", "age"

    temperature_slope: float = quantity(
        "0.35 / K", "1/K", "steepness of the rise of habitat with temperature", "alpha_T"
    )
    temperature_threshold: float = quantity(
        "20 degC",
        "degC",
        "temperature at which its factor in the habitat is one half",
        "T_0",
        usual=limits.SEA_TEMPERATURE,
    )
    temperature_exponent: float = quantity(1, "1", "power of the temperature factor in the habitat", "p_T", at_least=0)
    forage_half_saturation: float = quantity(
        1000,
        "1",
        "forage at which its factor in the habitat is one half, in the forage field's unit",
        "K_Food",
        above=0,
    )
    forage_exponent: float = quantity(1, "1", "power of the forage factor in the habitat", "p_Food", at_least=0)
    diffusion_min: float = quantity(
        "1e4 m^2/s", "m^2/s", "diffusion in ideal habitat", "D_min", at_least=0, usual=limits.DIFFUSION
    )
    diffusion_max: float = quantity(
        "1e5 m^2/s", "m^2/s", "diffusion in the worst habitat", "D_max", at_least=0, usual=limits.DIFFUSION
    )
    swim_speed: float = quantity(
        "10 m/s", "m/s", "scale of directed swimming", "u_hsi0", at_least=0, usual=limits.SWIMMING_SPEED
    )
    gradient_half_saturation: float = quantity(
        "2.5e-7 / m", "1/m", "slope of the habitat at which directed swimming has half its top speed", "k_hsi", above=0
    )
    growth_rate: float = quantity(
        "3.858e-9 m/s", "m/s", "growth of the smallest fish", "gamma_1", above=0, usual=limits.GROWTH
    )
    growth_decline: float = quantity(
        "3.858e-9 m/s", "m/s", "fall of growth over the size range", "gamma_2", at_least=0, usual=(0, limits.GROWTH[1])
    )
    dispersion_base: float = quantity(
        "3.215e-12 m^2/s",
        "m^2/s",
        "dispersion in length of fish that do not grow",
        "d_1",
        at_least=0,
        usual=limits.SIZE_DISPERSION,
    )
    dispersion_growth: float = quantity(
        "3.215e-12 m^2/s", "m^2/s", "further dispersion in length of fish that grow at `growth_rate`", "d_2"
    )
    fecundity_max: float = quantity(0.5, "1", "share of a large fish's weight that spawns", "b_f", at_least=0)
    fecundity_slope: float = quantity("1 / m", "1/m", "rise of fecundity with length", "a_f")
    maturity_length: float = quantity(
        "50 cm", "m", "length from which fish spawn", "s_mat", above=0, usual=limits.FISH_LENGTH
    )
    weight_coefficient: float = quantity(
        "4.82e-6 kg", "kg", "weight of a fish of 1 cm", "a_w", above=0, usual=(1e-9, 1e-3)
    )
    weight_exponent: float = quantity(3.36, "1", "power of length in weight", "b_w", above=0, usual=(1, 6))
    recruitment_max: float = quantity(
        "0.35e-9 / m^3 / s", "1/m^3/s", "most recruits per area, length and time", "b_0", at_least=0
    )
    spawning_half_saturation: float = quantity(
        "0.5e-4 kg / m^2", "kg/m^2", "spawning output that gives half the most recruits", "k_B", above=0
    )
    recruit_length: float = quantity(
        "50 cm", "m", "largest length of recruits", "s_r", above=0, usual=limits.FISH_LENGTH
    )
    natural_mortality: Written = quantity(
        "4.2438e-8 / s",
        "1/s",
        "natural mortality at `mortality_length`; or a curve or a table",
        "m",
        at_least=0,
        usual=limits.RATE,
    )
    mortality_exponent: float = quantity(0, "1", "natural mortality goes as length to this power; -1 is Lorenzen's")
    mortality_length: float = quantity(
        "50 cm", "m", "length for which `natural_mortality` is given", above=0, usual=limits.FISH_LENGTH
    )
    drift_east: float | None = quantity(
        None, "m/s", "eastward velocity that is added to the current and the swimming, to be fitted"
    )
    drift_north: float | None = quantity(
        None, "m/s", "northward velocity that is added to the current and the swimming, to be fitted"
    )
    immature_diffusion: float | None = quantity(
        None, "m^2/s", "biased walk: diffusion of immature fish", at_least=0, usual=limits.DIFFUSION
    )
    mature_diffusion: float | None = quantity(
        None, "m^2/s", "biased walk: diffusion of mature fish", at_least=0, usual=(0, limits.DIFFUSION[1])
    )
    habitat_map: float | None = quantity(
        None, "1", "biased walk: a factor on the habitat that fish seek, which can vary by place", above=0
    )
    growth: Written | None = quantity(
        None,
        "m/s",
        "growth in length as a curve or a table, in place of the paper's law",
        usual=(-limits.GROWTH[1], limits.GROWTH[1]),
    )
    dispersion: Written | None = quantity(
        None,
        "m^2/s",
        "dispersion in length as a curve or a table, in place of the paper's law",
        at_least=0,
        usual=limits.SIZE_DISPERSION,
    )
    weight: Written | None = quantity(
        None,
        "kg",
        "weight of one fish as a curve or a table, in place of the paper's law",
        at_least=0,
        usual=limits.FISH_WEIGHT,
    )
    maturity: Written | None = quantity(
        None, "1", "share of mature fish as a curve or a table; all their weight then spawns", at_least=0, at_most=1
    )
    age: Written | None = quantity(
        None, "s", "a curve or a table of the mean age at length, for selectivities by age", at_least=0
    )


class Forcing(Fields):
    """The table `[forcing]` of the ocean-size model."""

    temperature: Source = entry(..., "sea temperature: a field, or a quantity")
    forage: Source = entry(..., "food, in any unit: a field, or a number")
    current_east: Source = entry("0 m/s", "eastward current")
    current_north: Source = entry("0 m/s", "northward current")


class OceanSize(SizedOcean):
    """The case file of the ocean-size model."""

    derived_keys = ("movement",)
    boundary: Boundary = boundary_entry()
    forcing: Forcing = entry(..., "the environment; a month's mean holds for the whole month")
    parameters: Parameters = entry({}, "the biology")
    males: Males | None = entry(None, "how the males differ, in a stock of two sexes whose SSB is the females'")
    movement: Literal["paper", "biased-walk"] | None = entry(
        None, "the laws of movement; by default `biased-walk` if `[parameters]` has the walk's keys, or else `paper`"
    )

    @field_validator("movement")
    @classmethod
    def _choose_movement(cls, stated: str | None, info: ValidationInfo) -> str | None:
        """Return the stated movement, or the one that the parameters imply. Refuse parameters that do not suit it."""
        if (parameters := info.data.get("parameters")) is None:  # that table has an error of its own
            return stated
        walk_keys = parameters.changed(*_WALK_KEYS)
        movement = stated or ("biased-walk" if walk_keys else "paper")
        if movement == "paper" and walk_keys:
            raise InputError(
                f'parameters.{walk_keys[0]}: this is for a biased walk, but movement is "paper"; '
                'remove it, or set movement = "biased-walk"'
            )
        if movement == "biased-walk" and None in (parameters.immature_diffusion, parameters.mature_diffusion):
            cause = 'movement = "biased-walk" asks for' if stated else f"{walk_keys[0]} implies"
            raise InputError(f"parameters: {cause} a biased walk, which needs immature_diffusion and mature_diffusion")
        return movement

    @model_validator(mode="after")
    def _recruits_fit(self) -> Self:
        """Refuse a range of lengths in which no fish is born, or none matures."""
        smallest, largest = self.size.range
        never_mature = self.parameters.maturity is None and self.parameters.maturity_length >= largest
        if self.parameters.recruit_length <= smallest or never_mature:
            raise ValueError(
                "no fish would be born: parameters.recruit_length must be above the start of size.range, "
                "and parameters.maturity_length below its end"
            )
        return self

    def sexes(self) -> tuple[str, ...]:
        """Return the females and the males if the case has `[males]`, and otherwise no sex."""
        return (FEMALE, MALE) if self.males else ()

    def coefficients(self) -> dict[str, Coefficient]:
        """Return the curves and tables of `[parameters]` by key, and those of any `[males]` by dotted name."""
        return super().coefficients() | (coefficients_in(self.males, MALES) if self.males else {})

    def all_parameters(self) -> Declared:
        """Return the value and measure of each estimable parameter by name, with the plain quantities of `[males]`."""
        return super().all_parameters() | (self.males.quantities(MALES) if self.males else {})

    def superseded_parameters(self) -> dict[str, str]:
        parameters = self.parameters
        given = [law for law in _KEYS_REPLACED_BY if getattr(parameters, law) is not None]
        replaced = {key: f"parameters.{law}" for law in given for key in _KEYS_REPLACED_BY[law]}
        if self.movement == "biased-walk":
            replaced |= dict.fromkeys(_PAPER_MOVEMENT_KEYS, "the biased walk")
        if (
            parameters.growth is not None and parameters.dispersion is not None
        ):  # or else the paper's dispersion uses growth_rate
            replaced["growth_rate"] = "parameters.growth"
        if self.thermal and self.thermal.habitat and self.thermal.habitat.optimum is not None:
            of_affinity = "temperature_slope", "temperature_threshold", "temperature_exponent"
            replaced |= dict.fromkeys(of_affinity, "thermal.habitat.optimum")
        if self.recruitment:
            replaced |= dict.fromkeys(["recruitment_max", "spawning_half_saturation"], "[recruitment]")
        return replaced

    def fields(self) -> dict[str, tuple[Any, Expected]]:
        """Return the source and the expected unit and range of each forcing field, by name.

        They are temperature, forage, the two currents, and any field that the user has added.
        """
        kinds = {
            "temperature": TEMPERATURE,
            "forage": AMOUNT,
            "current_east": CURRENT_EAST,
            "current_north": CURRENT_NORTH,
        }
        return {name: (getattr(self.forcing, name), kind) for name, kind in kinds.items()} | self.forcing.further()
