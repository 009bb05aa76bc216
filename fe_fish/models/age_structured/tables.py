"""Reading an age-structured case's tables, whose rows go by year and season."""

from typing import Any

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.amount_units import KG, Unit, agreed_unit, catch_unit, unit_in_title
from fe_fish.case.declare import keyword
from fe_fish.case.tables import FisheryTable, TableFile
from fe_fish.errors import InputError
from fe_fish.io.fishery.index_errors import ERROR_COLUMNS, log_errors
from fe_fish.io.fishery.samples import SAMPLE_COLUMNS, keywords, kilograms_in, sample_columns
from fe_fish.io.tables.cells import FileContents, unpack
from fe_fish.io.tables.rows import ColumnTitles, Rows, names, open_rows
from fe_fish.io.tables.tally import Tally
from fe_fish.models.age_structured.layout import Layout
from fe_fish.models.age_structured.stock import StatedWeights

OCCASION = ["step", "elapsed"]  # the columns that say when a row was observed
SHARE = "share"  # the unit of discards that are given as a share of the catch

YEAR_AND_SEASON: ColumnTitles = {"year": ("yy", "yr"), "season": ("seas", "quarter", "qtr")}
_WHEN: ColumnTitles = {**YEAR_AND_SEASON, "month": ("mm",), "fleet": ("survey",)}
_OF_OTHERS = "of_other_fleets"
_IN_SEA, _SPAWNING = "stock", "spawning"  # what a weight at age can be of, besides a gear's catch


def seasons_of(rows: Rows, layout: Layout) -> Array:
    """Return each row's season, from 0. A table may lack the column only if the year has one season."""
    if layout.n_seasons == 1 and "season" not in rows:
        return np.zeros(len(rows), int)
    return rows.whole_numbers("season", 1, layout.n_seasons) - 1


def steps_of(rows: Rows, layout: Layout, seasons: Array) -> Array:
    """Return the number of each row's step, given its season. It may lie outside the case's years."""
    return (rows.whole_numbers("year", 0, 9999) - layout.years[0]) * layout.n_seasons + seasons


def _occasions(rows: Rows, layout: Layout) -> dict[str, Array]:
    """Return the columns `step`, `moment` and `elapsed`, which is the years from the step's start to an instant.

    A row with a `month` is of that instant. Any other is of its whole season: `elapsed` is then NaN, and its moment is
    the season's middle.
    """
    time_of_year = (rows.numbers("month") - 1) / 12 if "month" in rows else np.full(len(rows), np.nan)
    is_instant = np.isfinite(time_of_year)
    if "month" in rows:
        last = 1 + 12 * layout.cycle
        rows.refuse("month", (time_of_year < 0) | (time_of_year >= layout.cycle), f"is not from 1 to below {last:g}")
    moments = layout.moment_at(np.nan_to_num(time_of_year))
    seasons = moments // layout.settings.time.subseasons
    if "season" in rows or (layout.n_seasons > 1 and not is_instant.all()):
        stated = rows.numbers("season") - 1
        rows.refuse("season", is_instant & np.isfinite(stated) & (stated != seasons), "is not that of its month")
        rows.refuse(
            "season", ~is_instant & ~np.isin(stated, range(layout.n_seasons)), f"is not from 1 to {layout.n_seasons}"
        )
        seasons = np.where(is_instant, seasons, np.nan_to_num(stated)).astype(int)
    return {
        "step": steps_of(rows, layout, seasons),
        "moment": np.where(is_instant, moments, layout.middle_moments[seasons]),
        "elapsed": np.maximum(time_of_year - layout.starts[seasons], 0),
    }


