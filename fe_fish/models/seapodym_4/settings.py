"""The case file of the model seapodym-4. A quantity's symbol is its element in SEAPODYM's parameter file."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from fe_fish.arrays import Array
from fe_fish.case import limits
from fe_fish.case.age_classes import AgeClasses, AgedOcean, Initial
from fe_fish.case.base_settings import Declared
from fe_fish.case.declare import File, Table, count, entry, quantity
from fe_fish.case.estimation import Parameters as ParameterList
from fe_fish.case.former_defaults import former_likelihoods
from fe_fish.case.gear import Fleet
from fe_fish.case.months import Month
from fe_fish.case.numerics import Time, as_month
from fe_fish.case.tables import CURRENT_EAST, CURRENT_NORTH, TEMPERATURE, Box, Expected, Fields, FisheryTable
from fe_fish.case.tagging import Tags
from fe_fish.case.units import OXYGEN
from fe_fish.errors import InputError

MIDDLE_DAY = 15  # the day of the month that a date without a day has
_FIRST_MATURE = 0.15  # no class spawns before the first whose maturity reaches this
_AMOUNT = Expected(None, low=-9.0)  # a field that is taken in its file's own unit
_IN_FILE_NAMES = re.compile(r"[\w-]+")


def _temperature(default: Any, meaning: str, element: str) -> Any:
    """Declare a parameter that is a sea temperature in degC, with its element in the parameter file as its symbol.

    A `default` of ... makes it required, and `meaning` is its description.
    """
    return quantity(default, "degC", meaning, element, usual=limits.SEA_TEMPERATURE)


class Parameters(Table):
    """The table `[parameters]`. An optional parameter that is left out switches off its part of the model."""

    cell_size: float = quantity(
        ..., "m", "the cell of the fit: taxis, its limit and catchability are all for this length", "deltaX", above=0
    )
    most_cells: float = quantity(..., "1", "taxis crosses at most so many cells in 30 days", "iterationNumber", above=0)

    spawning_temperature: float = _temperature(..., "the best temperature for the smallest fish", "b_sst_spawning")
    spawning_tolerance: float = quantity(..., "K", "width of the smallest fish's range", "a_sst_spawning", above=0)
    larval_temperature: float | None = _temperature(
        None, "the best temperature for larvae, if it differs", "b_sst_larvae"
    )
    larval_tolerance: float | None = quantity(None, "K", "width of the larvae's range", "a_sst_larvae", above=0)
    energy_transfer: float = quantity(..., "1", "the share of production that becomes larval food", "E", at_least=0)
    wet_weight: float = quantity(..., "1", "wet weight of plankton, in g for a mmol of carbon", "c_pp", at_least=0)
    larval_food_saturation: float = quantity(
        ..., "1", "the square of the food that halves spawning habitat", "alpha_hsp_prey", at_least=0
    )
    predator_mean: float = quantity(
        ..., "1", "mean of the lognormal curve of how predators suit larvae", "alpha_hsp_predator"
    )
    predator_spread: float = quantity(
        ..., "1", "standard deviation of that curve, on the log scale", "beta_hsp_predator", above=0
    )
    cannibalism_density: float | None = quantity(
        None, "1/m^2", "adults in the top layer that halve juvenile habitat", "hp_cannibalism", above=0
    )
    larvae_per_adult: float = quantity(
        ..., "1", "thousands of larvae for each adult in 30 days, at low density", "nb_recruitment", at_least=0
    )
    crowding: float = quantity(
        ..., "m^2", "inverse of the density of spawners that halves `larvae_per_adult`", "a_adults_spawning", at_least=0
    )

    adult_temperature: float = _temperature(..., "the best temperature for the largest fish", "b_sst_habitat")
    temperature_exponent: float = quantity(
        ..., "1", "the power of length by which the best temperature changes", "T_age_size_slope", above=0
    )
    adult_tolerance: float | None = quantity(None, "K", "width of the largest fish's range", "a_sst_habitat", above=0)
    cold_edge: float | None = quantity(
        None,
        "1",
        "for a plateau in place of a bell: how its cold edge softens with its width",
        "thermal_func/delta1",
        at_least=0,
    )
    warm_edge: float | None = quantity(
        None, "1", "how the plateau's warm edge softens with its width", "thermal_func/delta2", at_least=0
    )
    edge_power: float | None = quantity(
        None, "1", "how both edges steepen with the plateau's width", "thermal_func/delta3", at_least=0
    )
    oxygen_base: float = quantity(
        ..., "1", "the odds against reaching a layer fall by this factor for each ml/l", "a_oxy_habitat", above=0
    )
    oxygen_threshold: float = quantity(
        ..., "1", "the oxygen, in ml/l, at which half a layer is in reach", "b_oxy_habitat", at_least=0, implied=OXYGEN
    )
    season_peak: float | None = quantity(
        None, "1", "day of the year on which mature fish most seek spawning habitat", "spawning_season_peak"
    )
    season_start: float | None = quantity(
        None, "1", "the ratio of day to night at which the spawning season begins", "spawning_season_start"
    )

    swim_speed: float = quantity(..., "m/s", "the speed of taxis, for a fish of 1 m", "MSS_species", at_least=0)
    speed_exponent: float = quantity(..., "1", "the power of length in the speed of taxis", "MSS_size_slope")
    diffusion_factor: float = quantity(..., "1", "a factor on the diffusion of adults", "sigma_species", at_least=0)
    staying: float = quantity(
        ..., "1", "the share of the adults' diffusion that the best habitat stops", "c_diff_fish", at_least=0, at_most=1
    )
    current_resistance: float = quantity(
        0.99, "1", "the share of a weak current that the largest fish resist", "reduce_currents_coef", at_least=0
    )
    larval_diffusion: float = quantity(..., "m^2/s", "the diffusion of larvae and juveniles", "sigma_fcte", at_least=0)

    predation_max: float = quantity(..., "1", "mortality of the youngest, in 30 days", "Mp_mean_max", at_least=0)
    predation_decline: float = quantity(
        ..., "1", "the rate at which predation falls with each month of age", "Mp_mean_exp"
    )
    senescence: float = quantity(..., "1", "mortality in 30 days from an age of one month", "Ms_mean_max", at_least=0)
    senescence_exponent: float = quantity(..., "1", "the power of age in senescence", "Ms_mean_slope")
    mortality_variability: float = quantity(
        ..., "1", "how strongly mortality varies with habitat", "M_mean_range", at_least=0
    )

    @model_validator(mode="after")
    def _optional_parts_are_complete(self) -> Self:
        """Refuse an optional part of the model with only some of its keys, and both or neither thermal curve."""
        plateau = "cold_edge", "warm_edge", "edge_power"
        for names in (("larval_temperature", "larval_tolerance"), ("season_peak", "season_start"), plateau):
            if len({getattr(self, name) is None for name in names}) > 1:
                raise ValueError(f"give all of {', '.join(names)}, or none")
        if (self.adult_tolerance is None) == (self.cold_edge is None):
            raise ValueError(f"give either adult_tolerance, or {', '.join(plateau)}")
        return self


class Ages(AgeClasses):
    """The table `[ages]`: monthly age classes, of which the last is a plus group."""

    months: tuple[int, ...] = entry(..., "1 for each class; that of the plus group only sets its age", min_length=4)
    juveniles: int = count(..., "first classes, larvae included, that drift and are not fished")
    lengths: tuple[float, ...] = quantity(
        ..., "m", "the length of each class", "length", above=0, usual=limits.FISH_LENGTH
    )
    weights: tuple[float, ...] = quantity(
        ..., "kg", "the weight of each class", "weight", above=0, usual=limits.FISH_WEIGHT
    )
    maturity: tuple[float, ...] = quantity(
        ...,
        "1",
        "the mature share of each class; none spawns before the first with 0.15",
        "maturity_age",
        at_least=0,
        at_most=1,
    )
    groups: tuple[int, ...] | None = entry(None, "neighbouring adult classes with one number move as the first of them")
    recruit: int | None = count(None, "the middle of the three classes that count as recruits, from 0")

    @model_validator(mode="after")
    def _are_monthly(self) -> Self:
        """Check that all classes but the last are monthly, that some spawn, and that groups and lengths suit them.

        `groups` needs an entry for each class, and the last class's lower limit in length must be below its upper one.
        """
        if set(self.months[:-1]) != {1}:
            raise ValueError("every class but the last must last one month")
        if self.groups is not None and len(self.groups) != len(self.months):
            raise ValueError(f"groups needs one entry for each of the {len(self.months)} classes")
        if max(self.maturity) < _FIRST_MATURE:
            raise ValueError(f"no class has a maturity of {_FIRST_MATURE}, so none would spawn")
        if self.length_edges()[-2] >= self.length_edges()[-1]:
            raise ValueError("the last class must be longer than those before it lead up to")
        return self

    def by_class(self) -> list[tuple[float, ...] | None]:
        return [self.lengths, self.weights, self.maturity]

    def first_mature(self) -> int:
        """Return the number, from 0, of the youngest class that spawns: the first with a maturity of at least 0.15."""
        return int(np.argmax(np.array(self.maturity) >= _FIRST_MATURE))

    def class_maturity(self) -> Array:
        """Return the fraction of each class that spawns: `maturity`, but zero before the first class with 0.15."""
        return np.array(self.maturity) * (np.arange(len(self.months)) >= self.first_mature())

    def length_edges(self) -> Array:
        """Return the limits (m) of the classes in length, one more than there are classes.

        The plus group begins where a class of one month would, and ends 2 cm above its own length.
        """
        lengths = self.class_lengths()
        return np.concatenate([super().length_edges()[:-2], [1.5 * lengths[-2] - lengths[-3] / 2, lengths[-1] + 0.02]])

    def leaders(self) -> Array:
        """Return, for each class, the number of the youngest class of the group with which it moves.

        Neighbouring adult classes with the same number in `groups` move together. Larvae and juveniles each move alone,
        as all classes do without `groups`. Classes are numbered from 0.
        """
        number = np.arange(len(self.months))
        is_first = (number <= self.juveniles) | (np.diff(self.groups or number, prepend=-1) != 0)
        return np.maximum.accumulate(number * is_first)

    def symbol_values(self) -> dict[str, Array]:
        """Return the values (class,) of the fields "class.NAME" by NAME: those of any age classes, and four more.

        "group_length" (m), "group_weight" (kg) and "group_spawns" are those of the youngest class with which each
        moves. "is_cannibal" holds for all adult classes but the first.
        """
        leaders = self.leaders()
        return super().symbol_values() | {
            "group_length": self.class_lengths()[leaders],
            "group_weight": self.class_weights()[leaders],
            "group_spawns": leaders >= self.first_mature(),
            "is_cannibal": np.arange(len(leaders)) > self.juveniles,
        }


class ForageGroup(Table):
    """A table `[forage.NAME]`: one group of prey, which may move between depth layers by night."""

    file: File = entry(..., "a DYM file of its g/m^2")
    day_layer: int = count(..., "its layer by day, with 0 for the top", at_least=0)
    night_layer: int = count(..., "its layer by night", at_least=0)
    preference: float = quantity(..., "1", "what a g/m^2 in reach adds to feeding habitat", "eF_habitat", at_least=0)


class Forcing(Fields):
    """The table `[forcing]`: the DYM files of the environment."""

    temperature: tuple[File, ...] = entry(..., "a DYM file for each layer, from the top", min_length=2)
    oxygen: tuple[File, ...] = entry(..., "a DYM file for each layer, in ml/l")
    oxygen_by: Literal["date", "month", "quarter"] = entry("date", "how the time levels of the oxygen files are taken")
    current_east: tuple[File, ...] = entry(..., "a DYM file for each layer, in m/s")
    current_north: tuple[File, ...] = entry(..., "a DYM file for each layer, in m/s")
    production: File = entry(..., "in mmol of carbon per m^2 and day; its dates are those of all files")
    surface_temperature: File | None = entry(None, "by default that of the top layer")
    euphotic_depth: File | None = entry(
        None, "in m; with this and `surface_temperature`, skipjack feel the top layer as warmer"
    )
    topography: File | None = entry(None, "a text grid of factors from 0 to 1 on the adults' habitat")

    @model_validator(mode="after")
    def _layers_agree(self) -> Self:
        """Check that temperature, oxygen and the currents have the same number of layers."""
        if len({len(files) for files in (self.temperature, self.oxygen, self.current_east, self.current_north)}) > 1:
            raise ValueError("temperature, oxygen and the currents need as many files as each other")
        return self


class LengthSamples(FisheryTable):
    """A fleet's table of length samples, which may be spread over several files."""

    more_files: tuple[File, ...] = entry((), "further files in SEAPODYM's layout")


