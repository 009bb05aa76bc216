"""The tables `[varying.NAME]`, by which a parameter deviates from its value in time or over the map."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from fe_fish.case.declare import Table, entry, keyword, quantity
from fe_fish.case.months import Month, month_named
from fe_fish.case.numerics import as_month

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
        allowed += ["start"] * (self.time_unit in PERIODS)
        if misplaced := [key for key in self.changed("correlation", "range", "spacing", "start") if key not in allowed]:
            raise ValueError(f"'{misplaced[0]}' is not for deviations by {self.described}; remove it")
        if self.time_unit == "season" and self.correlation == 1:
            raise ValueError("a random walk does not come round again; give seasons a correlation below 1")
        if self.by == "season" and len(self.values) not in (0, 12):
            raise ValueError(f"there are 12 seasons, from January, but {len(self.values)} values")
        return self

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


def by_dotted_names(written: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return the written tables of `varying` by their parameters' dotted names, each after `prefix`.

    TOML and overrides make nested tables of a name with dots, unless it is quoted. Two tables that spell the same name
    in different ways are merged, and the later one's keys prevail.
    """
    tables: dict[str, Any] = {}
    for key, value in written.items():
        is_table = isinstance(value, dict)
        is_nested = is_table and value and all(isinstance(inner, dict) or inner is None for inner in value.values())
        is_nested = is_nested and value.keys().isdisjoint(Varying.model_fields)
        for name, table in (by_dotted_names(value, f"{prefix}{key}.") if is_nested else {prefix + key: value}).items():
            earlier = tables.get(name)
            tables[name] = earlier | table if isinstance(earlier, dict) and isinstance(table, dict) else table
    return tables