class GearTables:
    """Reads the tables of a case's gears. A file that several gears share is opened once."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._contents: dict[Any, FileContents] = {}

    def _rows(self, source: FisheryTable, gear: str, known: ColumnTitles) -> Rows:
        """Return the rows of a table that are of the gear with this dotted name, with their `known` columns."""
        if (file := (source.file, source.sheet, source.encoding)) not in self._contents:
            self._contents[file] = unpack(source)
        rows = open_rows(source, known, self._contents[file])
        if "fleet" in rows:
            rows.keep_named("fleet", [source.fleet or gear.partition(".")[2]], "fleet", _OF_OTHERS)
        return rows

    def _tally(self, rows: Rows, columns: dict[str, Any]) -> Tally:
        """Return the tally of a table's `columns`, indexed by line, without the rows outside the case's years."""
        table = pd.DataFrame(columns, rows.lines).assign(in_another_unit=False)
        table.attrs["passed_over"] = {reason: n for reason, n in rows.passed_over.items() if reason != _OF_OTHERS}
        tally = Tally(table)
        steps = self._layout.n_seasons * (self._layout.settings.time.years[1] + 1 - self._layout.years[0])
        tally.drop("outside_the_period", (tally.rows["step"] < 0) | (tally.rows["step"] >= steps))
        return tally

    def amounts(self, source: FisheryTable, gear: str, column: str, is_dated: bool = True) -> tuple[Tally, str]:
        """Return a table of "catch" or "discards" by `step`, and its unit: "kg", "fish" or SHARE.

        The rows have `value` in that unit, and any `sd`, which is as the table gives it but in `scale` times that
        unit. Unless the table `is_dated`, it has no years, and `step` is the season.
        """
        when = {key: _WHEN[key] for key in ("year", "season", "fleet")[not is_dated :]}
        rows = self._rows(source, gear, {**when, column: _titles_with_units(column), "sd": ERROR_COLUMNS["sd"]})
        seasons = seasons_of(rows, self._layout)
        unit = Unit(SHARE, 1.0) if keyword(source.unit) == SHARE else _unit_of(rows, column, source)
        values = rows.numbers(column, with_unit=True)
        rows.refuse(column, values < 0, "is negative")
        columns: dict[str, Any] = {"step": steps_of(rows, self._layout, seasons) if is_dated else seasons}
        rows.refuse(
            column, pd.Series(columns["step"]).duplicated().to_numpy(), "is for a season that has a row already"
        )
        columns |= {"value": unit.scale * values, "scale": unit.scale}
        if "sd" in rows:
            columns["sd"] = rows.numbers("sd")
            rows.refuse("sd", (values > 0) & ~(columns["sd"] > 0), "is not above zero")
        return self._tally(rows, columns), unit.measure

    def index(self, source: FisheryTable, gear: str, is_lognormal: bool) -> Tally:
        """Return an index's rows, with their occasion, `value` and `sd`: of the logarithm if it `is_lognormal`."""
        errors = ERROR_COLUMNS if is_lognormal else {"sd": ("se",)}
        rows = self._rows(source, gear, {**_WHEN, "index": ("cpue",), **errors})
        values = rows.numbers("index")
        if is_lognormal:
            rows.refuse("index", values <= 0, "is not above zero, and so has no logarithm")
            sd = (
                _stated_sd(rows)
                if "sd" in rows and not any(key in rows for key in ("cv", "index_se"))
                else log_errors(rows, values, True)
            )
        else:
            sd = _stated_sd(rows) if "sd" in rows else None
        return self._tally(rows, _occasions(rows, self._layout) | {"value": values, "sd": 0.0 if sd is None else sd})

    def samples(self, source: FisheryTable, gear: str, key: str) -> Tally:
        """Return the rows of a gear's table of samples, with their occasion and the columns of `sample_columns`."""
        rows = self._rows(source, gear, {**_WHEN, **SAMPLE_COLUMNS[key]})
        occasions = _occasions(rows, self._layout)
        occasion = pd.DataFrame(occasions).groupby(OCCASION, dropna=False).ngroup().to_numpy()
        return self._tally(rows, occasions | sample_columns(rows, source, key, occasion, self._layout.sexes))


def _stated_sd(rows: Rows) -> Array:
    """Return an index's column `sd`, refusing a row that has a value but no error of zero or more."""
    sd = rows.numbers("sd")
    rows.refuse("sd", np.isfinite(rows.numbers("index")) & ~(sd >= 0), "is missing or negative")
    return sd


def _titles_with_units(column: str) -> list[str]:
    """Return the usual titles of a column of amounts that end with a unit, such as "catch_t"."""
    return [f"{column}_{unit}" for unit in ("t", "mt", "tonnes", "kg", "fish", "number", "numbers")]


