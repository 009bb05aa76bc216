"""The entries by which a case file names its data: places, gridded files and tables."""

import glob
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from keyword import iskeyword
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Discriminator, Tag, ValidationInfo, field_validator, model_validator

from fe_fish.arrays import Array
from fe_fish.case.declare import File, Table, count, entry, from_home, quantity
from fe_fish.case.limits import FISH_LENGTH
from fe_fish.errors import InputError, warn


def east_beyond(west: Any, east: Any) -> Any:
    """Return the longitudes `east` plus whole turns of 360 degrees, where needed, so that none is less than `west`.

    Both are in degrees, as numbers or as arrays that broadcast together. (170, -170) gives 190.
    """
    return east + 360 * np.maximum(np.ceil((west - east) / 360), 0)


class Box(Table):
    """A rectangle of longitude and latitude, in degrees."""

    west: float = entry(..., "western edge, in degrees east", ge=-360, le=360)
    east: float = entry(..., "eastern edge; if it is less than `west`, the box crosses the dateline", ge=-360, le=720)
    south: float = entry(..., "southern edge, in degrees north", ge=-90, le=90)
    north: float = entry(..., "northern edge, in degrees north", ge=-90, le=90)

    @model_validator(mode="after")
    def _has_area(self) -> Self:
        """Refuse a box that has no area, or that is wider than the globe."""
        if self.south >= self.north:
            raise ValueError("south must be less than north")
        if not 0 < self.bounds[2] - self.west <= 360:
            raise ValueError("west and east must differ, and by at most 360 degrees")
        return self

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """The edges west, south, east and north in degrees, with east greater than west even across the dateline."""
        return self.west, self.south, float(east_beyond(self.west, self.east)), self.north


class Variable(Table):
    """A table that names one variable of a gridded file, and one level of it."""

    shorthand = "file"
    file: File = entry(..., "a NetCDF, Zarr or DYM2 file, or SEAPODYM's text grid")
    variable: str = entry("", "the variable's name, if the file has several")
    unit: str | None = entry(None, "the variable's unit, where the file has none or a wrong one")
    depth: float | None = quantity(None, "m", "take the level nearest this depth", at_least=0)
    level: int | None = count(None, "take this level, counted from 0", at_least=0)

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        """Refuse a level that is given both by depth and by number."""
        if self.depth is not None and self.level is not None:
            raise ValueError("give depth or level, not both")
        return self


class Mask(Variable):
    """The table `domain.mask`: a gridded variable that tells sea from land."""

    sea: tuple[float, ...] | None = entry(
        None, "the values that mean sea; by default as labelled, or else all but zero and missing", min_length=1
    )

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        """Yield `unit`, with the reason why it has no effect, if it is set."""
        return ((name, "a mask has no unit") for name in self.changed("unit"))


class Bathymetry(Variable):
    """The table `domain.bathymetry`: gridded depths or elevations, from which the coast is taken."""

    min_depth: float = quantity("0 m", "m", "shallower water counts as land", at_least=0)
    positive: Literal["up", "down"] | None = entry(None, "`up` for elevation, `down` for depth; by default as labelled")


def files_matching(pattern: str, folder: Path) -> list[Path]:
    """Return the absolute paths of the files that match a name with `*`, relative to `folder`, sorted by name.

    `**` matches any depth of folders. The list is empty if nothing matches.
    """
    names = glob.glob(str(from_home(Path(pattern))), root_dir=folder, recursive=True)  # noqa: PTH207
    return sorted((folder / name).resolve() for name in names)


class Gridded(Variable):
    """A table that names a field in one or more gridded files, and says how to read it."""

    climatology: bool | None = entry(None, "average by calendar month and repeat each year; by default as labelled")
    mask: str | None = entry(None, "the name of a land mask in the same file, which is read as `domain.mask` is")
    scale: float = entry(1.0, "a factor applied after the unit is converted")
    missing: float | None = entry(None, "the value where the file has none, in the file's unit")
    zero_is_land: bool | None = entry(None, "whether exact zeros are missing values; by default as their pattern shows")
    geographic: bool = entry(
        False, "take a current without a label as eastward or northward, though its grid is rotated"
    )
    more_files: tuple[File, ...] = entry((), "the rest of a time series; or give `file` a list, or a name with `*`")

    @model_validator(mode="before")
    @classmethod
    def _several(cls, written: Any, info: ValidationInfo) -> Any:
        """Return the table with a list of files, or a name with `*`, split into `file` and `more_files`.

        Raises ValueError if no file matches the name.
        """
        written = {"file": written} if isinstance(written, str | Path) else written
        files = written.get("file") if isinstance(written, dict) else None
        if isinstance(files, str) and "*" in files:
            pattern = files
            folder = Path((info.context or {}).get("folder", "."))
            if not (files := files_matching(pattern, folder)):
                raise ValueError(f"no file matches {folder / pattern}; paths are relative to the case file")
        if isinstance(files, list) and files:
            later = written.get("more_files", [])
            return written | {
                "file": files[0],
                "more_files": [*files[1:], *later] if isinstance(later, list) else later,
            }
        return written


