"""The tables of an age-structured case that describe the fish: their groups, recruitment and migration."""

from itertools import pairwise
from typing import Literal, Self

from pydantic import model_validator

from fe_fish.case.declare import Table, count, entry, quantity
from fe_fish.case.estimation import Parameters
from fe_fish.case.limits import FISH_LENGTH
from fe_fish.case.selectivity import AnySelectivity


def _require_values_at(ages: tuple[float, ...], values: tuple[float, ...], what: str) -> None:
    """Raise ValueError unless some `ages` rise and have one of the `values` each. `what` names the two keys."""
    if len(ages) != len(values) or any(a >= b for a, b in pairwise(ages)):
        raise ValueError(f"{what} must be lists of one length, with rising ages")


class Growth(Table):
    """The table `growth` of a group: the mean length at age, in Schnute's (1981) terms, and the spread about it."""

    parameter_lists = ("rate_factors",)
    young: float = quantity(..., "m", "mean length at `young_age`", at_least=0, usual=FISH_LENGTH)
    young_age: float = quantity(
        "0 year", "year", "age since settlement; until then, length rises evenly from the smallest", at_least=0
    )
    old: float = quantity(..., "m", "mean length at `old_age`", above=0, usual=FISH_LENGTH)
    old_age: float | None = quantity(None, "year", "age since settlement; if left out, `old` is the asymptote", above=0)
    rate: float = quantity(..., "1/year", "von Bertalanffy's rate", above=0)
    shape: float | None = quantity(
        None, "1", "Richards's shape: length to this power follows von Bertalanffy's curve; if left out, 1"
    )
    rate_ages: tuple[float, ...] = quantity((), "year", "ages from which the rate changes", at_least=0)
    rate_factors: tuple[float, ...] = quantity((), "1", "the factor by which it changes at each of those", above=0)
    young_cv: float | None = quantity(None, "1", "coefficient of variation of length up to `young_age`", above=0)
    old_cv: float | None = quantity(None, "1", "coefficient of variation from `old_age`, or of the oldest", above=0)
    young_sd: float | None = quantity(None, "m", "in place of `young_cv`: the standard deviation", above=0)
    old_sd: float | None = quantity(None, "m", "in place of `old_cv`: the standard deviation", above=0)
    spread_by: Literal["length", "age"] = entry(
        "length", "between those, the spread is linear in mean length or in age"
    )
    added_sd: float = quantity("0 m", "m", "added to every standard deviation of length", at_least=0)
    plus_group: Literal["curve", "linear", "none"] = entry(
        "curve",
        "the plus group's length is the mean over older ages on the `curve`, or on a `linear` way to the asymptote, or "
        "with `none` that of its first age",
    )
    plus_group_mortality: float = quantity("0.2 / year", "1/year", "the rate that weights that mean", above=0)

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        """Refuse a spread that is not given in just one way, ages out of order, and a shape of zero."""
        if self.changed("young_cv", "old_cv", "young_sd", "old_sd") not in (
            ["young_cv", "old_cv"],
            ["young_sd", "old_sd"],
        ):
            raise ValueError("give young_cv and old_cv, or else young_sd and old_sd")
        if self.old_age is not None and self.old_age <= self.young_age:
            raise ValueError("old_age must be above young_age")
        if self.shape is not None and not (self.shape and self.young):
            raise ValueError("with a shape, neither it nor `young` may be zero")
        _require_values_at(self.rate_ages, self.rate_factors, "rate_ages and rate_factors")
        return self

    def parameters(self, prefix: str) -> Parameters:
        """Return the value and measure of each parameter that a fit can estimate, by `prefix` plus its key."""
        fixed = {prefix + key for key in ("young_age", "old_age", "plus_group_mortality")}
        return {name: each for name, each in self.quantities(prefix).items() if name not in fixed}


class Fecundity(Table):
    """The table `fecundity`: a mature fish's spawning output is constant + coefficient * x^exponent + square * x^2."""

    by: Literal["weight", "length"] = entry("weight", "whether x is the weight in kg or the length in cm")
    constant: float = quantity(0, "1", "the constant term; an output is never below zero")
    coefficient: float = quantity(1, "1", "the factor on the power of x")
    exponent: float = quantity(1, "1", "the power of x")
    square: float = quantity(0, "1", "the factor on the square of x")


