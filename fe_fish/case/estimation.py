"""The tables of a case file that concern fitting."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from fe_fish.case.declare import Measure, Table, count, entry, quantity
from fe_fish.case.limits import MOST_RUNS
from fe_fish.case.scales import ScaleName
from fe_fish.case.varying import VARYING
from fe_fish.errors import InputError

type Parameters = dict[str, tuple[float, Measure]]  # each parameter's value and measure, by name

OPTIONAL_PARAMETERS = "tags.", "drift_"  # how the names begin of parameters that a case has only if it gives them


def weight_entry() -> Any:
    """Declare the key `weight`, the factor on a dataset's cost."""
    return quantity(1, "1", "factor on the cost of these data in the objective function", at_least=0)


def power_entry() -> Any:
    """Declare the key `power` of a Tweedie likelihood."""
    return quantity(1.5, "1", "tweedie: the power of the mean in the variance", at_least=1.01, at_most=1.99)


class LikelihoodTable(Table):
    """A table that gives the distribution of some observations about their predictions."""

    shorthand = "type"
    keys_by_type: ClassVar[dict[str, tuple[str, ...]]]  # the keys that each type of likelihood uses
    estimable: ClassVar[tuple[str, ...]]  # the keys that a fit can estimate
    nominal: ClassVar[dict[str, float]]  # each dispersion's value while none is stated or estimated, by key
    type: Any
    weight: float = weight_entry()

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        """Yield each key that is set but belongs to another `type`, with the reason.

        A dispersion that is set to its value in `nominal` is not yielded.
        """
        all_keys = dict.fromkeys(key for keys in self.keys_by_type.values() for key in keys)
        unused = [key for key in self.changed(*all_keys) if key not in self.keys_by_type[self.type]]
        return ((key, f"the type is {self.type}") for key in unused if getattr(self, key) != self.nominal.get(key))

    def unstated_dispersion(self) -> str | None:
        """Return the key of this likelihood's dispersion if the case leaves it to be estimated, or else None."""
        unstated = (key for key in self.keys_by_type[self.type] if key in self.nominal and getattr(self, key) is None)
        return next(unstated, None)

    def likelihood_parameters(self) -> Parameters:
        """Return the value and measure of each parameter of this likelihood that a fit can estimate, by key.

        A dispersion that the case does not state gets its `nominal` value.
        """
        parameters = {}
        for key in self.keys_by_type[self.type]:
            if key in self.estimable and (measure := self.measure(key)):
                value = getattr(self, key)
                parameters[key] = self.nominal[key] if value is None else value, measure
        return parameters


class CatchLikelihood(LikelihoodTable):
    """The likelihood of a fleet's observed catches."""

    keys_by_type: ClassVar = {
        "lognormal": ("sd", "offset", "fish_offset", "centre"),
        "poisson": ("unit", "fish_unit"),
        "negative-binomial": ("unit", "fish_unit", "dispersion", "zero_share"),
        "tweedie": ("unit", "fish_unit", "dispersion", "power"),
    }
    estimable: ClassVar = ("sd", "dispersion", "zero_share", "power")
    nominal: ClassVar = {"sd": 0.1, "dispersion": 1.0}
    type: Literal["lognormal", "poisson", "negative-binomial", "tweedie"] = entry(
        "lognormal", "the distribution of observed catches: see docs/estimation.md"
    )
    sd: float | None = quantity(
        None, "1", "lognormal: standard deviation of the logarithm; by default estimated", "sigma_C", above=0
    )
    centre: Literal["mean", "median"] = entry(
        "mean", "lognormal: whether the model's catch is the distribution's `mean` or, as in the paper, its `median`"
    )
    offset: float | None = quantity(
        None,
        "kg",
        "lognormal: added to observed and predicted catches, to admit zeros; by default 1/1000 of the mean",
        at_least=0,
    )
    unit: float = quantity("1 t", "kg", "all but lognormal: the weight of catch that counts as one", above=0)
    fish_offset: float | None = quantity(
        None, "1", "takes the place of `offset` for catches that are counted in fish", at_least=0
    )
    fish_unit: float = quantity(1, "1", "takes the place of `unit` for catches that are counted in fish", above=0)
    dispersion: float | None = quantity(
        None,
        "1",
        "variance is mean * (1 + 1 / this) if negative-binomial, this * mean ^ power if tweedie; by default estimated",
        "beta",
        above=0,
    )
    zero_share: float = quantity(0.1, "1", "negative-binomial: chance of an extra zero", "p", at_least=0, at_most=0.999)
    power: float = power_entry()

    def for_catches_in(self, unit: str, key: str = "catch_likelihood") -> Self:
        """Return this likelihood with `offset` and `unit` set for catches in `unit`, which is "kg" or "fish".

        `key` is this table's name in its fleet, for messages. For "fish" the result is a copy with the values of
        `fish_offset` and `fish_unit` under those two keys. Raises InputError if the case has set a key that is meant
        for the other unit.
        """
        by_weight = ("offset", "unit")
        by_number = ("fish_offset", "fish_unit")
        wrong, right = (by_number, by_weight) if unit == "kg" else (by_weight, by_number)
        if misplaced := self.changed(*wrong):
            name = right[wrong.index(misplaced[0])]
            raise InputError(f"its catches are in {unit}, so give {key}.{name} in place of {misplaced[0]}")
        if unit == "kg":
            return self
        return self.model_copy(update={"offset": self.fish_offset, "unit": self.fish_unit})


