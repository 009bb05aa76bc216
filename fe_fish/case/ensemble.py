"""The table `[ensemble]`, whose axes list the alternatives to a case."""

import math
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import ValidationInfo, field_validator, model_validator

from fe_fish.case.changes import by_dotted_name
from fe_fish.case.declare import File, Table, count, entry, quantity

_MOST_MEMBERS = 2000


class Alternative(Table):
    """The table `[ensemble.axes.AXIS.NAME]`: one choice on an axis. An empty one is the case as it stands."""

    changes: dict[str, Any] = entry({}, "changes to the case's entries; a parameter that they change is not estimated")
    remove: tuple[str, ...] = entry((), "entries to leave out, such as `tags`, with the estimates that belong to them")
    estimate: tuple[str, ...] = entry((), "further parameters to estimate")
    case: File | None = entry(None, "another case file of the same model, which takes the place of this one")
    weight: float = quantity(1, "1", "a factor on the weight of each member that makes this choice", above=0)

    @field_validator("changes")
    @classmethod
    def _by_path(cls, written: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        """Return the changes by dotted name, with absolute paths."""
        return by_dotted_name(written, Path((info.context or {}).get("folder", ".")))


class Ensemble(Table):
    """The table `[ensemble]`. Each combination of one alternative from every axis is a member."""

    axes: dict[str, dict[str, Alternative]] = entry(..., "tables `[ensemble.axes.AXIS.NAME]`", min_length=1)
    weights: Literal["stated", "hindcast"] = entry(
        "stated", "each member has the product of its alternatives' weights; with `hindcast`, that over its MASE"
    )
    peels: int = count(5, "hindcast: the years that each member's retrospective analysis predicts")

    @model_validator(mode="after")
    def _axes_fit(self) -> Self:
        """Refuse an axis without a choice, other cases on several axes, and too many members."""
        if short := [name for name, axis in self.axes.items() if len(axis) < 2]:
            raise ValueError(f"the axis '{short[0]}' needs two alternatives or more; an empty table is the case itself")
        if sum(any(each.case for each in axis.values()) for axis in self.axes.values()) > 1:
            raise ValueError("only one axis can name other cases")
        if (members := math.prod(map(len, self.axes.values()))) > _MOST_MEMBERS:
            raise ValueError(f"the axes make {members:,} members, and {_MOST_MEMBERS:,} is the most")
        return self
