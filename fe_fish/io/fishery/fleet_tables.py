"""Reading tables of catch, effort, lengths and abundance indices: the time, the place and the amount of each row."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from fe_fish.case.amount_units import KG
from fe_fish.case.limits import LARGEST_CATCH
from fe_fish.case.tables import FisheryTable
from fe_fish.errors import InputError, listing, suggest, warn
from fe_fish.io.fishery.amounts import (
    Amounts,
    catch_columns,
    discard_columns,
    effort_columns,
    is_catch_title,
    read_catch,
    read_discards,
    read_effort,
)
from fe_fish.io.fishery.index_errors import ERROR_COLUMNS, log_errors
from fe_fish.io.fishery.length_bins import length_bins
from fe_fish.io.fishery.periods_and_places import periods, places
from fe_fish.io.fishery.samples import SAMPLE_COLUMNS, sample_columns, sexes_of
from fe_fish.io.foreign import seapodym_tables
from fe_fish.io.foreign.layouts import COLUMNS, EDGES, LAYOUTS, PLAIN, TableLayout, layout_of
from fe_fish.io.tables.cells import unpack
from fe_fish.io.tables.parsing import is_missing
from fe_fish.io.tables.rows import Rows, names, plain_name, reading_rows

PLACE_AND_TIME = ["first", "months", "region", *EDGES]

_TITLES = {
    title for publisher in LAYOUTS for name, others in publisher.column_titles().items() for title in (name, *others)
}
_USUAL_COLUMNS = ("year", "month", "date", "lon", "lat", "region", "effort", "catch", "length", "count")
_INDEX_COLUMNS = {"index": ("cpue", "catch_rate", "value"), **ERROR_COLUMNS}
_OF_LENGTHS = "length", "length_to", "count"
# Where `periods` and `places` do not read these, they only repeat or refine what those have read.
_REDUNDANT = ("year", "month", "quarter", "date", "day", "size_code")


def read_fishery(
    source: FisheryTable,
    kind: str,
    fleet: str,
    regions: Collection[str],
    fleets: Collection[str] = (),
    sexes: Collection[str] = (),
) -> pd.DataFrame:
    """Return one fleet's rows of a `kind` of data, indexed by line number.

    The kinds are "catch", "discards", "effort", "lengths", "index" and the other SAMPLE_COLUMNS. `source` is the case's
    entry for the table, and its key `fleet`, if set, replaces the name `fleet`. `regions` names the case's regions, and
    `fleets` all its fleets as tables spell them, and `sexes` those that it tells apart. The columns are:

    - `first`, the row's first month, counted from January of year 0 (or within the year, if there are no years), and
      `months`, the number of months that it covers;
    - `region`, or else "" and the four EDGES in degrees, which are NaN for a row of the whole domain;
    - `value`, the catch, discards, effort, number of fish or index, which is NaN where it is missing; such a row may
      be marked `withheld` (confidential) or `in_another_unit`;
    - for lengths, `shortest` and `longest` in metres, which are 0 and infinity at an open end, and `sex` if the case
      has sexes;
    - for an index with errors, `sd`, the standard deviation of its logarithm;
    - for ages and mean sizes, those of `sample_columns`.

    The `attrs` say whether the rows are `dated`, the `unit` of catches ("kg" or "fish"), an index's `mean`, and how
    many rows were `passed_over` for each reason. Rows of the same place and period are not added up, and rows without a
    position are left out. Raises InputError if the table is malformed, or has a column of fleets without this one.
    """
    wanted = [source.fleet or fleet, *fleets, *regions, *source.sets, *source.add_up]
    contents = unpack(source)
    if source.bin and kind not in ("lengths", "ages"):
        raise InputError(f"bin: this is for lengths, not for {kind}; remove it")
    if kind == "index":
        with reading_rows(source, contents, _is_index_title, _USUAL_COLUMNS, wanted) as rows:
            return _read_index(rows, source, fleet, regions, fleets)
    if kind in SAMPLE_COLUMNS and kind != "lengths":
        with reading_rows(source, contents, _is_fishery_title, SAMPLE_COLUMNS[kind], wanted) as rows:
            return _read_samples(rows, source, kind, fleet, regions, fleets, sexes)
    if kind != "discards" and seapodym_tables.has_layout(contents.text, kind):
        if source.ignore:
            raise InputError(f"ignore: {source.file} is in SEAPODYM's fixed layout, which has no use for this key")
        table = seapodym_tables.read(source, contents.text, kind, source.fleet or fleet)
    else:
        with reading_rows(source, contents, _is_fishery_title, _USUAL_COLUMNS, wanted) as rows:
            table = _read_rows(rows, source, kind, fleet, regions, fleets, sexes if kind == "lengths" else ())
    if table.attrs["unit"] == KG:
        largest = (12 * table["value"] / table["months"]).max()  # kg a year
        if largest > LARGEST_CATCH:
            warn(
                f"one row's catch is {largest / 1e9:.3g} million tonnes a year, more than any fishery's; "
                "check the unit."
            )
    return table


def _is_fishery_title(title: str) -> bool:
    """Return whether a title is one that a column of catch, effort or lengths may have, in any known layout."""
    return plain_name(title) in _TITLES or is_catch_title(title)


def _read_rows(
    rows: Rows,
    source: FisheryTable,
    kind: str,
    fleet: str,
    regions: Collection[str],
    fleets: Collection[str],
    sexes: Collection[str],
) -> pd.DataFrame:
    """Return the data frame that `read_fishery` describes, from the Rows of a table of catch, effort or lengths.

    Rows without a position are left out. Rows of the same place and period stay separate, for the caller to add up.
    `rows` is changed in place: it loses the rows that are not wanted. The other arguments are those of `read_fishery`.
    """
    layout = layout_of(rows.plain_titles)
    further = ["discards"] * (kind == "discards") + ["sex"] * bool(sexes)
    rows.recognise({**layout.column_titles(), **dict.fromkeys(further, ())})
    rows.read.update(map(rows.titled, source.add_up))
    _keep_fleet(rows, layout, source, fleet, fleets)
    rows.choose()
    if kind != "effort":
        rows.require_one_species()
    read_amounts = {"catch": read_catch, "discards": read_discards, "effort": read_effort, "lengths": _read_counts}[
        kind
    ]
    amounts = read_amounts(rows, layout, source)
    table = pd.DataFrame(periods(rows) | places(rows, layout, source, regions), rows.lines)
    if kind == "lengths":
        table = table.assign(**length_bins(rows, source, _group_numbers(table), amounts.values))
    if sexes:
        table["sex"] = sexes_of(rows, sexes)
    groups = _group_numbers(table)
    table = table.assign(value=amounts.values, withheld=False, in_another_unit=amounts.in_another_unit)
    if layout.zeros_are_withheld and (efforts := effort_columns(rows, layout)):
        table["withheld"] = (rows.numbers(efforts[0].position) == 0) & (amounts.values == 0)
        table.loc[table["withheld"], "value"] = np.nan
    is_placed = table["region"].notna().to_numpy()
    harmless = _harmless_columns(rows, layout)
    _warn_of_summed_rows(rows, harmless, np.where(is_placed & table["value"].notna(), groups, -1))
    index_columns = [rows.titled(title) for title in ("index", "cpue", "catch_rate") if title in rows.plain_titles]
    rows.account_for([*harmless, *index_columns, *rows.species_columns])
    return _with_positions(rows, table, amounts.unit)


def _with_positions(rows: Rows, table: pd.DataFrame, unit: str = "") -> pd.DataFrame:
    """Return the rows of a `table` that have a position, with the `attrs` that `read_fishery` describes.

    The table has been read from `rows`, and its amounts are in this `unit`. Raises InputError if no row remains.
    """
    rows.warn_of_unused_keys()
    is_placed = table["region"].notna().to_numpy()
    if not is_placed.any():
        raise InputError(f"{rows.path}: no row has a cell of the regular grid; name regions with `columns` instead")
    rows.pass_over("without_a_position", ~is_placed)
    table = table[is_placed]
    table.attrs = {"dated": "year" in rows or "date" in rows, "unit": unit, "passed_over": rows.passed_over}
    return table


def _is_index_title(title: str) -> bool:
    """Return whether a title is one that a column of a table of abundance indices may have."""
    return _is_fishery_title(title) or any(
        plain_name(title) in (name, *others) for name, others in _INDEX_COLUMNS.items()
    )


def _read_index(
    rows: Rows, source: FisheryTable, name: str, regions: Collection[str], fleets: Collection[str]
) -> pd.DataFrame:
    """Return the data frame that `read_fishery` describes, from the Rows of a table of the abundance index `name`.

    Rows of one place and period are separate observations, and are never added up; a warning counts them. Rows without
    a position are left out. `rows` is changed in place, and the other arguments are those of `read_fishery`.
    """
    layout = layout_of(rows.plain_titles)
    rows.recognise({**layout.column_titles(), **_INDEX_COLUMNS})
    _keep_wanted(rows, layout, source, name, fleets)
    values = rows.numbers("index")
    rows.refuse("index", values < 0, "is negative; leave a missing value empty")
    table = pd.DataFrame(periods(rows) | places(rows, layout, source, regions), rows.lines)
    sd = log_errors(rows, values, reads_se=getattr(source, "likelihood", None) != "tweedie")
    errors = {} if sd is None else {"sd": sd}
    groups = _group_numbers(table)
    table = table.assign(value=values, withheld=False, in_another_unit=False, **errors)
    is_placed = table["region"].notna().to_numpy()
    if repeated := pd.Series(groups[is_placed & ~np.isnan(values)]).duplicated().sum():
        warn(f"{repeated:,} rows repeat a place and period, and each counts as an observation; `select` can choose.")
    rows.account_for([*_harmless_columns(rows, layout), *rows.species_columns])
    table = _with_positions(rows, table)
    table.attrs["mean"] = float(table["value"].mean())
    return table


def _read_samples(
    rows: Rows,
    source: FisheryTable,
    kind: str,
    fleet: str,
    regions: Collection[str],
    fleets: Collection[str],
    sexes: Collection[str],
) -> pd.DataFrame:
    """Return the data frame that `read_fishery` describes, from the Rows of a table of ages or of mean sizes.

    Rows without a position are left out. `rows` is changed in place, and the other arguments are those of
    `read_fishery`.
    """
    rows.recognise({**{name: COLUMNS[name] for name in COLUMNS if name not in _OF_LENGTHS}, **SAMPLE_COLUMNS[kind]})
    _keep_wanted(rows, PLAIN, source, fleet, fleets)
    table = pd.DataFrame(periods(rows) | places(rows, PLAIN, source, regions), rows.lines)
    table = table.assign(**sample_columns(rows, source, kind, _group_numbers(table), sexes))
    rows.account_for([*(rows.named.get(name) for name in _REDUNDANT), *rows.species_columns])
    return _with_positions(rows, table.assign(withheld=False, in_another_unit=False))


def _keep_wanted(rows: Rows, layout: TableLayout, source: FisheryTable, fleet: str, fleets: Collection[str]) -> None:
    """Drop the `rows` that are not of this `fleet` or not chosen by the case's keys, and refuse several species."""
    _keep_fleet(rows, layout, source, fleet, fleets)
    if source.sets:
        rows.keep_named("set_type", source.sets, "sets", "of_other_set_types")
    rows.choose()
    rows.require_one_species()