class ErrorLikelihood(LikelihoodTable):
    """The likelihood of observations whose table states the standard error of each, in a column `sd`."""

    keys_by_type: ClassVar = {
        "lognormal": ("added_sd", "degrees_of_freedom", "centre"),
        "normal": ("added_sd", "degrees_of_freedom"),
    }
    estimable: ClassVar = ("added_sd",)
    nominal: ClassVar = {}
    type: Literal["lognormal", "normal"] = entry(
        "lognormal", "whether the errors are normal on the log scale, or as the values stand"
    )
    added_sd: float = quantity(0, "1", "added to each row's `sd`, in the same unit")
    degrees_of_freedom: float | None = quantity(
        None, "1", "if given, the errors have Student's distribution with so many degrees of freedom", above=0
    )
    centre: Literal["mean", "median"] = entry(
        "median", "lognormal: whether the model's value is the distribution's `mean` or its `median`"
    )


class LengthLikelihood(LikelihoodTable):
    """The likelihood of a gear's observed frequencies of lengths or of ages."""

    keys_by_type: ClassVar = {
        "normal": ("sd",),
        "multinomial": ("sample_size",),
        "dirichlet-multinomial": ("sample_size", "theta"),
    }
    estimable: ClassVar = ("sd", "theta")
    nominal: ClassVar = {"sd": 0.01, "theta": 1.0}
    type: Literal["normal", "multinomial", "dirichlet-multinomial"] = entry(
        "normal", "the distribution of observed length frequencies: see docs/estimation.md"
    )
    sd: float | None = quantity(
        None, "1", "normal: standard deviation of each bin's share; by default estimated", "sigma_Q", above=0
    )
    sample_size: int = count(1000, "both multinomials: a sample of more fish counts as this many")
    theta: float | None = quantity(
        None,
        "1",
        "dirichlet-multinomial: a fish counts as about this / (1 + this); by default estimated",
        above=0,
        at_most=1e4,
    )
    added_share: float = quantity(
        0,
        "1",
        "added to each observed and predicted share, so that a stray fish counts for less",
        at_least=0,
        at_most=0.1,
    )
    cv: float | None = quantity(
        None,
        "1",
        "coefficient of variation of an observed length about the model's length, with normal errors",
        above=0,
        at_most=0.5,
    )


_KEYS_BY_PRIOR = {  # the required keys, and the optional ones
    "normal": (["sd"], ["mean", "scale"]),
    "lognormal": (["sd"], ["mean"]),
    "gamma": (["sd"], ["mean"]),
    "beta": (["shapes", "between"], ["scale"]),
}


class Prior(Table):
    """A prior on one estimated parameter."""

    type: Literal["normal", "lognormal", "gamma", "beta"] = entry("normal", "the prior's distribution")
    mean: str | float | None = entry(
        None, "the prior's mean, or its median on another scale; by default the parameter's value in the case"
    )
    sd: str | float | None = entry(
        None,
        'standard deviation, as a quantity or a share of the mean such as `"20 %"`; for a lognormal, of the logarithm',
    )
    scale: ScaleName = entry("linear", "normal and beta: the scale on which the parameter has this distribution")
    shapes: tuple[Annotated[float, Field(gt=0)], Annotated[float, Field(gt=0)]] | None = entry(
        None, "beta: its two shapes, such as `[2, 2]`"
    )
    between: tuple[str | float, str | float] | None = entry(None, "beta: the values at its two ends")

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        """Refuse keys that this type of prior does not take, and the lack of any that it needs."""
        needed, optional = _KEYS_BY_PRIOR[self.type]
        given = set(self.changed("mean", "sd", "scale", "shapes", "between"))
        if missing := [key for key in needed if key not in given]:
            raise ValueError(f"{missing[0]} is required for a {self.type} prior")
        if stray := given - {*needed, *optional}:
            raise ValueError(f"'{min(stray)}' is not for a {self.type} prior; remove it")
        return self

    @property
    def scale_name(self) -> ScaleName:
        """The name of the scale on which the prior is normal, gamma or beta: "log" for a lognormal."""
        return "log" if self.type == "lognormal" else self.scale


