"""Which columns of a table hold the catch or the effort that a case asks for, and their values."""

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
from fe_fish.io.tables import spellings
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
    in_another_unit: Array | bool = False  # rows that are missing because they have only that


def is_catch_title(title: str) -> bool:
    """Whether a title is "catch", alone or followed by a unit and nothing else."""
    plain = plain_name(title)
    if not plain.startswith("catch_"):
        return plain == "catch"
    with suppress(InputError):
        return bool(catch_unit(re.sub(r"[_()\[\]]|^\W*catch\W*", " ", title, flags=re.IGNORECASE).strip()))
    return plain in ("catch_tons", "catch_ton")  # to be refused for its unit, not passed over


def catch_columns(rows: Rows, layout: TableLayout, species: str | None = None) -> list[AmountColumn]:
    """The table's columns of catch. In a plain table, those with this species in their titles count too."""
    if published := _layout_columns(rows, layout.catches):
        return published
    unit_column = _first_titled(rows, _CATCH_UNIT_TITLES)
    if unit_column is None:
        unit_column = _generic_unit_column(rows)
    plain_species = plain_name(species or "")
    found = []
    for position, title in enumerate(rows.header):
        names_species = bool(species) and re.search(rf"(^|_){plain_species}(_|$)", plain_name(title)) is not None
        is_ignored = not rows.plain_titles[position]
        if (not is_ignored and (names_species or is_catch_title(title))) or position == rows.named.get("catch"):
            column_species = plain_species if names_species else ""
            found.append(AmountColumn(position, column_species, "", unit_in_title(title, catch_unit), unit_column))
    return found


def effort_columns(rows: Rows, layout: TableLayout) -> list[AmountColumn]:
    """The table's columns of effort, the default first."""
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
    """The columns that a layout's patterns fit, but not those of places and periods."""
    others = {position for name, position in rows.named.items() if name not in ("catch", "effort")}
    found: dict[int, AmountColumn] = {}
    for amount in amounts:
        for position, title in enumerate(rows.plain_titles):
            match = re.fullmatch(amount.titles, title)
            if match and position not in others and not _NOT_AN_AMOUNT.fullmatch(title):
                parts = match.groupdict("")
                unit_column = _first_titled(rows, [amount.unit_column]) if amount.unit_column else None
                unit = amount.unit if unit_column is None else ""
                column = AmountColumn(position, parts.get("species", ""), parts.get("set", ""), unit, unit_column)
                found.setdefault(position, column)
    return list(found.values())


def _first_titled(rows: Rows, titles: Sequence[str]) -> int | None:
    """The position of the first of these titles that the table has, or None."""
    return next((rows.plain_titles.index(title) for title in titles if title in rows.plain_titles), None)


def _generic_unit_column(rows: Rows) -> int | None:
    """A column titled "unit", if it holds a unit of catch; it might as well be a unit of management."""
    position = _first_titled(rows, _ANY_UNIT_TITLES)
    if position is None:
        return None
    for text in rows.distinct(position)[:20]:
        with suppress(InputError):
            catch_unit(text)
            return position
    return None


def _named_or_all(rows: Rows, source: FisheryTable, kind: str, columns: list[AmountColumn]) -> list[AmountColumn]:
    """Only the column that the case names for this kind, if it names one."""
    if kind not in source.columns:
        return columns
    position = rows.named[kind]
    unit = unit_in_title(rows.header[position], catch_unit) if kind == "catch" else ""
    return [column for column in columns if column.position == position] or [AmountColumn(position, unit=unit)]


def _of_sets(rows: Rows, source: FisheryTable, kind: str, columns: list[AmountColumn]) -> list[AmountColumn]:
    """The columns of the case's set types. If a column gives each row's type instead, the other rows are dropped."""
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


def _of_species(rows: Rows, source: FisheryTable, columns: list[AmountColumn]) -> list[AmountColumn]:
    """The columns that hold the catch of the case's species."""
    listed = sorted({column.species.upper() for column in columns if column.species})
    if not source.species:
        if listed and "catch" not in source.columns:
            raise InputError(f'say whose catch to read, such as species = "SKJ". The table has {", ".join(listed)}')
        return columns
    if rows.species_columns:  # whose rows have been chosen
        return columns
    wanted = plain_name(source.species)
    if chosen := [column for column in columns if wanted in (column.species, rows.plain_titles[column.position])]:
        return chosen
    if listed:
        raise InputError(f"species: {rows.path} has no catch of '{source.species}'. Choose from: {', '.join(listed)}.")
    raise InputError(f"species: {rows.path} has neither a column of species nor one titled '{source.species}'")


