"""Finding the columns of a table that hold the catch or the effort that a case asks for, and reading them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.amount_units import FISH, KG, Unit, agreed_unit, catch_unit, effort_unit, unit_in_title
from fe_fish.case.tables import FisheryTable
from fe_fish.errors import InputError, listing, suggest, warn
from fe_fish.io.foreign.layouts import AmountPattern, TableLayout
from fe_fish.io.tables import parsing
from fe_fish.io.tables.rows import Rows, plain_name

_CATCH_UNIT_TITLES = ("catch_unit", "catch_units", "catch_unit_code", "catchunit", "catchunits")
_EFFORT_UNIT_TITLES = ("effort_unit", "effort_units", "effort_unit_code", "effortunit", "effortunits")
_ANY_UNIT_TITLES = ("unit", "units", "measurement_unit")
_USUAL_CATCH_TITLES = ("catch", "catch_kg", "catch_t", "catch_mt", "catch_tonnes")
# Titles of strata and errors that a layout would take for the code of a species, or of a type of set.
_NOT_AN_AMOUNT = re.compile(r"gear|sex|age|area|zone|flag|type|(\w+_)?(se|sd|cv|var|std|err|error)")


@dataclass(frozen=True)
class AmountColumn:
    """A column of catch or effort: its position in the header, and the species, set type and unit that it is for."""

    position: int
    species: str = ""
    set_type: str = ""
    unit: str = ""  # as the layout or the title has it
    unit_column: int | None = None  # the position of the column that gives the unit row by row instead


@dataclass(frozen=True, eq=False)
class Amounts:
    """The catch, effort or count of each row of a table."""

    values: Array  # NaN where missing
    unit: str = ""  # of catches: KG or FISH
    in_another_unit: Array | bool = False  # marks the rows that are NaN because their amount is in another unit


def is_catch_title(title: str) -> bool:
    """Return whether a title is "catch", alone or followed by a unit and nothing else."""
    plain = plain_name(title)
    if not plain.startswith("catch_"):
        return plain == "catch"
    with suppress(InputError):
        return bool(catch_unit(re.sub(r"[_()\[\]]|^\W*catch\W*", " ", title, flags=re.IGNORECASE).strip()))
    return plain in ("catch_tons", "catch_ton")  # so that the ambiguous unit is refused, not ignored


def catch_columns(rows: Rows, layout: TableLayout, species: str | None = None) -> list[AmountColumn]:
    """Return the table's columns of catch, by its publisher's `layout` or else by their titles.

    In a table without a publisher's layout, a column with `species` in its title counts too. The list is empty if there
    are none.
    """
    if published := _layout_columns(rows, layout.catches):
        return published
    unit_column = _first_titled(rows, _CATCH_UNIT_TITLES)
    if unit_column is None:
        unit_column = _generic_unit_column(rows)
    plain_species = plain_name(species or "")
    columns = []
    for position, title in enumerate(rows.header):
        names_species = bool(species) and re.search(rf"(^|_){plain_species}(_|$)", plain_name(title)) is not None
        is_ignored = not rows.plain_titles[position]
        if (not is_ignored and (names_species or is_catch_title(title))) or position == rows.named.get("catch"):
            column_species = plain_species if names_species else ""
            columns.append(AmountColumn(position, column_species, "", unit_in_title(title, catch_unit), unit_column))
    return columns


def discard_columns(rows: Rows) -> list[int]:
    """Return the positions of the columns whose title is "discards", alone or followed by a unit.

    "discard" and "discarded" count too. The list is empty if there are none.
    """
    titles = (re.subn(r"^\W*discard(s|ed)?", "catch", title, flags=re.IGNORECASE) for title in rows.header)
    return [position for position, (title, matches) in enumerate(titles) if matches and is_catch_title(title)]


def effort_columns(rows: Rows, layout: TableLayout) -> list[AmountColumn]:
    """Return the table's columns of effort, by its publisher's `layout` or else by their titles.

    The one to read by default comes first, and the list is empty if there are none.
    """
    if published := _layout_columns(rows, layout.efforts):
        return published
    unit_column = _first_titled(rows, _EFFORT_UNIT_TITLES)
    if unit_column is None and not catch_columns(rows, layout):
        unit_column = _first_titled(rows, _ANY_UNIT_TITLES)
    if "effort" in rows:
        return [AmountColumn(rows.named["effort"], unit_column=unit_column)]
    return [
        AmountColumn(position, unit=title.removeprefix("effort_"))
        for position, title in enumerate(rows.plain_titles)
        if re.fullmatch(r"effort_(\d+_)?(days|hours|sets|hooks|trips)", title)
    ]


def _layout_columns(rows: Rows, amounts: Sequence[AmountPattern]) -> list[AmountColumn]:
    """Return the columns whose titles fit one of a layout's patterns `amounts`, except those of places and dates.

    Columns of strata and errors, such as "gear" or "sd", are left out too. Each column has the species, type of set and
    unit that its pattern gives.
    """
    others = {position for name, position in rows.named.items() if name not in ("catch", "effort")}
    columns: dict[int, AmountColumn] = {}
    for amount in amounts:
        for position, title in enumerate(rows.plain_titles):
            match = re.fullmatch(amount.titles, title)
            if match and position not in others and not _NOT_AN_AMOUNT.fullmatch(title):
                parts = match.groupdict("")
                unit_column = _first_titled(rows, [amount.unit_column]) if amount.unit_column else None
                unit = amount.unit if unit_column is None else ""
                column = AmountColumn(position, parts.get("species", ""), parts.get("set", ""), unit, unit_column)
                columns.setdefault(position, column)
    return list(columns.values())


def _first_titled(rows: Rows, titles: Sequence[str]) -> int | None:
    """Return the position of the first of these titles that the table has, or None."""
    return next((rows.plain_titles.index(title) for title in titles if title in rows.plain_titles), None)


def _generic_unit_column(rows: Rows) -> int | None:
    """Return the position of a column titled "unit" or the like if it holds a unit of catch, or else None.

    The cells are checked because such a column could also name management units.
    """
    position = _first_titled(rows, _ANY_UNIT_TITLES)
    if position is None:
        return None
    for text in rows.distinct(position)[:20]:
        with suppress(InputError):
            catch_unit(text)
            return position
    return None


def _select_named_column(
    rows: Rows, source: FisheryTable, kind: str, columns: list[AmountColumn]
) -> list[AmountColumn]:
    """Return only the column that the case's key `columns` names for `kind`, or all `columns` if it names none.

    `kind` is "catch" or "effort", and `source` is the case's entry for the table. The named column need not be among
    `columns`.
    """
    if kind not in source.columns:
        return columns
    position = rows.named[kind]
    unit = unit_in_title(rows.header[position], catch_unit) if kind == "catch" else ""
    return [column for column in columns if column.position == position] or [AmountColumn(position, unit=unit)]


def _select_set_types(rows: Rows, source: FisheryTable, kind: str, columns: list[AmountColumn]) -> list[AmountColumn]:
    """Return those of the `columns` that belong to the types of set, such as free school, in the case's key `sets`.

    If the table gives each row's type instead, the other rows are dropped from `rows` and all columns are returned.
    `kind` is "catch" or "effort", for messages. Raises InputError if the table has no types of set, or lacks one that
    is asked for.
    """
    types = [column.set_type for column in columns if column.set_type]
    if not types and "set_type" in rows:
        rows.keep_named("set_type", source.sets, "sets", "of_other_set_types")
        return columns
    if not types:
        raise InputError(f"sets: {rows.path} does not give its {kind} by type of set; remove this key")
    wanted = list(map(plain_name, source.sets))
    if unknown := [name for name in wanted if name not in types]:
        raise InputError(f"sets: {rows.path} has no set type '{unknown[0]}'. {suggest(unknown[0], sorted(set(types)))}")
    return [column for column in columns if column.set_type in wanted]


def _select_species(rows: Rows, source: FisheryTable, columns: list[AmountColumn]) -> list[AmountColumn]:
    """Return those of the `columns` that hold the catch of the case's species. A missing choice is refused.

    All columns are returned if the species is chosen by row, or if the columns are not by species. A species that the
    table lacks is refused too.
    """
    listed = sorted({column.species.upper() for column in columns if column.species})
    if not source.species:
        if listed and "catch" not in source.columns:
            raise InputError(f'say whose catch to read, such as species = "SKJ". The table has {", ".join(listed)}')
        return columns
    if rows.species_columns:  # the species has already been chosen by row
        return columns
    wanted = plain_name(source.species)
    if chosen := [column for column in columns if wanted in (column.species, rows.plain_titles[column.position])]:
        return chosen
    if listed:
        raise InputError(f"species: {rows.path} has no catch of '{source.species}'. Choose from: {', '.join(listed)}.")
    raise InputError(f"species: {rows.path} has neither a column of species nor one titled '{source.species}'")


def _read_amounts(rows: Rows, column: AmountColumn) -> Array:
    """Return a column's numbers as they are written, with NaN where one is missing. Negative ones are refused."""
    values = rows.numbers(column.position, with_unit=True)
    rows.refuse(column.position, values < 0, "is negative; leave a missing value empty")
    return values