class Group(Table):
    """The table `[groups.NAME]`: the biology of one sex, or of one sex of one morph."""

    parameter_lists = ("mortality_values",)
    sex: Literal["female", "male", "both"] = entry("both", "the sex; all groups must have one, or none")
    morph: str = entry("", "the name of its pattern of growth and migration, if there are several")
    share: float = quantity(1, "1", "the group's recruits are in proportion to this", at_least=0)
    natural_mortality: float | None = quantity(None, "1/year", "rate of natural death", above=0)
    lorenzen_ages: tuple[float, float] | None = quantity(
        None,
        "year",
        "if given, that is the mean over these ages of Lorenzen's rate, which falls with length",
        at_least=0,
    )
    mortality_ages: tuple[float, ...] = quantity((), "year", "in place of one rate: ages that have their own")
    mortality_values: tuple[float, ...] = quantity((), "1/year", "the rate at each; it is linear between", above=0)
    mortality_by: Literal["class", "age"] = entry(
        "class", "whether those rates go by the age `class`, or by the `age` since birth at each season's start"
    )
    growth: Growth = entry(..., "length at age")
    weight_coefficient: float = quantity(..., "kg", "weight of a fish of 1 cm", above=0)
    weight_exponent: float = quantity(3, "1", "weight goes as length to this power", above=0)
    maturity: AnySelectivity | None = entry(
        None, "the mature share by length or age, written as a selectivity; males have none"
    )
    first_mature_age: float = quantity("0 year", "year", "younger classes do not spawn", at_least=0)
    spawning_share: float = quantity(
        1, "1", "the share of the mature fish that count, as 0.5 for females", above=0, at_most=1
    )
    fecundity: Fecundity = entry({}, "the spawning output of a mature fish; by default its weight")

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        """Refuse a mortality that is not given in just one way, and a maturity of males or of another's curve."""
        if (self.natural_mortality is None) != bool(self.mortality_values):
            raise ValueError("give natural_mortality, or else mortality_ages and mortality_values")
        _require_values_at(self.mortality_ages, self.mortality_values, "mortality_ages and mortality_values")
        if self.lorenzen_ages and (self.mortality_values or self.lorenzen_ages[0] > self.lorenzen_ages[1]):
            raise ValueError("lorenzen_ages must rise, and are for natural_mortality")
        if self.maturity and (self.sex == "male" or self.maturity.same_as):
            raise ValueError(
                "maturity must be a curve of its own, and is not for males: only females count as spawners"
            )
        return self

    def parameters(self, prefix: str) -> Parameters:
        """Return the value and measure of each parameter that a fit can estimate, by `prefix` plus its dotted key."""
        parameters = self.quantities(prefix) | self.growth.parameters(f"{prefix}growth.")
        del parameters[f"{prefix}first_mature_age"]
        if self.maturity:
            parameters |= self.maturity.parameters(f"{prefix}maturity.") | self.fecundity.quantities(
                f"{prefix}fecundity."
            )
        return parameters


class Settlement(Table):
    """The table `[settlements.NAME]`: one time and place at which a share of a year's recruits join the stock."""

    month: float = quantity(1, "1", "the month, where 1 is the year's start and 1.5 mid-January", at_least=1)
    age: float = quantity("0 year", "year", "the age class that they join, so many years after spawning", at_least=0)
    region: str | None = entry(None, "the region; by default every one")
    morph: str | None = entry(None, "the morph; by default every one")
    share: float = quantity(1, "1", "the recruits of this settlement are in proportion to this", at_least=0)


class Recruitment(Table):
    """The table `[recruitment]` of the age-structured model."""

    unfished: float = quantity(
        ..., "1/year", 'recruitment of the unfished stock, such as `"4e8 / year"`', "R0", above=0
    )
    curve: Literal["beverton-holt", "flat-top", "ricker"] = entry(
        "beverton-holt", "the stock-recruitment curve; `flat-top` is Beverton and Holt's, but never above R0"
    )
    steepness: float | None = quantity(
        None, "1", "share of R0 that a fifth of the unfished spawning output gives", "h", above=0.2, at_most=1
    )
    compensation: float | None = quantity(
        None, "1", "ricker: the logarithm of the recruits per spawner of a sparse stock over the unfished", above=0
    )
    initial: float = quantity(1, "1", "a factor on the recruitment of the equilibrium before the first year", above=0)
    initial_follows_curve: bool = entry(False, "whether initial fishing lowers that equilibrium's recruitment")

    @model_validator(mode="after")
    def _has_its_parameter(self) -> Self:
        """Refuse a curve without its own parameter, or with the other curves'."""
        needed = "compensation" if self.curve == "ricker" else "steepness"
        if self.changed("steepness", "compensation") != [needed]:
            raise ValueError(f"the {self.curve} curve takes `{needed}`, and no other parameter of its shape")
        return self


class Migration(Table):
    """The table `[migration.NAME]`: fish that move from one region to another at the end of a season."""

    origin: str = entry(..., "the region that they leave")
    destination: str = entry(..., "the region that they reach")
    season: int | None = count(None, "the season, from 1; by default every one")
    morph: str | None = entry(None, "the morph; by default every one")
    first_age: float = quantity("0 year", "year", "younger classes stay", at_least=0)
    young: float = quantity(..., "1", "the odds of moving this way against staying, up to the first of `ages`", above=0)
    old: float | None = quantity(None, "1", "the odds from the second of `ages`; by default the same", above=0)
    ages: tuple[float, float] | None = quantity(None, "year", "between these, the log odds are linear in age")

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        """Refuse a route to its own region, and `old` without two rising `ages`."""
        if self.origin == self.destination:
            raise ValueError("fish that stay need no odds")
        if (self.old is None) != (self.ages is None) or (self.ages and self.ages[0] >= self.ages[1]):
            raise ValueError("give both `old` and two rising `ages`, or neither")
        return self
