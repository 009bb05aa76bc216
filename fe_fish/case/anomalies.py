"""The tables `[scenarios.NAME.anomalies.FIELD]`, which take a scenario's change of the ocean from a climate model."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from fe_fish.case.declare import entry
from fe_fish.case.limits import MOST_YEARS
from fe_fish.case.tables import Gridded

Year = Annotated[int, Field(ge=1, le=9999, strict=True)]


class Anomaly(Gridded):
    """A climate model's field, whose change from a base period is applied to the case's own field."""

    base: tuple[Year, Year] | None = entry(
        None, "the first and the last year of the base period; without it the file holds the changes themselves"
    )
    years: tuple[Year, Year] | None = entry(
        None, "the first and the last year of a period whose mean holds throughout; by default each year has its own"
    )
    relative: bool = entry(False, "multiply the case's field by the ratio to the base period, and add no difference")

    @model_validator(mode="after")
    def _years_are_in_order(self) -> Self:
        """Refuse a period that ends before it begins, or that is longer than any case."""
        for key in ("base", "years"):
            if (period := getattr(self, key)) and not 0 <= period[1] - period[0] < MOST_YEARS:
                raise ValueError(f"{key} must be a first year and then a last one, at most {MOST_YEARS:,} years apart")
        return self