def _values(rows: Rows, column: AmountColumn) -> Array:
    """A column's numbers as they are written, with NaN where one is missing. Negative ones are refused."""
    values = rows.numbers(column.position, with_unit=True)
    rows.refuse(column.position, values < 0, "is negative; leave a missing value empty")
    return values


def _sum_of_known(parts: Sequence[Array]) -> Array:
    """The sum of some columns, row by row. It is NaN only where every part is."""
    return np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))


def _row_units(rows: Rows, position: int) -> tuple[Array, Array]:
    """The measure and the scale of each row's catch, from a column of units. A missing unit has the measure ""."""

    def parse(cells: list[str]) -> list[tuple[str, float]]:
        units = []
        for index, cell in enumerate(cells):
            try:
                units.append(Unit("", np.nan) if spellings.is_missing(cell) else catch_unit(cell))
            except InputError as error:
                raise spellings.Unreadable(index, f"is not a unit of catch: {error}") from None
        return np.array(units, object)  # type: ignore[return-value]

    measures, scales = rows.parse(position, parse).T
    return measures, scales.astype(float)


def _pass_over_repeats(rows: Rows, layout: TableLayout, catches: list[AmountColumn], measure: str, kind: str) -> None:
    """Drop the rows that give again, in the other measure, what a row in this measure has. Their effort is the same."""
    position = next((column.unit_column for column in catches if column.unit_column is not None), None)
    if position is None or len(rows.distinct(position)) < 2:
        return
    measures = _row_units(rows, position)[0]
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
    """Each row's catch, in kg or in fish: by weight if the table has any, unless the case's `unit` counts fish."""
    every = catch_columns(rows, layout, None if rows.species_columns else source.species)
    columns = _of_species(rows, source, _named_or_all(rows, source, "catch", every))
    if not columns:
        rows.position("catch")  # which explains that there is none
    if source.sets:
        columns = _of_sets(rows, source, "catch", columns)
    columns = [_with_stated_unit(rows, source, column) for column in columns]
    measure = _chosen_measure(rows, source, columns)
    _pass_over_repeats(rows, layout, every, measure, "catch")
    other_measure = KG if measure == FISH else FISH
    wanted = []
    other = []
    unlabelled = np.zeros(len(rows), bool)
    for column in _without_duplicates(rows, columns):
        values = _values(rows, column)
        measures, scales = _units(rows, column)
        is_zero_in_any_unit = (values == 0) & (column.unit == "")  # of a column whose unit varies by row
        wanted.append(np.where((measures == measure) | is_zero_in_any_unit, values * scales, np.nan))
        other.append(np.where(measures == other_measure, values, np.nan))
        unlabelled |= (measures == "") & ~np.isnan(values)
    total = _sum_of_known(wanted)
    if layout.blank_is_zero:
        total = np.nan_to_num(total)
    in_another_unit = (_sum_of_known(other) > 0) & ~(total > 0)
    if in_another_unit.any() and not (total > 0).any():
        cure = 'unit = "fish"' if measure == KG else "the unit of its weights"
        warn(f"no row gives this catch in {measure}, but some give it otherwise; read those with {cure}.")
    return Amounts(np.where(in_another_unit | unlabelled, np.nan, total), measure, in_another_unit)


def _units(rows: Rows, column: AmountColumn) -> tuple[Array, Array]:
    """The measure and the scale of each row of a column of catch."""
    if column.unit_column is not None:
        return _row_units(rows, column.unit_column)
    measure, scale = catch_unit(column.unit)
    return np.full(len(rows), measure, object), np.full(len(rows), scale)