def _sum_of_known(parts: Sequence[Array]) -> Array:
    """Return the row-by-row sum of several columns, skipping NaN. It is NaN only where every column is."""
    return np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))


def _parse_unit_column(rows: Rows, position: int) -> tuple[Array, Array]:
    """Return each row's measure (KG or FISH) and its factor to that measure, from the column of units at `position`.

    A missing unit has the measure "" and the factor NaN. A text that is no unit of catch is refused.
    """

    def parse(cells: list[str]) -> list[tuple[str, float]]:
        """Return (measure, factor) for each text of a unit, or raise Unreadable."""
        units = []
        for index, cell in enumerate(cells):
            try:
                units.append(Unit("", np.nan) if parsing.is_missing(cell) else catch_unit(cell))
            except InputError as error:
                raise parsing.Unreadable(index, f"is not a unit of catch: {error}") from None
        return np.array(units, object)  # type: ignore[return-value]

    measures, scales = rows.parse(position, parse).T
    return measures, scales.astype(float)


def _pass_over_repeats(rows: Rows, layout: TableLayout, catches: list[AmountColumn], measure: str, kind: str) -> None:
    """Drop the rows that repeat a catch in the other measure, where a table gives it both by weight and in fish.

    A row is dropped from `rows` if another has the same labels and its catch in `measure`. Nothing is dropped unless a
    column gives the unit row by row. `measure`, KG or FISH, is the one to keep, and `catches` are the table's columns
    of catch. `kind` says whether "catch" or "effort" is being read; a repeated row would count the same effort twice.
    """
    position = next((column.unit_column for column in catches if column.unit_column is not None), None)
    if position is None or len(rows.distinct(position)) < 2:
        return
    measures = _parse_unit_column(rows, position)[0]
    efforts = effort_columns(rows, layout) if kind == "catch" else []
    may_differ = {position, *(column.position for column in (*catches, *efforts))}
    labels = [
        i for i, title in enumerate(rows.plain_titles) if i not in may_differ and not layout.is_bookkeeping(title)
    ]
    codes = pd.DataFrame({i: rows.codes(i) for i in labels} | {-1: np.zeros(len(rows))})  # -1 in case there are none
    stratum = codes.groupby([-1, *labels]).ngroup()
    stratum_has_measure = stratum.isin(stratum[measures == measure]).to_numpy()
    is_repeat = stratum_has_measure & (measures != measure) & (measures != "")
    rows.pass_over("repeated_in_another_unit", is_repeat)