@dataclass(frozen=True)
class Expected:
    """The unit that a model wants a field in (None leaves it as it is), and the range of credible values."""

    unit: str | None
    low: float = 0.0
    high: float = math.inf
    usual_peak: tuple[float, float] = (-math.inf, math.inf)  # the range of the largest value, or else a warning
    direction: str = ""  # for a current: "east" or "north"
    in_own_unit: bool = False  # whether `unit` is yet to be set, to the SI form of the unit that the source states
    is_change: bool = False  # whether the values are differences, so that the offset between two units does not apply

    def check(self, values: Array) -> None:
        """Raise InputError if any of a field's values at sea, given in `unit`, is below `low` or above `high`."""
        if values.min() < self.low or values.max() > self.high:
            raise InputError(
                f"values at sea run from {values.min():.4g} to {values.max():.4g}, but must lie between {self.low:g} "
                f"and {self.high:g} {self.unit or ''}".rstrip()
                + "; check the unit, and that land is masked"
            )

    def warn_of_unusual_peak(self, peak: float) -> None:
        """Warn if a field's largest value at sea, given in `unit`, is neither zero nor within `usual_peak`."""
        if peak != 0 and not self.usual_peak[0] <= peak <= self.usual_peak[1]:
            warn(f"its largest value is {peak:.3g} {self.unit}, far from any that is known at sea; check its unit.")


TEMPERATURE = Expected("degC", -5.0, 50.0)
AMOUNT = Expected(None)
FURTHER_FIELD = Expected(None, -math.inf, in_own_unit=True)
CURRENT_EAST, CURRENT_NORTH = (Expected("m/s", -10.0, 10.0, direction=way) for way in ("east", "north"))

_GRID_FILE = re.compile(r"\.(nc[34]?|netcdf|cdf|zarr/?|dym|txt)$", re.IGNORECASE)

# A field is read from a file, or is one quantity everywhere.
Source = Annotated[
    Annotated[Gridded, Tag("<file>")] | Annotated[str | float, Tag("<constant>")],
    Discriminator(
        lambda written: "<file>" if isinstance(written, dict) or _GRID_FILE.search(str(written)) else "<constant>"
    ),
]


class Fields(Table):
    """The table `[forcing]`: a model's own fields, and any further ones, which laws and terms ask for by name."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Source]

    @model_validator(mode="before")
    @classmethod
    def _are_names(cls, written: Any) -> Any:
        """Refuse a further field whose name looks like a mistyped key, or cannot be a Python argument."""
        given = {str(name).lower(): name for name in written} if isinstance(written, dict) else {}
        left_out = [name for name in cls.model_fields if name not in given]
        for name in (given[key] for key in given if key not in cls.model_fields):
            if meant := get_close_matches(str(name).lower(), left_out, n=1, cutoff=0.8):
                raise InputError(f"forcing.{name}: unknown key. Did you mean '{meant[0]}'?")
            if not str(name).isidentifier() or iskeyword(name):
                raise InputError(f"forcing.{name}: a field's name must be one that a Python function can ask for")
        return written

    def further(self) -> dict[str, tuple[Any, Expected]]:
        """Return the source and the expected values of each field that the model does not declare, by name.

        The source is a gridded file or a quantity. Its unit is yet to be taken from that source.
        """
        return {name: (source, FURTHER_FIELD) for name, source in (self.model_extra or {}).items()}


type Choice = str | int | float


class TableFile(Table):
    """A case's table that names a file of rows and columns, and says which of them to read."""

    shorthand = "file"
    file: File = entry(..., "a table: text with any common separator, Excel, or either zipped")
    sheet: str | None = entry(
        None, "the sheet of a workbook, or the file in a zip archive; by default the one that has the columns"
    )
    encoding: str | None = entry(None, 'the code page, such as `"cp932"`, unless it is Unicode or Western')
    columns: dict[str, str] = entry({}, 'the file\'s own titles for columns, such as `{ catch = "SKJ" }`')
    species: str | None = entry(None, 'the species whose rows or columns to take, such as `"SKJ"`')
    select: dict[str, Choice | tuple[Choice, ...]] = entry({}, 'take only rows like `{ Gear = ["PS", "BB"] }`')
    ignore: tuple[str, ...] = entry((), 'columns to pass over without a warning, such as `["sex"]`')
    decimal: Literal[".", ","] | None = entry(None, "the decimal mark, where the file is ambiguous")
    day_first: bool | None = entry(None, "whether 01/02/2000 is in February, where the file is ambiguous")

    @field_validator("species", "sheet", mode="before")
    @classmethod
    def _code_as_text(cls, written: Any) -> Any:
        """Return a species or a sheet that is written as a whole number as text."""
        return str(written) if type(written) is int else written


