"""From the data of Stock Synthesis to this package's tables, with an account of what they cannot hold."""

from pathlib import Path

import numpy as np
import pandas as pd

from fe_fish.errors import InputError, warn
from fe_fish.io.foreign.stock_synthesis.calendar import SynthesisCalendar
from fe_fish.io.foreign.stock_synthesis.data_file import BYCATCH, FISHERY, PREDATOR, DataFile
from fe_fish.io.foreign.stock_synthesis.lengths import length_table
from fe_fish.io.foreign.stock_synthesis.rows import WHEN_AND_WHERE, SynthesisRows
from fe_fish.io.foreign.stock_synthesis.tags import tag_tables

_TONNES = 1  # a unit of catch; the other is a thousand fish
_EQUILIBRIUM = -999  # the year of the catch before the first
_EXACT = 0.01  # the standard error with which data files mark a catch as known
_GAMMA, _NORMAL, _LOGNORMAL, _BIAS_CORRECTED = -2, -1, 0, 1  # an index's types of error; higher ones are Student's


class SynthesisTables:
    """The `tables` of a data file, by name, and in `left_out` a sentence for each thing that they lack.

    `equilibrium_catch` has the `catch` and the `unit` of each row before the first year. `length_weightings` go by
    fleet, and `mixing` is the first release's, in months. `SynthesisCalendar` explains the last two arguments.
    """

    def __init__(self, path: Path, data: DataFile, first_year: int | None, year_months: int | None = None) -> None:
        self.data = data
        self.calendar = calendar = SynthesisCalendar(path, data, first_year, year_months)
        if calendar.doubt:
            warn(f"{path.name}: {calendar.doubt}.")
        self._source = source = SynthesisRows(path, data, calendar)
        self.regions = source.regions
        self.fleets = source.fleets
        self.left_out = source.left_out
        self.left_out += calendar.approximations
        self._list_structure()
        for what, count in data.other_data.items():
            source.note(count, what)
        self.equilibrium_catch = self._equilibrium_catch()
        catch = self._catch()
        if catch.empty:
            raise InputError(f"{path} has no catch in its own years")
        totals = catch.groupby([*WHEN_AND_WHERE, "unit"], sort=False, as_index=False)["catch"].sum()
        indices = self._indices()
        lengths, self.length_weightings = length_table(source, catch)
        found = {"catch": totals[[*WHEN_AND_WHERE, "catch", "unit"]], "indices": indices, "lengths": lengths}
        self.tables = {name: table for name, table in (found | tag_tables(source, catch)).items() if len(table)}
        self.mixing = int(self.tables["releases"]["mixing"].iloc[0]) if "releases" in self.tables else 0
        if "releases" in self.tables and calendar.has_even_seasons:  # so that all releases have the same
            self.tables["releases"] = self.tables["releases"].drop(columns="mixing")

    def _list_structure(self) -> None:
        """List what the file's header says of the population and the fleets, and the case lacks."""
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
        rows = self.data.catch
        rows = rows[(rows["year"] == _EQUILIBRIUM) & (rows["catch"] > 0)].join(self.fleets, "fleet")
        self._source.note(len(rows), "catch at an equilibrium before the first year; see spin_up in the case")
        return _with_units(rows[rows["type"] == FISHERY])[["catch", "unit"]]

    def _catch(self) -> pd.DataFrame:
        """The placed rows of catch. A later season than the last is the last, and season 0 is all of them equally."""
        source = self._source
        seasons = self.calendar.seasons
        rows = self.data.catch
        source.refuse(rows["catch"] < 0, "the catch is negative")
        rows = rows[(rows["catch"] > 0) & (rows["year"] != _EQUILIBRIUM)]
        yearly = rows[rows["season"] < 1]
        shared = [yearly.assign(season=season + 1, catch=yearly["catch"] / seasons) for season in range(seasons)]
        rows = pd.concat([rows[rows["season"] >= 1], *shared]).sort_index(kind="stable")
        rows = source.in_seasons(rows.assign(season=rows["season"].clip(upper=seasons)), "catch")
        rows = source.of_fisheries(rows, "catch")
        if (largest := rows["error"].max()) > _EXACT:
            self.left_out.append(f"the standard errors of the catches, of up to {largest:g}: catches are taken in full")
        return _with_units(rows)

    def _indices(self) -> pd.DataFrame:
        source = self._source
        rows = source.observed(self.data.indices, "indices")
        rows = source.without(rows, ~rows["index_units"].isin([0, 1]), "indices of effort, recruitment or the like")
        is_gamma = rows["index_errors"] == _GAMMA
        rows = source.without(rows, is_gamma, "indices with gamma errors, which Stock Synthesis does not fit either")
        rows = source.without(rows, (rows["index"] <= 0) | (rows["error"] <= 0), "indices or errors not above zero")
        as_lognormal = np.sqrt(np.log1p((rows["error"] / rows["index"]) ** 2))
        rows = rows.assign(sd=rows["error"].mask(rows["index_errors"] == _NORMAL, as_lognormal))
        rows = source.without(rows, rows["sd"] >= 5, "indices with errors of 5 or more")
        errors = rows["index_errors"]
        is_lognormal = errors.isin([_LOGNORMAL, _BIAS_CORRECTED])
        source.note(~is_lognormal, "indices with normal or Student's errors, for which lognormal ones stand")
        source.note(errors == _BIAS_CORRECTED, "indices whose lognormal errors lose their correction for bias")
        source.note(rows["is_of_a_day"], "indices of one day, which stand for the mean of its month")
        return rows[[*WHEN_AND_WHERE, "index", "sd"]]


def _with_units(rows: pd.DataFrame) -> pd.DataFrame:
    """Rows of catch in tonnes or in single fish, with a column `unit` that says which."""
    in_tonnes = rows["units"] == _TONNES
    return rows.assign(catch=rows["catch"] * np.where(in_tonnes, 1, 1000), unit=np.where(in_tonnes, "t", "fish"))