def _with_stated_unit(rows: Rows, source: FisheryTable, column: AmountColumn) -> AmountColumn:
    """The column, given the unit that the table states for it anywhere, or else the case's."""
    title = rows.header[column.position]
    stated = [text for text in (column.unit, *rows.stated_units(column.position)) if text]
    if column.unit_column is not None and not stated:
        return column
    if column.unit_column is not None:
        stated += [text for text in set(rows.text(column.unit_column)) if not spellings.is_missing(text)]
    if not stated and not source.unit:
        raise InputError(
            f"{rows.path}: what unit is {title} in? Say it with `unit`, which takes a weight such as "
            '"kg" or "t", or "fish" for numbers'
        )
    agreed_unit(title, stated, catch_unit)
    return replace(column, unit=stated[0] if stated else str(source.unit), unit_column=None)


def _chosen_measure(rows: Rows, source: FisheryTable, columns: list[AmountColumn]) -> str:
    """KG or FISH: the measure of the case's `unit`, or else KG unless the table only counts fish."""
    texts = list[str]()
    for column in columns:
        texts += [column.unit] if column.unit_column is None else set(rows.text(column.unit_column))
        _units(rows, column)  # so that a faulty one is refused with its line
    units = [catch_unit(text) for text in texts if not spellings.is_missing(text)]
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
    """One column for each set type and measure, so that none counts twice. Among several, the usual title wins."""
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
    """Each row's effort, in the table's own unit. With the case's `unit` it is in single hooks, days or the like."""
    catches = catch_columns(rows, layout, source.species)
    if source.species and not rows.species_columns:
        _of_species(rows, source, catches)
        warn("species has no effect: this table's effort is that of all species.")
    columns = _named_or_all(rows, source, "effort", effort_columns(rows, layout))
    if not columns:
        rows.position("effort")  # which explains that there is none
    if source.sets:
        columns = _of_sets(rows, source, "effort", columns)
    _pass_over_repeats(rows, layout, catches, KG, "effort")
    if layout.has_negative_effort:
        efforts = [rows.numbers(column.position, with_unit=True) for column in effort_columns(rows, layout)]
        rows.pass_over("with_negative_effort", np.less(efforts, 0).any(axis=0))
    if source.unit and catches and _is_for_catch(source.unit):
        warn(f"unit has no effect: '{source.unit}' is for the table's catch, not its effort.")
    elif source.unit:
        return _effort_in(rows, columns, source.unit)
    if not columns[0].set_type:  # the others give the same effort in other units
        columns = columns[:1]
    if (position := columns[0].unit_column) is not None:
        units = sorted({text.casefold() for text in rows.text(position) if not spellings.is_missing(text)})
        if len(units) > 1:
            raise InputError(
                f"{rows.path} has effort in {', '.join(units)}; choose with "
                f'select = {{ {rows.header[position]} = "..." }}, and select the same rows of its catch'
            )
    return Amounts(_sum_of_known([_values(rows, column) for column in columns]))


def _is_for_catch(unit: str) -> bool:
    with suppress(InputError):
        return bool(catch_unit(unit))
    return False


def _effort_in(rows: Rows, columns: list[AmountColumn], unit: str) -> Amounts:
    """Each row's effort from whichever column has it in this unit."""
    asked = effort_unit(unit)
    if not columns[0].unit and columns[0].unit_column is None:
        if _is_for_catch(unit):
            raise InputError(f"unit: '{unit}' is a unit of catch, but this table has only effort; remove this key")
        if asked.scale == 1:
            warn("unit has no effect: effort is taken as it is, and catchability must suit it.")
        return Amounts(asked.scale * _values(rows, columns[0]))
    parts = []
    offered = []
    for column in columns:
        texts = np.full(len(rows), column.unit, object) if column.unit_column is None else rows.text(column.unit_column)
        units = {text: effort_unit(text) for text in set(texts) if not spellings.is_missing(text)}
        offered += sorted(units)
        scales = {
            text: found.scale
            for text, found in units.items()
            if found.measure == asked.measure and asked.scale in (1, found.scale)
        }
        if scales:
            parts.append(_values(rows, column) * pd.Series(texts).map(scales).to_numpy(float))
    if not parts:
        raise InputError(f"unit: {rows.path} gives effort in {listing(offered)}, not in '{unit}'")
    # Set types add up. Other columns repeat one effort, so each row takes the first that has a value.
    values = _sum_of_known(parts) if columns[-1].set_type else pd.DataFrame(parts).bfill().iloc[0].to_numpy()
    has_some_effort = ~np.isnan(_values(rows, columns[0]))
    return Amounts(values, in_another_unit=np.isnan(values) & has_some_effort)
