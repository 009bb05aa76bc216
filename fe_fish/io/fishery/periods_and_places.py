"""Reading the months that each row of a fishery table covers, and its cell or region."""

import re
from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.tables import FisheryTable, east_beyond
from fe_fish.errors import InputError, warn
from fe_fish.io.foreign.layouts import EDGES, TableLayout
from fe_fish.io.tables.parsing import is_missing
from fe_fish.io.tables.rows import Rows, names

# The first digit of a CWP code: the cell's height and width in degrees.
_CWP_SIZES = {"5": (1, 1), "6": (5, 5), "1": (5, 10), "2": (10, 20), "3": (10, 10), "4": (20, 20)}
# The first month, from 0, and the length of the periods that the column `period_code` numbers from 1.
_CODED_PERIODS = np.array([*((m, 1) for m in range(12)), *((3 * q, 3) for q in range(4)), (0, 12), (0, 6), (6, 6)])
# The ways to give a place, by the columns that each starts from. The first that a table has is taken.
_PLACE_FORMS = {
    "edges": EDGES,
    "quadrant": ["quadrant"],
    "point": ["lon", "lat"],
    "code": ["cwp_code"],
    "region": ["region"],
}


def periods(rows: Rows) -> dict[str, Any]:
    """Return each row's period, as the columns `first` and `months`.

    `first` is its first month, counted from January of year 0, or from 0 within the year if the table has no years.
    `months` is its length in months, and may be one number for all rows. Without a column of months, quarters or dates,
    each row covers a whole year. Raises InputError for a value out of range, or if an unread column seems to give the
    missing years or months.
    """
    if "date" in rows and not ("year" in rows and "month" in rows):
        year, month, _ = rows.dates("date").T
        return {"first": 12 * year + month - 1, "months": 1}
    if "year" in rows:
        first = 12 * rows.whole_numbers("year", 1, 9999)
    else:
        _refuse_lookalike(rows, r"years?|yr|yy", "years", "year")
        first = np.zeros(len(rows), int)
    if "month" in rows:
        month = rows.whole_numbers("month", 1, 12)
        last = rows.whole_numbers("last_month", 1, 12) if "last_month" in rows else month
        rows.refuse("month", last < month, "is after the last month")
        return {"first": first + month - 1, "months": last - month + 1}
    if "quarter" in rows:
        return {"first": first + 3 * rows.whole_numbers("quarter", 1, 4) - 3, "months": 3}
    if "period_code" in rows:
        start, months = _CODED_PERIODS[rows.whole_numbers("period_code", 1, len(_CODED_PERIODS)) - 1].T
        return {"first": first + start, "months": months}
    _refuse_lookalike(rows, r"month|mon|quarter|qtr|date", "months, quarters or dates", "month, quarter or date")
    return {"first": first, "months": 12}


def _refuse_lookalike(rows: Rows, words: str, meaning: str, keys: str) -> None:
    """Refuse a table with an unread column whose title has a word that matches the regular expression `words`.

    Its rows would otherwise be spread over the whole year, or the whole sea, for want of a known title. The message
    says that the column seems to give `meaning`, and advises naming it as one of `keys`.
    """
    for position in rows.unread():
        if re.search(rf"(^|_)({words})\d?(_|$)", rows.plain_titles[position]):
            title = rows.header[position]
            raise InputError(
                f"{rows.path}: the column '{title}' seems to give {meaning}, but is not read. If it does, name it in "
                f'`columns` as {keys}; if not, say ignore = ["{title}"]'
            )


