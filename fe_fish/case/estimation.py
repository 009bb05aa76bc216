"""The tables of a case file that concern fitting."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from fe_fish.case.declare import Measure, Table, count, entry, quantity
from fe_fish.case.limits import MOST_RUNS
from fe_fish.case.varying import VARYING
from fe_fish.errors import InputError

type Parameters = dict[str, tuple[float, Measure]]


def weight_entry() -> Any:
    """Declare the entry `weight`."""
    return quantity(1, "1", "factor on the cost of these data in the objective function", at_least=0)


def power_entry() -> Any:
    """Declare the entry `power`."""
    return quantity(1.5, "1", "tweedie: the power of the mean in the variance", at_least=1.01, at_most=1.99)


class LikelihoodTable(Table):
    """The distribution of some observations about the modelled ones."""

    shorthand = "type"
    keys_by_type: ClassVar[dict[str, tuple[str, ...]]]  # those that each type has a use for
    estimable: ClassVar[tuple[str, ...]]  # the keys that a fit can estimate
    nominal: ClassVar[dict[str, float]]  # the keys of dispersions, with their values where none is stated or estimated
    type: Any
    weight: float = weight_entry()

    def idle_keys(self) -> Iterator[tuple[str, str]]:
        others = dict.fromkeys(key for keys in self.keys_by_type.values() for key in keys)
        idle = [key for key in self.changed(*others) if key not in self.keys_by_type[self.type]]
        return ((key, f"the type is {self.type}") for key in idle if getattr(self, key) != self.nominal.get(key))

    def unstated_dispersion(self) -> str | None:
        """The key of this type's dispersion, if it has one and the case does not give its value."""
        unstated = (key for key in self.keys_by_type[self.type] if key in self.nominal and getattr(self, key) is None)
        return next(unstated, None)

    def scatter(self) -> Parameters:
        """The value and the measure of each parameter that a fit can estimate, by its key."""
        found = {}
        for key in self.keys_by_type[self.type]:
            if key in self.estimable and (measure := self.measure(key)):
                value = getattr(self, key)
                found[key] = self.nominal[key] if value is None else value, measure
        return found


class CatchLikelihood(LikelihoodTable):
    """That of a fleet's catches."""

    keys_by_type: ClassVar = {
        "lognormal": ("sd", "offset", "fish_offset", "centre"),
        "poisson": ("unit", "fish_unit"),
        "negative-binomial": ("unit", "fish_unit", "dispersion", "zero_share"),
        "tweedie": ("unit", "fish_unit", "dispersion", "power"),
    }
    estimable: ClassVar = ("sd", "dispersion", "zero_share", "power")
    nominal: ClassVar = {"sd": 0.1, "dispersion": 1.0}
    type: Literal["lognormal", "poisson", "negative-binomial", "tweedie"] = entry("lognormal", "see docs/estimation.md")
    sd: float | None = quantity(None, "1", "lognormal: of the logarithm; by default estimated", "sigma_C", above=0)
    centre: Literal["mean", "median"] = entry(
        "mean", "lognormal: which of the two the model's catch is; by default the mean, and in the paper the median"
    )
    offset: float | None = quantity(
        None, "kg", "lognormal: added to both catches, for zeros; by default 1/1000 of the mean", at_least=0
    )
    unit: float = quantity("1 t", "kg", "all but lognormal: the catch that counts as one", above=0)
    fish_offset: float | None = quantity(None, "1", "`offset`, for catches that are counted in fish", at_least=0)
    fish_unit: float = quantity(1, "1", "`unit`, for catches that are counted in fish; by default 1", above=0)
    dispersion: float | None = quantity(
        None,
        "1",
        "variance is mean * (1 + 1 / this) if negative-binomial, this * mean ^ power if tweedie; by default estimated",
        "beta",
        above=0,
    )
    zero_share: float = quantity(0.1, "1", "negative-binomial: chance of an extra zero", "p", at_least=0, at_most=0.999)
    power: float = power_entry()

    def for_catches_in(self, unit: str) -> Self:
        """This likelihood with `offset` and `unit` in the measure of the catches, which is "kg" or "fish"."""
        by_weight = ("offset", "unit")
        by_number = ("fish_offset", "fish_unit")
        wrong, right = (by_number, by_weight) if unit == "kg" else (by_weight, by_number)
        if misplaced := self.changed(*wrong):
            name = right[wrong.index(misplaced[0])]
            raise InputError(f"its catches are in {unit}, so give catch_likelihood.{name} in place of {misplaced[0]}")
        if unit == "kg":
            return self
        return self.model_copy(update={"offset": self.fish_offset, "unit": self.fish_unit})