def _keep_fleet(rows: Rows, layout: TableLayout, source: FisheryTable, fleet: str, fleets: Collection[str]) -> None:
    """Drop from `rows` the fleets other than `fleet`, or than the one that the case's key `fleet` names.

    A fleet that is not among the case's `fleets` gets a warning, and a table without the wanted one is refused. Unless
    the case names a fleet or a column of them, all rows are kept in a table without such a column, or in a publisher's
    table, whose fleets are not the case's. They are also kept if `select` chooses by fleet.
    """
    if source.fleet is None and (layout is not PLAIN or "fleet" not in rows) and "fleet" not in source.columns:
        return
    if source.fleet is None and "fleet" in map(plain_name, source.select):
        return
    if "fleet" not in rows:
        raise InputError(f'fleet: {rows.path} has no column of fleets; name it with columns = {{ fleet = "..." }}')
    texts = rows.text("fleet")
    wanted = source.fleet or fleet
    row_fleets = names(texts)
    is_wanted = row_fleets == names(["'" + wanted])[0]
    if not is_wanted.any():
        advice = suggest(wanted, dict.fromkeys(texts)) + rows.encoding_hint
        raise InputError(f"{rows.path} has no row of the fleet '{wanted}'; add fleet = \"...\". {advice}")
    is_stray = ~is_wanted & ~np.isin(row_fleets, names("'" + name for name in fleets))
    if is_stray.any():
        warn(f"{is_stray.sum():,} rows are passed over, since the case has no fleet {listing(texts[is_stray])}.")
    rows.pass_over("of_other_fleets", ~is_wanted)