def places(rows: Rows, layout: TableLayout, source: FisheryTable, regions: Collection[str]) -> dict[str, Any]:
    """Return each row's place, as the columns `region` and EDGES, in degrees.

    A row in a named region has NaN edges. The region is "" for a cell and for the whole domain, whose edges are NaN
    too, and None for a row with no place. `source` is the case's entry for the table, whose keys `cell` and `position`
    say what cell a point stands for unless the table or its publisher's `layout` does. `regions` names the case's
    regions. A column may be one NaN for all rows. Unknown regions and impossible positions are refused.
    """
    present = [way for way, columns in _PLACE_FORMS.items() if any(name in rows for name in columns)]
    named = [way for way in present if any(name in source.columns for name in _PLACE_FORMS[way])]
    way = next(iter(named or present), None)
    if way in (None, "region"):
        region = named_regions(rows, regions) if way else _whole_domain(rows)
        _check_cell_keys(rows, source, None, "its rows have no lon and lat")
        return {"region": region, **dict.fromkeys(EDGES, np.nan)}
    # In a table that has both cells and regions, a row without a position is of its region.
    first_column = next(name for name in _PLACE_FORMS[way] if name in rows)
    in_region = np.zeros(len(rows), bool)
    if "region" in rows and way in ("point", "edges"):
        in_region = np.array([is_missing(cell) for cell in rows.text(first_column)], bool)
    if way == "point":
        west, east, south, north = _around_points(rows, layout, source, in_region)
    else:
        from_edges = partial(_from_edge_columns, in_region=in_region)
        read_edges: Any = {"edges": from_edges, "quadrant": _from_quadrants, "code": _from_cwp_codes}[way]
        west, east, south, north = read_edges(rows)
        _check_cell_keys(rows, source, np.concatenate([east - west, north - south]), "its rows give their own cells")
    lat_column, lon_column = {"edges": ("south", "west"), "code": ("cwp_code", "cwp_code")}.get(way, ("lat", "lon"))
    rows.refuse(lat_column, abs(south + north) > 180, "is not a latitude")
    is_off_the_globe = (abs(west) > 720) | (east - west > 360)
    rows.refuse(lon_column, is_off_the_globe, "is not a longitude, or starts over a turn of the globe")
    region = np.where(np.isnan(west), None, "")  # type: ignore[call-overload]
    if in_region.any():
        region = np.where(in_region, named_regions(rows, regions, among=in_region), region)
    return {"region": region, "west": west, "east": east, "south": south, "north": north}


def _check_cell_keys(rows: Rows, source: FisheryTable, sides: Array | None, reason: str) -> None:
    """Refuse the case's keys `cell` and `position` if the table contradicts them, and warn if they have no effect.

    They are also refused if the table has no places at all but has unrecognised columns, which may be its positions.
    `sides` holds the widths and heights in degrees of the table's cells, or is None if it has no cells. `reason` says
    why the keys are not needed, for messages.
    """
    for key in source.changed("cell", "position"):
        if sides is not None and key == "cell" and not np.allclose(sides[~np.isnan(sides)], source.cell or 0.0):
            raise InputError(f"cell: {rows.path} has cells of another size, and {reason}; remove this key")
        if sides is None and "region" not in rows and rows.unnamed():
            raise InputError(
                f"{key}: {rows.path} has no columns lon and lat, only {', '.join(rows.header)}; "
                "name them with `columns`, or remove this key"
            )
        if sides is None or key == "position":
            warn(f"{key} has no effect: {reason}.")


def _whole_domain(rows: Rows) -> Array:
    """Return the region "", which is the whole domain, for each row of a table without places.

    An unread column that seems to hold positions is refused, and one that seems to name areas gets a warning.
    """
    positions = r"lat[a-z]?|lon[a-z]?|latitude|longitude|grid|cwp|statrec"
    _refuse_lookalike(rows, positions, "positions", "lon and lat (with `cell` and `position`), or as cwp_code")
    for position in rows.unread():
        if re.search(r"(^|_)((sub)?area|zone|region|division|ground|eez)(_|$)", rows.plain_titles[position]):
            title = rows.header[position]
            rows.account_for([position])
            warn(
                f"the column '{title}' is not read, so every row stands for the whole domain. If it names [regions], "
                f'say columns = {{ region = "{title}" }}; if not, ignore = ["{title}"].'
            )
    return np.full(len(rows), "", object)


def named_regions(
    rows: Rows, regions: Collection[str], column: str = "region", required: bool = True, among: Any = True
) -> Array:
    """Return each row's region as it is spelt in the case's `regions`. An unknown region is refused.

    `column` is the name of the column in `rows`. A missing one is refused if regions are `required`, and is otherwise
    "". Only the rows that `among` marks are checked.
    """
    known = dict(zip(names(regions), regions, strict=True))
    region = np.array([known.get(name, "") for name in names(rows.text(column))], object)
    listed = f"{', '.join(regions) or 'none'}.{rows.encoding_hint}".removesuffix(".")
    is_given = required | ~np.array([is_missing(cell) for cell in rows.text(column)], bool)
    rows.refuse(column, among & is_given & (region == ""), f"is not one of the case's [regions]: {listed}")
    return region


def _positions(rows: Rows, column: str, sides: str, in_region: Array) -> Array:
    """Return a column's longitudes or latitudes, which must be missing just in the rows that `in_region` marks.

    `sides` has the letters of the positive and the negative direction, such as "EW".
    """
    degrees = rows.numbers(column, required=not in_region.any(), sides=sides)
    rows.refuse(column, np.isnan(degrees) != in_region, "gives only a part of the row's position")
    return degrees