class LengthLikelihood(LikelihoodTable):
    """That of a fleet's length frequencies."""

    keys_by_type: ClassVar = {
        "normal": ("sd",),
        "multinomial": ("sample_size",),
        "dirichlet-multinomial": ("sample_size", "theta"),
    }
    estimable: ClassVar = ("sd", "theta")
    nominal: ClassVar = {"sd": 0.01, "theta": 1.0}
    type: Literal["normal", "multinomial", "dirichlet-multinomial"] = entry("normal", "see docs/estimation.md")
    sd: float | None = quantity(None, "1", "normal: of each bin's share; by default estimated", "sigma_Q", above=0)
    sample_size: int = count(1000, "both multinomials: a sample of more fish counts as this many")
    theta: float | None = quantity(
        None,
        "1",
        "dirichlet-multinomial: a fish counts as about this / (1 + this); by default estimated",
        above=0,
        at_most=1e4,
    )
    cv: float | None = quantity(
        None, "1", "an observed length is normal about the model's, with this share of it as sd", above=0, at_most=0.5
    )


class Prior(Table):
    """A prior on one estimated parameter."""

    type: Literal["normal", "lognormal"] = entry("normal", "by default `normal`")
    mean: str | float | None = entry(None, "by default the case's value; a lognormal's median")
    sd: str | float = entry(..., 'a quantity, or a share of the mean such as `"20 %"`; a lognormal\'s is of the log')


class Estimate(Table):
    """The table `[estimate]`: which parameters a fit estimates, from which months, and by what method."""

    parameters: tuple[str, ...] = entry(
        (), "names from `[parameters]`, paths such as `fleets.NAME.catchability`, `varying.NAME` or `varying.NAME.sd`"
    )
    bounds: dict[str, tuple[str | float, str | float]] = entry({}, "`NAME = [lowest, highest]`")
    priors: dict[str, Prior] = entry({}, "`NAME = { mean, sd }`")
    method: Literal["gauss-newton", "l-bfgs-b", "sine"] | None = entry(
        None, "by default `gauss-newton`, or `l-bfgs-b` for many deviations or a negative-binomial likelihood"
    )
    max_iterations: int = count(200, "of the optimiser", at_least=0)
    skip_months: int = count(0, "first months whose observations are left out", at_least=0)
    held_out_months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = entry(
        (), "calendar months, from 1, that are predicted but not fitted"
    )
    spin_up: Literal["differentiated", "fixed"] = entry(
        "differentiated", "`fixed` runs it once, with the case's values"
    )
    spin_up_values: dict[str, float | tuple[float, ...]] | None = entry(
        None, "those with which a `fixed` spin-up runs, in the units that this page gives; a fit writes them"
    )
    hessian: Literal["expected", "observed"] | None = entry(
        None, "Fisher's information, or differences of the gradient; by default the first where there is one"
    )
    profiles: tuple[str, ...] = entry((), "parameters whose likelihood is profiled")
    interval_runs: int = count(
        30, "runs, at most, for the intervals of the stock's series; by default 30", at_least=0, at_most=MOST_RUNS
    )
    restarts: int = count(0, "further fits from jittered starts; the best is kept", at_least=0, at_most=MOST_RUNS)
    jitter: float = quantity(0.2, "1", "largest relative change of a jittered start", above=0, at_most=0.95)
    seed: int = count(0, "of the jitter", at_least=0)
    ranks_each: int | None = count(
        None,
        "ranks that share one mesh; such groups share the directions, restarts and profiles. By default by its size",
    )
    memory: float = quantity("300 MB", "MB", "for the states that a gradient keeps, on each rank", above=0)
    solver_tolerance: float = quantity(
        1e-10, "1", "replaces `solver.tolerance` where derivatives are taken, if smaller", at_least=1e-14, at_most=1e-2
    )

    @field_validator("bounds", "priors", mode="before")
    @classmethod
    def _join_dotted_names(cls, written: Any) -> Any:
        """TOML makes nested tables of `fleets.net.catchability = ...` unless the name is quoted."""
        return dict(_flatten(written)) if isinstance(written, dict) else written

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        if twice := [name for name in self.parameters if self.parameters.count(name) > 1]:
            raise ValueError(f"'{twice[0]}' is listed twice")
        if stray := set(self.profiles) - set(self.parameters):
            raise ValueError(f"'{min(stray)}' has a profile, but is not among the parameters")
        if deviating := [name for name in (*self.profiles, *self.bounds, *self.priors) if name.startswith(VARYING)]:
            raise ValueError(f"'{deviating[0]}' can have no profile, bounds or prior: its own table gives its prior")
        return self

    def idle_keys(self) -> Iterator[tuple[str, str]]:
        for name in self.priors:
            if name not in self.parameters:
                yield f"priors.{name}", "it is not among estimate.parameters"
        if not self.restarts:
            for name in self.changed("jitter", "seed"):
                yield name, "there are no restarts"


def _flatten(table: dict[str, Any], prefix: str = "") -> Any:
    """Each dotted name in nested tables, with its bounds or its prior."""
    for key, value in table.items():
        if isinstance(value, dict) and value and all(isinstance(inner, dict | list) for inner in value.values()):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


class Twin(Table):
    """The table `[twin]`: an experiment that fits the model to its own output, from a perturbed start."""

    perturbation: float = quantity(0.2, "1", "largest relative error of the start", at_least=0, at_most=0.95)
    noise: bool = entry(False, "draw the observations from their likelihoods")
    seed: int = count(0, "of the start and the noise", at_least=0)
