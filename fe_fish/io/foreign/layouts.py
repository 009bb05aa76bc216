"""How publishers lay out their tables of catch, effort and lengths. A further layout is one more entry in LAYOUTS.

Titles are given as `rows.plain_name` spells them. Every layout also has the columns of the plain one.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal

from fe_fish.io.tables.rows import ColumnTitles

EDGES = ["west", "east", "south", "north"]


@dataclass(frozen=True)
class AmountPattern:
    """Which titles of a publisher's table are columns of catch or of effort, and the unit of those columns."""

    titles: str  # a regular expression, whose groups `species` and `set` say whose catch and which type of set
    unit: str = ""  # if the layout fixes it
    unit_column: str = ""  # or the title of the column that gives it row by row


@dataclass(frozen=True)
class TableLayout:
    """One publisher's conventions: the titles of its columns, its units, and how it gives places."""

    publisher: str
    marks: tuple[str, ...] = ()  # titles that no other layout has; any one of them identifies this layout
    columns: ColumnTitles = field(default_factory=dict)  # more titles for the columns of COLUMNS
    catches: tuple[AmountPattern, ...] = ()  # the first that fits a title describes its column
    efforts: tuple[AmountPattern, ...] = ()  # the first that the table has is the default
    position: Literal["centre", "south-west"] | None = None  # the point of a cell that `lon` and `lat` give
    cells: Mapping[str, float] = field(default_factory=dict)  # the side of a cell, by the title of `lat`
    bookkeeping: str = ""  # a regular expression for titles that do not tell one kind of row from another
    blank_is_zero: bool = False  # an empty catch means that none was taken
    zeros_are_withheld: bool = False  # rows of no effort and no catch hide confidential ones
    has_negative_effort: bool = False  # such rows are published, so they are left out rather than refused

    def column_titles(self) -> ColumnTitles:
        """Return the titles that each column may have besides its name: the usual ones and this publisher's."""
        return {name: (*titles, *self.columns.get(name, ())) for name, titles in COLUMNS.items()}

    def is_bookkeeping(self, title: str) -> bool:
        """Return whether a title is of a publisher's column that can be ignored, such as a record's number."""
        return bool(self.bookkeeping and re.fullmatch(self.bookkeeping, title))


def _in_degrees(side: str, *words: str) -> tuple[str, ...]:
    """Return each of the `words` with each ending that a title in degrees may have; `side` is "e" or "n"."""
    endings = ("", "_deg", "_degrees", "_dd", f"_{side}", f"_deg_{side}")
    return tuple(word + ending for word in words for ending in endings)


# What a column can be, and its usual titles besides that name.
COLUMNS: ColumnTitles = {
    "fleet": (),
    "species": (),
    "set_type": ("settype", "school_type"),
    "year": ("yy", "yr"),
    "month": ("mm",),
    "last_month": (),  # of a period that starts with `month`
    "quarter": ("qtr",),
    "period_code": (),  # 1 to 12 are months, 13 to 16 quarters, 17 is the year, and 18 and 19 are its halves
    "date": (),
    "day": ("dd",),
    "region": (),
    "lon": _in_degrees("e", "lon", "longitude"),
    "lat": _in_degrees("n", "lat", "latitude"),
    "cell": (),
    **dict.fromkeys(EDGES, ()),
    "cwp_code": (),  # seven digits: size, quadrant, latitude and longitude
    "size_code": (),  # starts with the digit that gives a cell's size in a CWP code
    "quadrant": (),  # 1 NE, 2 SE, 3 SW, 4 NW; `lon` and `lat` are then of the corner nearest Greenwich and the equator
    "square": (),  # with `quadrant`: height by width, such as 5x10
    "catch": (),
    "effort": (),
    "count": ("number", "n", "frequency", "freq"),
    "length": ("length_cm", "length_mm", "length_from", "length_from_cm", "length_from_mm"),
    "length_to": ("length_to_cm", "length_to_mm"),
}

PLAIN = TableLayout("")