def read_catch(rows: Rows, layout: TableLayout, source: FisheryTable) -> Amounts:
    """Return each row's catch, in kg or in fish: by weight if the table has any, unless the case's `unit` is fish.

    `source` is the case's entry for the table, and `layout` describes its publisher's columns. Rows of other types of
    set, and rows that repeat a catch in the other measure, are dropped from `rows`. Columns for several types of set
    are added up. A catch is NaN if it is missing (but 0 if the layout says that blanks are zeros), has no unit, or is
    given only in the other measure; `in_another_unit` marks the last. Missing columns, negative amounts and
    contradictory units raise InputError.
    """
    all_columns = catch_columns(rows, layout, None if rows.species_columns else source.species)
    columns = _select_species(rows, source, _select_named_column(rows, source, "catch", all_columns))
    if not columns:
        rows.require_column("catch")
    if source.sets:
        columns = _select_set_types(rows, source, "catch", columns)
    columns = [_with_stated_unit(rows, source, column) for column in columns]
    measure = _chosen_measure(rows, source, columns)
    _pass_over_repeats(rows, layout, all_columns, measure, "catch")
    other_measure = KG if measure == FISH else FISH
    in_measure = []
    in_other_measure = []
    unlabelled = np.zeros(len(rows), bool)
    for column in _without_duplicates(rows, columns):
        values = _read_amounts(rows, column)
        measures, scales = _catch_units_by_row(rows, column)
        is_zero_in_any_unit = (values == 0) & (column.unit == "")  # of a column whose unit varies by row
        in_measure.append(np.where((measures == measure) | is_zero_in_any_unit, values * scales, np.nan))
        in_other_measure.append(np.where(measures == other_measure, values, np.nan))
        unlabelled |= (measures == "") & ~np.isnan(values)
    total = _sum_of_known(in_measure)
    if layout.blank_is_zero:
        total = np.nan_to_num(total)
    in_another_unit = (_sum_of_known(in_other_measure) > 0) & ~(total > 0)
    if in_another_unit.any() and not (total > 0).any():
        cure = 'unit = "fish"' if measure == KG else "the unit of its weights"
        warn(f"no row gives this catch in {measure}, but some give it otherwise; read those with {cure}.")
    return Amounts(np.where(in_another_unit | unlabelled, np.nan, total), measure, in_another_unit)