class SeapodymFleet(Fleet):
    """A table `[fleets.NAME]`, with SEAPODYM's trend in catchability and its way of removing a catch."""

    lengths: LengthSamples | None = entry(None, "observed length frequencies, to fit")
    trend: float = quantity(
        0, "1", "the trend of catchability: the share of its first value that is added each month", "dyn"
    )
    effort_scale: float = entry(1.0, "a factor on the effort of a table in SEAPODYM's layout", gt=0)
    removes: Literal["weight", "fish"] | None = entry(
        None, "if its catch drives it: what that is counted in, and is shared among the classes by their numbers"
    )

    @property
    def samples_by_weight(self) -> bool:
        """Whether the fleet's length frequencies are in proportion to the weight caught: if `removes` is "weight"."""
        return self.removes == "weight"

    def parameters(self) -> ParameterList:
        """Return the value and measure of each of the fleet's parameters by name; no `trend` if `removes` is set."""
        return {key: each for key, each in super().parameters().items() if not self.removes or key != "trend"}

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        """Yield any fleet's unused keys with their reasons, and `trend` if it is set while catch drives the fleet."""
        yield from super().unused_keys()
        yield from ((key, "its catch drives it") for key in self.changed("trend") if self.removes)


class SeapodymTags(Tags):
    """The table `[tags]`, whose fish may be spread over several files."""

    more_files: tuple[File, ...] = entry((), "further files in SEAPODYM's layout")