LAYOUTS = (
    TableLayout(
        "WCPFC",
        marks=("lat1", "lat5", "lat_short"),
        columns={
            "fleet": ("flag_id", "flag_code"),
            "lon": ("lon1", "lon5", "lon_short"),
            "lat": ("lat1", "lat5", "lat_short"),
            "size_code": ("cwp_grid",),
        },
        catches=(
            AmountPattern(r"(?P<species>[a-z]+)_c(_(?P<set>\w+))?", "t"),
            AmountPattern(r"(?P<species>[a-z]+)_n", "fish"),
        ),
        efforts=(
            AmountPattern("days", "days"),
            AmountPattern("hhooks", "100 hooks"),
            AmountPattern(r"sets_(?P<set>\w+)", "sets"),
        ),
        position="south-west",
        cells={"lat1": 1, "lat5": 5},
        zeros_are_withheld=True,  # cells fished by fewer than three vessels are confidential
        has_negative_effort=True,  # purse seine at 5 N, 125 E in 2013
    ),
    TableLayout(
        "IATTC",
        marks=("latc1", "latc5"),
        columns={"fleet": ("flag",), "lon": ("lonc1", "lonc5"), "lat": ("latc1", "latc5")},
        catches=(
            AmountPattern(r"(?P<species>[a-z]{3})mt", "t"),
            AmountPattern(r"(?P<species>[a-z]{3})n", "fish"),
            AmountPattern(r"(?P<species>alb|bet|bkj|bzx|frz|pbf|skj|tun|yft)", "t"),
            AmountPattern(r"(?P<species>bil|blm|bum|mls|sfa|ssp|swo)", "fish"),
            AmountPattern(r"(?P<species>[a-z]{3})"),
        ),
        efforts=(AmountPattern("numsets", "sets"), AmountPattern("hooks", "hooks")),
        position="centre",
        cells={"latc1": 1, "latc5": 5},
    ),
    TableLayout(
        "IOTC",  # with a column for each species
        marks=("monthstart",),
        columns={"month": ("monthstart",), "last_month": ("monthend",), "cwp_code": ("grid",)},
        catches=(
            AmountPattern(r"(?P<species>[a-z]+)_mt", "t"),
            AmountPattern(r"(?P<species>[a-z]+)_no", "fish"),
            AmountPattern(r"(?P<species>[a-z]{3,4})(_(?P<set>[a-z]+))?", "t", unit_column="catchunits"),
        ),
        efforts=(AmountPattern("effort", unit_column="effortunits"),),
        bookkeeping="igrid|qualitycode|source",
        blank_is_zero=True,
    ),
    TableLayout(
        "IOTC",  # with a row for each species
        marks=("month_start",),
        columns={
            "set_type": ("school_type_code",),
            "month": ("month_start",),
            "last_month": ("month_end",),
            "cwp_code": ("fishing_ground_code",),
        },
        bookkeeping="fishing_ground",
    ),
    TableLayout(
        "ICCAT",
        marks=("timeperiodid",),
        columns={
            "fleet": ("fleetcode",),
            "set_type": ("schooltypecode",),
            "year": ("yearc",),
            "period_code": ("timeperiodid",),
            "quadrant": ("quadid",),
            "square": ("squaretypecode",),
        },
        catches=(
            AmountPattern(r"(?P<species>[a-z]{3}|total)(?P<set>fd|fs)", "kg"),
            AmountPattern(r"(?P<species>[a-z]{3}|otun|osks)", unit_column="catchunit"),
        ),
        efforts=tuple(AmountPattern(f"eff{n}", unit_column=f"eff{n}type") for n in range(1, 6)),
        bookkeeping=r"strataid|dsetid|dsettypeid|filetypecode|eff\dtype",
    ),
)


def layout_of(titles: Collection[str]) -> TableLayout:
    """Return the layout of a table with these plain titles: the first publisher's whose mark it has, or else PLAIN."""
    return next((layout for layout in LAYOUTS if any(mark in titles for mark in layout.marks)), PLAIN)