def _unit_of(rows: Rows, column: str, source: FisheryTable) -> Unit:
    """Return the unit of a column of amounts, as its title, its cells or the case states it."""
    title = rows.title(column)
    stated = [unit_in_title(title, catch_unit), *rows.stated_units(column), source.unit or ""]
    if (unit := agreed_unit(title, stated, catch_unit)) is None:
        raise InputError(f'{rows.path} does not say what its {column} is measured in; add unit = "t" or unit = "fish"')
    return unit


def catch_by_step(layout: Layout, catches: list[tuple[Tally, str]]) -> tuple[Array, Array]:
    """Return the catch (step, fleet) from each fleet's table and unit, and whether each fleet's is in kg.

    A season without a row has no catch. Raises InputError for a row whose catch is missing.
    """
    catch = np.zeros((len(layout.year_of), len(catches)))
    for number, (tally, _) in enumerate(catches):
        if (is_missing := tally.rows["value"].isna()).any():
            raise InputError(
                f"{layout.gears[number]}.catch: line {is_missing.idxmax()} has no catch; write 0 if there was none"
            )
        catch[tally.rows["step"], number] = tally.rows["value"]
    return catch, np.array([unit == KG for _, unit in catches], bool)


def stated_weights(source: TableFile, layout: Layout) -> StatedWeights:
    """Return the weights of a table with the columns `age` and `weight`, and any of `year`, `season`, `group` and `of`.

    `of` is "stock" (the default), "spawning", or a gear's name. A gear without rows has the stock's weights. A
    year without rows has those of the latest earlier one, or else of the first. Weights are linear between the ages.
    """
    known = {**YEAR_AND_SEASON, "age": (), "weight": ("weight_kg", "weight_g"), "group": (), "of": ("fleet",)}
    rows = open_rows(source, known)
    gears, groups = [path.partition(".")[2] for path in layout.gears], list(layout.settings.groups)
    table = pd.DataFrame(
        {
            "of": _named(rows, "of", [_IN_SEA, _SPAWNING, *gears], _IN_SEA),
            "group": _named(rows, "group", groups, ""),
            "season": seasons_of(rows, layout) if "season" in rows else -1,
            "year": rows.whole_numbers("year", 0, 9999) if "year" in rows else 0,
            "age": rows.numbers("age", required=True),
            "weight": kilograms_in(rows, "weight") * rows.numbers("weight", required=True, with_unit=True),
        }
    )
    rows.refuse("weight", table["weight"].to_numpy() < 0, "is negative")
    rows.refuse("age", table.duplicated(list(table.columns[:-1])).to_numpy(), "has a weight already")

    def by_year(of: str, group: str, season: int) -> Array:
        """Return the weights (year, class) of one group in one season."""
        chosen = table[(table["of"] == of) & table["group"].isin(["", group]) & table["season"].isin([-1, season])]
        if not len(chosen):
            if of in gears:
                return by_year(_IN_SEA, group, season)
            if of == _SPAWNING and layout.settings.groups[group].sex == "male":
                return np.zeros((len(layout.years), len(layout.ages)))
            raise InputError(
                f'{rows.path} has no weights with of = "{of}" for the group {group} in season {season + 1}'
            )
        years, of_years = zip(*chosen.sort_values("age").groupby("year"), strict=True)
        weights = np.array([np.interp(layout.ages, each["age"], each["weight"]) for each in of_years])
        return weights[np.maximum(np.searchsorted(years, layout.years, "right") - 1, 0)]

    def by_step(of: str) -> Array:
        """Return the weights (step, lineage, class)."""
        weights = [[by_year(of, each.group, season) for each in layout.lineages] for season in range(layout.n_seasons)]
        return np.transpose(weights, (2, 0, 1, 3)).reshape(-1, len(layout.lineages), len(layout.ages))

    spawning = np.stack([by_year(_SPAWNING, each.group, layout.spawning_season) for each in layout.lineages], axis=1)
    in_sea = by_step(_IN_SEA)
    return StatedWeights(np.stack([*map(by_step, gears), in_sea], axis=1)[:, :-1], in_sea, spawning)


def _named(rows: Rows, column: str, known: list[str], default: str) -> Any:
    """Return each row's name in a column, spelt as among the `known`. A missing one is the `default`."""
    return keywords(rows, column, (), dict(zip(names(known), known, strict=True)), default)