class MeanStock(Table):
    """The table `[mean_stock]`: an outside estimate of the biomass, which a fit takes as one observation."""

    biomass: float = quantity(
        ..., "kg", "the mean biomass of the adult classes, over the months that are fitted", above=0
    )
    box: Box = entry(..., "the area that the estimate covers")
    sd: float = quantity(..., "1", "the standard deviation of the estimate's logarithm", above=0)


class MonthlyTime(Time):
    """The table `[time]`, in SEAPODYM's calendar of 30-day months."""

    calendar: Literal["360_day"] = entry("360_day", "the only calendar of this model")
    step: float = quantity("5 day", "s", "time step, adjusted so that a whole number fill each month", at_least=1)


class Seapodym(AgedOcean):
    """The settings of a case of the model seapodym-4."""

    species: str = entry(..., "SEAPODYM's code, which starts the names of its files; `skj` has rules of its own")
    reading: Literal["published", "converged"] = entry(
        "published", "with the grid's upwind diffusion, as it was fitted; or without, on `domain.adapt_nodes` nodes"
    )
    parameter_file: File | None = entry(None, "the XML file of which a fit writes a copy with its estimates")
    vertical_movement: bool = entry(False, "adults drift with the layers in which they feed, and not with the top one")
    pooled_squares: float = quantity(
        "0 degree", "degree", "the DYM files pool finer records of effort into these", "degrade_fishery_reso_deg"
    )
    trends_from: str | None = entry(None, "the first month of the fleets' trends, as `YYYY-MM`")
    day_of_month: int = count(
        MIDDLE_DAY, "the day of each month that sets daylight and the spawning season", at_least=0, at_most=30
    )
    ages: Ages = entry(..., "the age classes")
    time: MonthlyTime = entry({}, "the period of output")
    forcing: Forcing = entry(..., "the environment, on the cells of `domain.mask`, which counts their layers")
    forage: dict[str, ForageGroup] = entry(..., "the groups of forage, by name", min_length=1)
    initial: Initial = entry({}, "the state to start from, as a DYM file")
    parameters: Parameters = entry(..., "the biology")
    fleets: dict[str, SeapodymFleet] = entry({}, "the fleets, each in a table of its own")  # type: ignore[assignment]
    tags: SeapodymTags | None = entry(None, "releases of tagged fish, to follow, and their recaptures, to fit")
    mean_stock: MeanStock | None = entry(None, "an outside estimate of the biomass, to fit")

    @classmethod
    def former_defaults(cls, entries: Mapping[str, Any]) -> dict[str, Any]:
        """Return the entries to add, by dotted name, for a case's likelihoods to be as they were before format 3.

        What the case's `entries` state is never overruled. Unlike other ocean models, this one adds nothing for edges.
        """
        return former_likelihoods(entries)  # the edges are SEAPODYM's, as they always were

    @field_validator("trends_from", mode="before")
    @classmethod
    def _as_month(cls, written: Any) -> str | None:
        """Convert `trends_from`, if it is given, to the form YYYY-MM."""
        return None if written is None else as_month(written)

    @model_validator(mode="after")
    def _fits_the_model(self) -> Self:
        """Check that the domain is a grid, that layers and names are valid, and that any trend has a start.

        It also refuses keys that would choose another sea or mesh, such as `domain.open` and `solver.accuracy`.
        """
        if not (self.domain.box and self.domain.mask):
            raise InputError("domain: give the grid as its box, its mask in text, and its cells' side as resolution")
        given = [f"domain.{key}" for key in self.domain.changed("bathymetry", "polygon", "on_grid", "open")]
        if misplaced := given + ["solver.accuracy"] * bool(self.solver.accuracy):
            raise InputError(
                f"{misplaced[0]}: this model's sea is its mask, and `reading` chooses its mesh; remove this"
            )
        for name, group in self.forage.items():
            if max(group.day_layer, group.night_layer) >= len(self.forcing.temperature):
                raise InputError(f"forage.{name}: there are only {len(self.forcing.temperature)} layers, from 0")
        if odd := [name for name in (self.species, *self.fleets, *self.forage) if not _IN_FILE_NAMES.fullmatch(name)]:
            raise InputError(f"'{odd[0]}' cannot name a species, a fleet or a forage group: use letters and digits")
        if not self.trends_from and any(fleet.trend for fleet in self.fleets.values()):
            raise InputError("trends_from: a fleet has a trend, so give the month in which that starts")
        return self

    @property
    def on_cell_centres(self) -> bool:
        """Whether the mesh's nodes are the centres of the grid's cells, as they are with reading = "published"."""
        return self.reading == "published"

    @property
    def on_divided_cells(self) -> bool:
        """Whether the mesh is made by dividing the grid's cells, as it is with reading = "converged"."""
        return self.reading == "converged"

    @property
    def is_skipjack(self) -> bool:
        """Whether the species' code starts with "skj", for which SEAPODYM has special rules."""
        return self.species.startswith("skj")

    def day_of_year(self, month: Month) -> float:
        """Return the day, in a year of 360, that sets daylight and the spawning season throughout a month."""
        return 30.0 * (month.number - 1) + self.day_of_month

    def all_parameters(self) -> Declared:
        """Return the value and measure of each estimable parameter by name, with each forage group's preference."""
        declared = self.parameters.quantities()
        for name, group in self.forage.items():
            declared |= group.quantities(f"forage.{name}.")
        return declared | super().all_parameters()

    def has_observations(self) -> bool:
        """Return whether the case has any data to fit, of which a `[mean_stock]` is enough."""
        return bool(self.mean_stock) or super().has_observations()

    def fields(self) -> dict[str, tuple[Any, Expected]]:
        """Return the file and the expected unit and range of each forcing field, by names such as "temperature.0"."""
        forcing = self.forcing
        layered = {"temperature": TEMPERATURE, "oxygen": Expected(OXYGEN, -9, 15)}
        layered |= {"current_east": CURRENT_EAST, "current_north": CURRENT_NORTH}
        sources = {
            f"{name}.{layer}": (file, expected)
            for name, expected in layered.items()
            for layer, file in enumerate(getattr(forcing, name))
        }
        sources |= {f"forage.{name}": (group.file, _AMOUNT) for name, group in self.forage.items()}
        single = {"production": _AMOUNT, "surface_temperature": TEMPERATURE, "euphotic_depth": _AMOUNT}
        sources |= {name: (file, expected) for name, expected in single.items() if (file := getattr(forcing, name))}
        return sources | forcing.further()