def _from_edge_columns(rows: Rows, in_region: Array) -> tuple[Array, ...]:
    """Return the west, east, south and north edges of each row's cell in degrees, from columns of those names.

    East is made greater than west, even across the dateline. Cells without area are refused, and so are missing edges,
    except in the rows that `in_region` marks.
    """
    west, east = (_positions(rows, name, "EW", in_region) for name in EDGES[:2])
    south, north = (_positions(rows, name, "NS", in_region) for name in EDGES[2:])
    rows.refuse("north", north <= south, "is not above south")
    east = east_beyond(west, east)
    rows.refuse("east", east == west, "is the same as west")
    return west, east, south, north


def _around_points(rows: Rows, layout: TableLayout, source: FisheryTable, in_region: Array) -> tuple[Array, ...]:
    """Return the west, east, south and north edges, in degrees, of cells given by a centre or a south-west corner.

    The cells' side comes from the table or from the case's key `cell`. It is refused if neither gives it, or if they
    disagree. The edges are NaN in the rows that `in_region` marks.
    """
    lon = _positions(rows, "lon", "EW", in_region)
    lat = _positions(rows, "lat", "NS", in_region)
    side = _cell_sides(rows, layout, in_region)
    if side is None and source.cell is None:
        raise InputError(
            f'{rows.path}: how large are its cells? Add a column cell, or give their side as cell = "... degree"'
        )
    if side is not None and source.cell is not None and not np.allclose(side[~in_region], source.cell):
        raise InputError(f"cell: {rows.path} itself gives its cells another size; remove this key")
    if layout.position == "centre" and source.position != "centre":
        raise InputError(f"position: the {layout.publisher}'s positions are the centres of cells; remove this key")
    if side is None:
        side = np.full(len(rows), source.cell)
    inset = side / 2 if (layout.position or source.position) == "centre" else 0.0
    west = lon - inset
    south = lat - inset
    return west, west + side, south, south + side


def _cell_sides(rows: Rows, layout: TableLayout, in_region: Array) -> Array | None:
    """Return the side of each row's cell in degrees, or None if the table has none. Rows `in_region` need none."""
    by_title = layout.cells.get(rows.plain_titles[rows.position("lat")])
    if "cell" in rows:
        side = rows.numbers("cell", required=not in_region.any())
        rows.refuse("cell", ~in_region & ~(side > 0), "is not above zero")
        return side
    if by_title is not None:
        return np.full(len(rows), float(by_title))
    if "size_code" in rows:
        side = rows.parse("size_code", lambda cells: [{"5": 1.0, "6": 5.0}.get(cell[:1], np.nan) for cell in cells])
        rows.refuse("size_code", np.isnan(side), "is not the code of a cell of 1 or 5 degrees")
        return side
    return None


def _from_corners(quadrant: Array, lon: Array, lat: Array, height: Array, width: Array) -> tuple[Array, ...]:
    """Return the west, east, south and north edges of cells, from their corners nearest Greenwich and the equator.

    `quadrant` is 1 for NE, 2 for SE, 3 for SW and 4 for NW; the corner's `lon` and `lat`, and the cell's `height` and
    `width`, are unsigned degrees. All of a cell's edges are NaN where any of its numbers is.
    """
    west = np.where(quadrant <= 2, lon, -lon - width)
    south = np.where(np.isin(quadrant, (1, 4)), lat, -lat - height)
    known = np.isin(quadrant, (1, 2, 3, 4)) & np.isfinite(west + south + width + height)
    return tuple(np.where(known, [west, west + width, south, south + height], np.nan))


def _from_cwp_codes(rows: Rows) -> tuple[Array, ...]:
    """Return the west, east, south and north edges of each row's cell in degrees, from FAO's seven-digit CWP codes.

    The edges are NaN for a code that is not of a regular cell.
    """
    code = pd.Series(names(rows.text("cwp_code"))).str.extract(r"^([1-6])([1-4])(\d\d)(\d{3})$")
    height, width = np.array([_CWP_SIZES.get(size, (np.nan, np.nan)) for size in code[0]], float).T
    quadrant, lat, lon = (code[part].astype(float).to_numpy() for part in (1, 2, 3))
    return _from_corners(quadrant, lon, lat, height, width)


def _from_quadrants(rows: Rows) -> tuple[Array, ...]:
    """Return the west, east, south and north edges of each row's cell in degrees, from ICCAT's columns.

    These give a quadrant, a corner, and a size such as "5x10". The edges are NaN for any other size.
    """
    square = pd.Series(rows.text("square")).str.extract(r"^(\d+)[xX](\d+)$")
    height, width = square.astype(float).to_numpy().T
    return _from_corners(rows.numbers("quadrant"), rows.numbers("lon"), rows.numbers("lat"), height, width)