class ValueTable(TableFile):
    """A file of a coefficient's values, such as weight at length."""

    unit: str | None = entry(None, "the unit of the column `value`")
    scale: float = entry(1.0, "a factor on the values, which a fit can estimate", ge=0)
    by: Literal["age", "length"] | None = entry(
        None, "whether the values go by age or by length, if the table gives one length for each age"
    )


class OtolithTable(TableFile):
    """A file of fish lengths and of the rings counted in their otoliths."""

    unit: str | None = entry(
        None, "the unit of the lengths; by default cm, or as the title or DATRAS's `LngtCode` says"
    )
    bin: float = quantity(
        "1 cm", "m", "width of the length bins: a length L means from L to L + this", at_least=1e-4, usual=FISH_LENGTH
    )
    plus_group: int | None = count(None, "this many rings or more count as one class")


class FisheryTable(TableFile):
    """A file of a fleet's catch, effort or length frequencies, or of an index."""

    fleet: str | None = entry(None, "which rows to take, if there is a column `fleet`; by default the fleet's name")
    unit: str | None = entry(
        None, 'the unit of the amounts, such as `"t"` or `"fish"`; or which to take, if the file has several'
    )
    cell: float | None = quantity(None, "degree", "side of the cells, for rows that have `lon` and `lat`", above=0)
    bin: float | None = quantity(
        None, "m", "the width of every length bin, if the table does not give the bins' ends", above=0
    )
    sets: tuple[str, ...] = entry((), "take only these set types; WCPFC effort is then in sets")
    add_up: tuple[str, ...] = entry((), "columns, such as `vessel`, whose rows are meant to be added up")
    position: Literal["centre", "south-west"] = entry("centre", "the point of a cell that `lon` and `lat` give")
    climatology: bool = entry(
        False, "for a table that drives its fleet: average by calendar month and repeat each year"
    )
    zero_outside: bool = entry(
        False, "for a table that drives its fleet: there was no fishing before or after the table's months"
    )

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        """Yield `zero_outside`, with the reason why it has no effect, if it is set together with `climatology`."""
        return ((name, "a climatology covers every year") for name in self.changed("zero_outside") if self.climatology)


class EffortTable(FisheryTable):
    """A file of a fleet's effort."""

    intensity: bool = entry(
        False, "values are effort per month and square degree, not totals for their place and period"
    )


def _kind_of_effort(written: Any) -> str:
    """Return the tag of the member of Effort that an entry is: "<file>" (gridded), "<table>" or "<constant>".

    It goes by the file's suffix, or by a key `variable`, which means a gridded file.
    """
    if isinstance(written, dict):
        gridded = "variable" in written or re.search(
            r"\.(nc[34]?|netcdf|cdf|zarr|dym)\W*$", str(written.get("file")), re.IGNORECASE
        )
        return "<file>" if gridded else "<table>"
    named = re.search(r"\.(csv|tsv|txt|xls[xm]?|zip|gz)$", str(written).lower())
    return "<table>" if named else "<file>" if _GRID_FILE.search(str(written)) else "<constant>"


Effort = Annotated[
    Annotated[Gridded, Tag("<file>")]
    | Annotated[EffortTable, Tag("<table>")]
    | Annotated[str | float, Tag("<constant>")],
    Discriminator(_kind_of_effort),
]
Region = Annotated[
    Annotated[Box, Tag("<box>")] | Annotated[File, Tag("<file>")],
    Discriminator(lambda written: "<box>" if isinstance(written, dict) else "<file>"),
]
