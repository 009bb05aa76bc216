"""The tables `[varying.NAME]`, by which a parameter deviates from its value in time or over the map."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from fe_fish.case.declare import Measure, Table, entry, keyword, quantity
from fe_fish.case.months import Month, month_named
from fe_fish.case.numerics import as_month
from fe_fish.case.scales import Scale, usual_scale
from fe_fish.errors import InputError

VARYING = "varying."  # in front of a parameter's name, for its deviations
PERIODS = {"year": 12, "quarter": 3, "month": 1}  # the months in each

type TimeUnit = Literal["year", "quarter", "month", "season"]


class Varying(Table):
    """How one parameter varies: times exp(deviation) if it cannot be negative, and otherwise plus the deviation."""

    by: Literal["year", "quarter", "month", "season", "place"] | tuple[Literal["place"], TimeUnit] = entry(
        ...,
        'there is one deviation for each of these, or for each pair of `["place", "year"]` and the like; a `season` is '
        "a calendar month, the same in every year",
    )
    sd: str | float = entry(
        ..., "standard deviation of the deviations, or of a random walk's steps; with a unit if they are added"
    )
    correlation: float = quantity(
        0, "1", "correlation of the deviations from one period to the next; 1 is a random walk", above=-1, at_most=1
    )
    range: float | None = quantity(None, "degree", "on a map: the distance at which the correlation is 0.14", above=0)
    spacing: float | None = quantity(
        None, "degree", "on a map: the distance between deviations; by default `range` / 4", above=0
    )
    values: tuple[float, ...] = entry((), "the deviations, as a fit writes them; by default all are zero")
    start: str | None = entry(None, "a month, as `YYYY-MM`, in the period of the first value; by default `time.start`")
    scale: Literal["linear", "log", "logit", "log-log"] | None = entry(
        None, "the scale on which deviations are added; by default `log`, or `linear` if the parameter can be negative"
    )
    between: tuple[str | float, str | float] | None = entry(
        None, "on the `logit` scale: the two values that the parameter stays between; by default 0 and 1"
    )
    about: str | float | None = entry(
        None, "on the `log-log` scale, whose deviations multiply a logarithm: the value that has none; by default 1"
    )
    years: tuple[int, int] | None = entry(None, "the first and the last year that have deviations; by default all")
    holds: bool = entry(False, "whether the last deviation of `years` holds in all later years")
    zero_sum: tuple[int, int] | None = entry(
        None, "a first and a last year whose deviations, less their bias correction, must add up to zero"
    )
    weights: tuple[tuple[int, int, float], ...] = entry(
        (), "factors on the prior's cost in some years, each as `[first, last, factor]`"
    )
    bias: float | None = quantity(
        None, "1", "the share of the lognormal bias correction to apply; by default a fit finds it", at_least=0
    )
    bias_years: tuple[float, float, float, float] | None = entry(
        None, "the years in which `bias` starts to rise from zero, is reached, starts to fall, and is zero again"
    )

    @field_validator("by", mode="before")
    @classmethod
    def _place_first(cls, written: Any) -> Any:
        """Return a list of two keywords with "place" in front, the keyword of a list of one, or else what was given."""
        if not isinstance(written, list | tuple):
            return written
        keywords = sorted((keyword(each) for each in written), key=lambda each: each != "place")
        return keywords[0] if len(keywords) == 1 else tuple(keywords)

    @property
    def has_places(self) -> bool:
        """Whether the deviations go by place, with or without time."""
        return self.by == "place" or isinstance(self.by, tuple)

    @property
    def time_unit(self) -> str:
        """The unit of time by which the deviations go, such as "year" or "season"; empty if they go by place alone."""
        return self.by[1] if isinstance(self.by, tuple) else "" if self.by == "place" else self.by

    @property
    def described(self) -> str:
        """What the deviations go by, in words for a message."""
        return " and ".join(self.by) if isinstance(self.by, tuple) else self.by

    @field_validator("start", mode="before")
    @classmethod
    def _month(cls, written: Any) -> str | None:
        """Return the month `start` as `YYYY-MM`, or None if there is none."""
        return None if written is None else as_month(written)

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        """Refuse keys and values that do not suit what the deviations go `by`.

        `range` and `spacing` are for places only, `start` is for years, quarters and months, and `correlation` is
        for time. Seasons need a correlation below 1, and twelve values or none.
        """
        allowed = ["range", "spacing"] * self.has_places + ["correlation"] * bool(self.time_unit)
        by_date = ["years", "holds", "zero_sum", "weights", "bias_years"]
        allowed += ["start"] * (self.time_unit in PERIODS) + by_date * (self.by in PERIODS)
        given = self.changed("correlation", "range", "spacing", "start", *by_date)
        if misplaced := [key for key in given if key not in allowed]:
            raise ValueError(f"'{misplaced[0]}' is not for deviations by {self.described}; remove it")
        if self.time_unit == "season" and self.correlation == 1:
            raise ValueError("a random walk does not come round again; give seasons a correlation below 1")
        if self.by == "season" and len(self.values) not in (0, 12):
            raise ValueError(f"there are 12 seasons, from January, but {len(self.values)} values")
        return self

    @model_validator(mode="after")
    def _years_fit(self) -> Self:
        """Refuse years that are out of order, a weight that is not positive, and keys without the one they need."""
        spans = [self.years, self.zero_sum, self.bias_years, *(weight[:2] for weight in self.weights)]
        if any(span and list(span) != sorted(span) for span in spans):
            raise ValueError("years must be listed from the earliest to the latest")
        if any(factor <= 0 for *_, factor in self.weights):
            raise ValueError("weights must be above zero")
        for key, needed in (("holds", "years"), ("bias_years", "bias")):
            if self.changed(key) and not self.changed(needed):
                raise ValueError(f"{key} needs `{needed}`")
        for key, scale in (("between", "logit"), ("about", "log-log")):
            if self.changed(key) and self.scale != scale:
                raise ValueError(f'{key} is for scale = "{scale}"')
        return self

    def scale_for(self, measure: Measure) -> Scale:
        """Return the scale of the deviations of a parameter that has this `measure`.

        Raises InputError if `between` is not a rising pair of the parameter's values, or `about` is not above zero.
        """
        if not self.scale:
            return usual_scale(measure)
        low, high = map(measure.magnitude, self.between) if self.between else (0.0, 1.0)
        high = high if self.about is None else measure.magnitude(self.about)
        if low >= high:
            raise InputError("between: the values must rise" if self.between else "about: it must be above zero")
        return Scale(self.scale, low, high)

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        """Yield `start`, with the reason why it has no effect, if it is set without `values`."""
        return ((name, "there are no values") for name in self.changed("start") if not self.values)

    def period_of(self, month: Month) -> int:
        """Return the number of the year, quarter or month (as `by` says) that a month is in, counted from year 0.

        Raises KeyError for deviations by season or by place.
        """
        return month.index // PERIODS[self.time_unit]

    def dated(self, first: Month, months: int) -> Self:
        """Return this table with `first` as the `start` of values in time that have none.

        Raises ValueError unless there is then one value, or one at each place, for each period of the `months` months
        from `first`. A table that has a `start`, has no values, or goes by season or by place alone is returned
        unchanged and unchecked.
        """
        if self.time_unit not in PERIODS or self.start or not self.values:
            return self
        if self.years:
            first, months = Month(self.years[0], 1), 12 * (self.years[1] - self.years[0] + 1)
        count = self.period_of(first + (months - 1)) - self.period_of(first) + 1
        if len(self.values) % count if self.has_places else len(self.values) != count:
            raise ValueError(
                f"the case has {count} {self.time_unit}s, but there are {len(self.values)} values; give one for each, "
                'or say with start = "YYYY-MM" where they begin'
            )
        return self.model_copy(update={"start": str(first)})

    @property
    def first_period(self) -> int:
        """The number of the year, quarter or month of the first of the `values`, counted from year 0.

        Without a `start` it is that of January of year 1. Deviations by season or by place have none, and raise
        KeyError.
        """
        return self.period_of(month_named(self.start or "0001-01"))


def by_dotted_names(written: Any, keys: Collection[str]) -> Any:
    """Return the written tables of `varying` or the like by their parameters' dotted names.

    `keys` are those that one such table can have. Tables that are set to None are left out, and a value that is no
    table is returned unchanged.
    """
    if not isinstance(written, dict):
        return written
    return {name: table for name, table in _joined(written, keys).items() if table is not None}


def _joined(written: Mapping[str, Any], keys: Collection[str], prefix: str = "") -> dict[str, Any]:
    """Return the innermost tables, which have some of these `keys`, by their dotted names after `prefix`.

    TOML and overrides make nested tables of a name with dots, unless it is quoted. Two tables that spell the same name
    in different ways are merged, and the later one's keys prevail.
    """
    tables: dict[str, Any] = {}
    for key, value in written.items():
        is_table = isinstance(value, dict)
        is_nested = is_table and value and all(isinstance(inner, dict) or inner is None for inner in value.values())
        is_nested = is_nested and value.keys().isdisjoint(keys)
        for name, table in (_joined(value, keys, f"{prefix}{key}.") if is_nested else {prefix + key: value}).items():
            earlier = tables.get(name)
            tables[name] = earlier | table if isinstance(earlier, dict) and isinstance(table, dict) else table
    return tables