def read_discards(rows: Rows, layout: TableLayout, source: FisheryTable) -> Amounts:
    """Return each row's discards, in kg or in fish. A column of catch is not taken for them unless the case says so.

    They are read as by `read_catch`, which may drop rows from `rows`, and their column becomes the one that `rows`
    calls "catch". Raises InputError unless there is exactly one column of discards.
    """
    positions = [rows.named["discards"]] if "discards" in source.columns else discard_columns(rows)
    if len(positions) != 1:
        raise InputError(f'{rows.path} needs one column of discards; name it with columns = {{ discards = "..." }}')
    rows.named["catch"] = positions[0]
    return read_catch(rows, layout, source.model_copy(update={"columns": {"catch": rows.header[positions[0]]}}))


def _catch_units_by_row(rows: Rows, column: AmountColumn) -> tuple[Array, Array]:
    """Return each row's measure (KG or FISH) and its factor to that measure, for a column of catch.

    A row whose unit is missing has the measure "" and the factor NaN.
    """
    if column.unit_column is not None:
        return _parse_unit_column(rows, column.unit_column)
    measure, scale = catch_unit(column.unit)
    return np.full(len(rows), measure, object), np.full(len(rows), scale)


def _with_stated_unit(rows: Rows, source: FisheryTable, column: AmountColumn) -> AmountColumn:
    """Return a column of catch with its `unit` set to the one that the table states, or else to the case's.

    A column whose unit is given only row by row is returned unchanged. Raises InputError if the table's units disagree,
    or if neither it nor the case states one.
    """
    title = rows.header[column.position]
    stated = [text for text in (column.unit, *rows.stated_units(column.position)) if text]
    if column.unit_column is not None and not stated:
        return column
    if column.unit_column is not None:
        stated += [text for text in set(rows.text(column.unit_column)) if not parsing.is_missing(text)]
    if not stated and not source.unit:
        raise InputError(
            f"{rows.path}: what unit is {title} in? Say it with `unit`, which takes a weight such as "
            '"kg" or "t", or "fish" for numbers'
        )
    agreed_unit(title, stated, catch_unit)
    return replace(column, unit=stated[0] if stated else str(source.unit), unit_column=None)


def _chosen_measure(rows: Rows, source: FisheryTable, columns: list[AmountColumn]) -> str:
    """Return KG or FISH: the measure of the case's `unit`, or else KG unless all `columns` count fish.

    Raises InputError if no column has the catch in the case's `unit`.
    """
    texts = list[str]()
    for column in columns:
        texts += [column.unit] if column.unit_column is None else set(rows.text(column.unit_column))
        _catch_units_by_row(rows, column)  # so that a faulty one is refused with its line
    units = [catch_unit(text) for text in texts if not parsing.is_missing(text)]
    if source.unit is None:
        return FISH if units and all(unit.measure == FISH for unit in units) else KG
    asked = catch_unit(source.unit)
    if not any(unit.agrees_with(asked) for unit in units):
        raise InputError(
            f"unit: {rows.path} gives this catch in {listing(sorted(texts))}, not in '{source.unit}'; "
            "remove this key, or mend the table's label if that is wrong"
        )
    return asked.measure


def _without_duplicates(rows: Rows, columns: list[AmountColumn]) -> list[AmountColumn]:
    """Return one of the `columns` for each type of set and measure (weight or number), so that no catch counts twice.

    Among several, the one with a usual title such as "catch_t" is taken; if that does not decide, the table is refused.
    """
    groups: dict[tuple[str, str], list[AmountColumn]] = {}
    for column in columns:
        measure = catch_unit(column.unit).measure if column.unit else ""
        groups.setdefault((column.set_type, measure), []).append(column)
    kept = []
    for candidates in groups.values():
        usual = [column for column in candidates if rows.plain_titles[column.position] in _USUAL_CATCH_TITLES]
        usual = usual or candidates
        if len(usual) > 1:
            raise InputError(
                f"{rows.path}: '{rows.header[usual[0].position]}' and '{rows.header[usual[1].position]}' could both "
                'be the catch; remove one, or choose with columns = { catch = "..." }'
            )
        kept += usual
    return kept