def _read_counts(rows: Rows, layout: TableLayout, source: FisheryTable) -> Amounts:
    """Return the number of fish in each row of a table of lengths.

    A missing number is NaN, and a negative one is refused, as is a table of catch and effort. If the case gives `sets`,
    rows of other types of set are dropped from `rows`.
    """
    if "length" not in rows and effort_columns(rows, layout):
        raise InputError(f"{rows.path} has catch and effort, not lengths")
    if source.species and not rows.species_columns:
        raise InputError(f"species: {rows.path} has no column of species; name it with `columns`, or remove this key")
    if source.sets:
        rows.keep_named("set_type", source.sets, "sets", "of_other_set_types")
    counts = rows.numbers("count")
    rows.refuse("count", counts < 0, "is negative; leave a missing value empty")
    return Amounts(counts)


def _group_numbers(table: pd.DataFrame) -> np.ndarray:
    """Return a number for each row, which is equal for rows that are equal in every column."""
    return table.groupby(list(table.columns), dropna=False, sort=False).ngroup().to_numpy()


def _harmless_columns(rows: Rows, layout: TableLayout) -> set[int | None]:
    """Return the positions of the columns that need no warning if they are unread. The set may also hold None.

    These are the table's other amounts and their units, the publisher's bookkeeping, and what repeats the period. None
    of them holds errors, or a stratum such as sex.
    """
    amounts = [*catch_columns(rows, layout), *effort_columns(rows, layout)]
    return {
        *(column.position for column in amounts if not _holds_words(rows, column.position)),
        *(column.unit_column for column in amounts),
        *discard_columns(rows),
        *(rows.named.get(name) for name in _REDUNDANT),
        *(position for position, title in enumerate(rows.plain_titles) if layout.is_bookkeeping(title)),
    }