class Estimate(Table):
    """The table `[estimate]`: which parameters a fit estimates, from which months, and by what method."""

    parameters: tuple[str, ...] = entry(
        (),
        "what to estimate: names from `[parameters]`, or paths such as `fleets.NAME.catchability`, `varying.NAME` "
        "and `varying.NAME.sd`",
    )
    phases: tuple[tuple[str, ...], ...] = entry(
        (),
        "lists of the parameters that are freed one list after another, before all are; this helps from a poor start",
    )
    bounds: dict[str, tuple[str | float, str | float]] = entry({}, "bounds on estimates, as `NAME = [lowest, highest]`")
    priors: dict[str, Prior] = entry({}, "priors on estimates, as `NAME = { mean, sd }`")
    method: Literal["gauss-newton", "l-bfgs-b", "sine"] | None = entry(
        None,
        "the optimiser; by default `gauss-newton`, or `l-bfgs-b` for many deviations or a negative-binomial likelihood",
    )
    max_iterations: int = count(200, "most iterations of the optimiser", at_least=0)
    skip_months: int = count(0, "first months whose observations are left out", at_least=0)
    held_out_months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = entry(
        (), "calendar months, from 1, that are predicted but not fitted"
    )
    spin_up: Literal["differentiated", "fixed"] = entry(
        "differentiated", "whether the spin-up follows the estimates, or is `fixed`: run once, with the case's values"
    )
    spin_up_values: dict[str, float | tuple[float, ...]] | None = entry(
        None, "the parameter values for a `fixed` spin-up, in the units that this page gives; a fit writes them"
    )
    hessian: Literal["expected", "observed"] | None = entry(
        None,
        "`expected` is Fisher's information, and the default where there is one; `observed` takes differences of "
        "the gradient",
    )
    deviations: Literal["integrated", "fitted"] = entry(
        "integrated", "whether the stock's size allows for integrating the deviations out, or is that of the least cost"
    )
    residuals: Literal["correlated", "independent"] = entry(
        "correlated", "whether errors allow for residuals that are `correlated` in time or space, or assume none are"
    )
    profiles: tuple[str, ...] = entry((), "parameters whose likelihood is profiled")
    interval_runs: int = count(
        30, "most runs that are spent on the intervals of the stock's series", at_least=0, at_most=MOST_RUNS
    )
    restarts: int = count(0, "further fits from jittered starts; the best is kept", at_least=0, at_most=MOST_RUNS)
    jitter: float = quantity(0.2, "1", "largest relative change of a jittered start", above=0, at_most=0.95)
    seed: int = count(0, "random seed of the jittered starts", at_least=0)
    ranks_each: int | None = count(
        None,
        "ranks that share one mesh; such groups divide the directions, restarts and profiles. By default it goes by"
        " the mesh's size",
    )
    memory: float = quantity("300 MB", "MB", "memory on each rank for the states that a gradient keeps", above=0)
    solver_tolerance: float = quantity(
        1e-10, "1", "replaces `solver.tolerance` where derivatives are taken, if smaller", at_least=1e-14, at_most=1e-2
    )

    @field_validator("bounds", "priors", mode="before")
    @classmethod
    def _join_dotted_names(cls, written: Any) -> Any:
        """Return bounds or priors by dotted names, of which TOML makes nested tables unless they are quoted."""
        return dict(_flatten(written)) if isinstance(written, dict) else written

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        """Refuse a parameter that is listed twice, and a profile or a phase of one that is not estimated.

        A name that starts with "varying." may have no profile, bounds or prior either.
        """
        if twice := [name for name in self.parameters if self.parameters.count(name) > 1]:
            raise ValueError(f"'{twice[0]}' is listed twice")
        if stray := set(self.profiles) - set(self.parameters):
            raise ValueError(f"'{min(stray)}' has a profile, but is not among the parameters")
        if stray := {name for phase in self.phases for name in phase} - set(self.parameters):
            raise ValueError(f"'{min(stray)}' is in a phase, but is not among the parameters")
        if deviating := [name for name in (*self.profiles, *self.bounds, *self.priors) if name.startswith(VARYING)]:
            raise ValueError(f"'{deviating[0]}' can have no profile, bounds or prior: its own table gives its prior")
        return self

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        """Yield, with the reason, each prior on a fixed parameter, and `jitter` and `seed` if set without restarts."""
        for name in self.priors:
            if name not in self.parameters:
                yield f"priors.{name}", "it is not among estimate.parameters"
        if not self.restarts:
            for name in self.changed("jitter", "seed"):
                yield name, "there are no restarts"


def _flatten(table: dict[str, Any], prefix: str = "") -> Any:
    """Yield each dotted name in nested tables, after `prefix`, with its bounds or its prior."""
    for key, value in table.items():
        if isinstance(value, dict) and value and all(isinstance(inner, dict | list) for inner in value.values()):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


class Twin(Table):
    """The table `[twin]`: an experiment that fits the model to its own output, from a perturbed start."""

    perturbation: float = quantity(0.2, "1", "largest relative error of the start", at_least=0, at_most=0.95)
    noise: bool = entry(False, "draw the observations from their likelihoods")
    seed: int = count(0, "random seed of the perturbed start and the noise", at_least=0)