def read_effort(rows: Rows, layout: TableLayout, source: FisheryTable) -> Amounts:
    """Return each row's effort in the table's unit, or with the case's `unit` in single hooks, days or the like.

    `source` is the case's entry for the table, and `layout` describes its publisher's columns. With the case's `unit`,
    a row that has its effort only in another unit is NaN and is marked in `in_another_unit`. Rows of other types of
    set, repeated rows and a publisher's rows of negative effort are dropped from `rows`. Columns for several types of
    set are added up, and a missing effort is NaN. Raises InputError if there is no column of effort, or if rows differ
    in their unit and the case does not choose one.
    """
    catches = catch_columns(rows, layout, source.species)
    if source.species and not rows.species_columns:
        _select_species(rows, source, catches)
        warn("species has no effect: this table's effort is that of all species.")
    columns = _select_named_column(rows, source, "effort", effort_columns(rows, layout))
    if not columns:
        rows.require_column("effort")
    if source.sets:
        columns = _select_set_types(rows, source, "effort", columns)
    _pass_over_repeats(rows, layout, catches, KG, "effort")
    if layout.has_negative_effort:
        efforts = [rows.numbers(column.position, with_unit=True) for column in effort_columns(rows, layout)]
        rows.pass_over("with_negative_effort", np.less(efforts, 0).any(axis=0))
    if source.unit and catches and _is_catch_unit(source.unit):
        warn(f"unit has no effect: '{source.unit}' is for the table's catch, not its effort.")
    elif source.unit:
        return _read_effort_in_unit(rows, columns, source.unit)
    if not columns[0].set_type:  # the others give the same effort in other units
        columns = columns[:1]
    if (position := columns[0].unit_column) is not None:
        units = sorted({text.casefold() for text in rows.text(position) if not parsing.is_missing(text)})
        if len(units) > 1:
            raise InputError(
                f"{rows.path} has effort in {', '.join(units)}; choose with "
                f'select = {{ {rows.header[position]} = "..." }}, and select the same rows of its catch'
            )
    return Amounts(_sum_of_known([_read_amounts(rows, column) for column in columns]))


def _is_catch_unit(unit: str) -> bool:
    """Return whether a text is a unit of catch, such as "t" or "fish"."""
    with suppress(InputError):
        return bool(catch_unit(unit))
    return False


def _read_effort_in_unit(rows: Rows, columns: list[AmountColumn], unit: str) -> Amounts:
    """Return each row's effort from whichever of the `columns` has it in `unit`, as single hooks, days or the like.

    A row that has it only in another unit is NaN, and is marked so. A column that states no unit is taken to be in
    `unit`. Raises InputError if the table has only other units.
    """
    asked = effort_unit(unit)
    if not columns[0].unit and columns[0].unit_column is None:
        if _is_catch_unit(unit):
            raise InputError(f"unit: '{unit}' is a unit of catch, but this table has only effort; remove this key")
        if asked.scale == 1:
            warn("unit has no effect: effort is taken as it is, and catchability must suit it.")
        return Amounts(asked.scale * _read_amounts(rows, columns[0]))
    parts = []
    offered = []
    for column in columns:
        texts = np.full(len(rows), column.unit, object) if column.unit_column is None else rows.text(column.unit_column)
        units = {text: effort_unit(text) for text in set(texts) if not parsing.is_missing(text)}
        offered += sorted(units)
        scales = {
            text: stated.scale
            for text, stated in units.items()
            if stated.measure == asked.measure and asked.scale in (1, stated.scale)
        }
        if scales:
            parts.append(_read_amounts(rows, column) * pd.Series(texts).map(scales).to_numpy(float))
    if not parts:
        raise InputError(f"unit: {rows.path} gives effort in {listing(offered)}, not in '{unit}'")
    # Set types add up. Other columns repeat one effort, so each row takes the first that has a value.
    values = _sum_of_known(parts) if columns[-1].set_type else pd.DataFrame(parts).bfill().iloc[0].to_numpy()
    has_some_effort = ~np.isnan(_read_amounts(rows, columns[0]))
    return Amounts(values, in_another_unit=np.isnan(values) & has_some_effort)