def _holds_words(rows: Rows, position: int) -> bool:
    """Return whether the column at `position` has cells that start with a letter, and so cannot hold amounts."""
    return any(text[:1].isalpha() and not is_missing(text) for text in rows.distinct(position))


def _warn_of_summed_rows(rows: Rows, harmless: Collection[int | None], groups: np.ndarray) -> None:
    """Warn of each unread column whose cells differ among rows that will be added up.

    `groups` has a number for each row, equal for rows that are added up and -1 for unused rows. The columns at the
    positions in `harmless` are exempt.
    """
    shared = pd.Series(groups).duplicated(keep=False).to_numpy() & (groups >= 0)
    if not shared.any():
        return
    differing = []
    for position in rows.unread():
        if position not in harmless and position != rows.named.get("count"):
            kinds = pd.Series(rows.codes(position)[shared]).groupby(groups[shared]).nunique()
            if (kinds > 1).any():
                differing.append(position)
    if differing:
        described = "; ".join(f"'{rows.header[i]}' ({listing(rows.text(i)[shared], most=3)})" for i in differing)
        titles = ", ".join(f'"{rows.header[position]}"' for position in differing)
        warn(
            f"rows of the same place and period are added up, though they differ in {described}. "
            f"Choose among them with `select`, or confirm the sum with add_up = [{titles}]."
        )
