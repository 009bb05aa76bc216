"""Converting the data of Stock Synthesis to this package's tables, with a list of what they cannot hold."""

from pathlib import Path

import numpy as np
import pandas as pd

from fe_fish.errors import InputError, warn
from fe_fish.io.foreign.stock_synthesis.calendar import SynthesisCalendar
from fe_fish.io.foreign.stock_synthesis.data_file import BYCATCH, FISHERY, PREDATOR, DataFile
from fe_fish.io.foreign.stock_synthesis.lengths import length_table
from fe_fish.io.foreign.stock_synthesis.rows import WHEN_AND_WHERE, RowPlacer
from fe_fish.io.foreign.stock_synthesis.tags import tag_tables

_TONNES = 1  # a unit of catch; the other is a thousand fish
_EQUILIBRIUM = -999  # the "year" that marks the equilibrium catch before the first year
_EXACT = 0.01  # the standard error with which data files mark a catch as known
_GAMMA, _NORMAL, _LOGNORMAL, _BIAS_CORRECTED = -2, -1, 0, 1  # an index's types of error; higher ones are Student's


class SynthesisTables:
    """A data file converted to `tables` by name, with a sentence in `left_out` for each thing that they lack.

    `equilibrium_catch` has the `catch` and the `unit` of each row before the first year. `length_weightings` is keyed
    by fleet, and `mixing` is the first tag release's mixing time in months. `SynthesisCalendar` explains `first_year`
    and `year_months`.
    """

    def __init__(self, path: Path, data: DataFile, first_year: int | None, year_months: int | None = None) -> None:
        """Convert `data`, which was read from `path`. Raises InputError if it has no catch in its own years.

        The tables are "catch", "indices", "lengths", "releases" and "recaptures", less any that would be empty. A
        warning is given if the calendar dates are a guess.
        """
        self.data = data
        self.calendar = calendar = SynthesisCalendar(path, data, first_year, year_months)
        if calendar.date_warning:
            warn(f"{path.name}: {calendar.date_warning}.")
        self._placer = placer = RowPlacer(path, data, calendar)
        self.regions = placer.regions
        self.fleets = placer.fleets
        self.left_out = placer.left_out
        self.left_out += calendar.approximations
        self._list_unsupported_structure()
        for what, count in data.other_data.items():
            placer.note(count, what)
        self.equilibrium_catch = self._equilibrium_catch()
        catch = self._catch()
        if catch.empty:
            raise InputError(f"{path} has no catch in its own years")
        totals = catch.groupby([*WHEN_AND_WHERE, "unit"], sort=False, as_index=False)["catch"].sum()
        indices = self._indices()
        lengths, self.length_weightings = length_table(placer, catch)
        tables_by_name = {"catch": totals[[*WHEN_AND_WHERE, "catch", "unit"]], "indices": indices, "lengths": lengths}
        self.tables = {
            name: table for name, table in (tables_by_name | tag_tables(placer, catch)).items() if len(table)
        }
        self.mixing = int(self.tables["releases"]["mixing"].iloc[0]) if "releases" in self.tables else 0
        if "releases" in self.tables and calendar.has_even_seasons:  # all releases then share one mixing time
            self.tables["releases"] = self.tables["releases"].drop(columns="mixing")

    def _list_unsupported_structure(self) -> None:
        """Add to `left_out` the features of the population and the fleets in the file's header that the case lacks."""
        data = self.data
        self.left_out.append(f"spawning on one day, at month {data.spawning_month:g}: here fish spawn in every month")
        if data.sexes > 1:
            self.left_out.append("the difference between the sexes, which are added up")
        if data.counts_females:
            self.left_out.append("a spawning biomass of the females alone: here it is that of both sexes")
        for chosen, what in (
            (self.fleets["multiplied"] != 0, "the multipliers of catch, whose values are in the control file"),
            (self.fleets["type"] == BYCATCH, "the deaths caused by bycatch fleets"),
            (self.fleets["type"] == PREDATOR, "the deaths caused by predators"),
        ):
            if chosen.any():
                self.left_out.append(f"{what}, for {', '.join(self.fleets['name'][chosen])}")

    def _equilibrium_catch(self) -> pd.DataFrame:
        """Return the fisheries' equilibrium catches before the first year, with the columns `catch` and `unit`.

        The unit is "t" or "fish". A sentence on these rows is added to `left_out`.
        """
        rows = self.data.catch
        rows = rows[(rows["year"] == _EQUILIBRIUM) & (rows["catch"] > 0)].join(self.fleets, "fleet")
        self._placer.note(len(rows), "catch at an equilibrium before the first year; see spin_up in the case")
        return _with_units(rows[rows["type"] == FISHERY])[["catch", "unit"]]

    def _catch(self) -> pd.DataFrame:
        """Return the fisheries' positive catches, placed in months and regions, with the columns `catch` and `unit`.

        A season beyond the last counts as the last, and a catch of season 0 is shared equally among all seasons. The
        unit is "t" or "fish". A negative catch is refused, and what is dropped is listed in `left_out`.
        """
        placer = self._placer
        seasons = self.calendar.seasons
        rows = self.data.catch
        placer.refuse(rows["catch"] < 0, "the catch is negative")
        rows = rows[(rows["catch"] > 0) & (rows["year"] != _EQUILIBRIUM)]
        yearly = rows[rows["season"] < 1]
        shared = [yearly.assign(season=season + 1, catch=yearly["catch"] / seasons) for season in range(seasons)]
        rows = pd.concat([rows[rows["season"] >= 1], *shared]).sort_index(kind="stable")
        rows = placer.place_in_seasons(rows.assign(season=rows["season"].clip(upper=seasons)), "catch")
        rows = placer.keep_fisheries(rows, "catch")
        if (largest := rows["error"].max()) > _EXACT:
            self.left_out.append(f"the standard errors of the catches, of up to {largest:g}: catches are taken in full")
        return _with_units(rows)

    def _indices(self) -> pd.DataFrame:
        """Return the usable abundance indices, with the columns WHEN_AND_WHERE, `index` and `sd` (of its logarithm).

        Normal errors are converted to lognormal ones. Indices that are not of biomass or numbers, have gamma errors,
        are not above zero, or have an `sd` of 5 or more are dropped, and listed in `left_out`.
        """
        placer = self._placer
        rows = placer.place_observations(self.data.indices, "indices")
        rows = placer.without(rows, ~rows["index_units"].isin([0, 1]), "indices of effort, recruitment or the like")
        is_gamma = rows["index_errors"] == _GAMMA
        rows = placer.without(rows, is_gamma, "indices with gamma errors, which Stock Synthesis does not fit either")
        rows = placer.without(rows, (rows["index"] <= 0) | (rows["error"] <= 0), "indices or errors not above zero")
        as_lognormal = np.sqrt(np.log1p((rows["error"] / rows["index"]) ** 2))
        rows = rows.assign(sd=rows["error"].mask(rows["index_errors"] == _NORMAL, as_lognormal))
        rows = placer.without(rows, rows["sd"] >= 5, "indices with errors of 5 or more")
        errors = rows["index_errors"]
        is_lognormal = errors.isin([_LOGNORMAL, _BIAS_CORRECTED])
        placer.note(~is_lognormal, "indices with normal or Student's errors, for which lognormal ones stand")
        placer.note(errors == _BIAS_CORRECTED, "indices whose lognormal errors lose their correction for bias")
        placer.note(rows["is_of_a_day"], "indices of one day, which stand for the mean of its month")
        return rows[[*WHEN_AND_WHERE, "index", "sd"]]


def _with_units(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with `catch` in tonnes or in single fish, and a column `unit` that says "t" or "fish"."""
    in_tonnes = rows["units"] == _TONNES
    return rows.assign(catch=rows["catch"] * np.where(in_tonnes, 1, 1000), unit=np.where(in_tonnes, "t", "fish"))
