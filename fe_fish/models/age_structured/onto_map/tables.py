"""The tables of an age-structured case, with their seasons and instants as months, and their tags by length."""

from typing import Any

import numpy as np
import pandas as pd

from fe_fish.case.amount_units import KG, catch_unit
from fe_fish.case.samples import UNSEXED
from fe_fish.case.tables import FisheryTable
from fe_fish.cases.mixed_sea import SEA
from fe_fish.errors import InputError
from fe_fish.io.fishery.samples import CAUGHT, LANDED, LENGTH
from fe_fish.models.age_structured.case.fisheries import AgeIndex, Tags
from fe_fish.models.age_structured.stock import Stock
from fe_fish.models.age_structured.tables import OCCASION, GearTables
from fe_fish.models.age_structured.tags import TaggedFish
from fe_fish.observations.samples import as_compositions


class MonthlyTables:
    """Converts the tables of a stock's gears. A method that takes a gear's dotted name, `path`, adds that gear's rows.

    Each such method returns the entry that names the new table in the case, or None if no row can be carried over.
    """

    def __init__(self, stock: Stock, has_sexes: bool) -> None:
        """Raises InputError unless the stock's seasons are whole months that make up a calendar year.

        Samples keep their sexes if the map `has_sexes`.
        """
        self._sex = ["sex"] * has_sexes
        self._stock, self._layout = stock, stock.layout
        months = 12 * self._layout.durations
        if not np.allclose(months, np.round(months)) or round(months.sum()) != 12:
            raise InputError("time.seasons: a map goes by months, so each must be whole months, and all must make 12")
        self._reader = GearTables(self._layout)
        self._parts: dict[str, list[pd.DataFrame]] = {}

    def finished(self) -> dict[str, pd.DataFrame]:
        """Return the tables by the names of their files."""
        return {file: pd.concat(parts) for file, parts in self._parts.items()}

    def _dates(self, rows: pd.DataFrame) -> dict[str, Any]:
        """Return the `year`, `month` and `last_month` of some rows: those of their `step`, or of their instant."""
        layout, steps = self._layout, rows["step"].to_numpy()
        starts, durations = (each[layout.season_of[steps]] for each in (layout.starts, layout.durations))
        elapsed = rows.reindex(columns=["elapsed"])["elapsed"].to_numpy(float)
        first = 1 + (12 * (starts + np.nan_to_num(elapsed)) + 1e-6).astype(int)
        last = np.where(np.isnan(elapsed), np.round(12 * (starts + durations)).astype(int), first)
        return {"year": layout.years[layout.year_of[steps]], "month": first, "last_month": last}

    def _add(self, name: str, path: str, rows: pd.DataFrame, **columns: Any) -> dict[str, Any] | None:
        """Add a gear's dated `rows` with some further `columns` to the table of this `name`, and return its entry."""
        if not len(rows):
            return None
        table = pd.DataFrame({"fleet": path.partition(".")[2], **self._dates(rows), **columns})
        self._parts.setdefault(f"{name}.csv", []).append(table)
        return {"file": f"{name}.csv"}

    def catch(self, path: str) -> dict[str, Any] | None:
        """Add the catch that a fleet was to take in every season."""
        number = self._layout.gears.index(path)
        catch, in_kg = self._stock.targets()[:, number], self._stock.fishery.is_weighed[number]
        rows = pd.DataFrame({"step": range(len(catch))})
        return self._add("catch", path, rows, catch=catch / (1e3 if in_kg else 1), unit="t" if in_kg else "fish")

    def discards(self, path: str, source: FisheryTable) -> dict[str, Any] | None:
        """Add a fleet's discards, unless they are shares of its catch."""
        tally, unit = self._reader.amounts(source, path, "discards")
        rows = tally.rows if unit in (KG, "fish") else tally.rows[:0]
        entry = self._add("discards", path, rows, discards=rows["value"])
        return entry and entry | {"unit": unit}

    def index(self, path: str, source: AgeIndex) -> dict[str, Any] | None:
        """Add a lognormal index of abundance, scaled so that its catchability is for one kg or one fish."""
        if source.of != "abundance" or source.likelihood.type != "lognormal" or not source.likelihood.weight:
            return None
        rows, unit = self._reader.index(source, path, True).rows, catch_unit(source.unit or "")
        errors = rows["sd"] + source.likelihood.added_sd
        entry = self._add("indices", path, rows, index=unit.scale * rows["value"], sd=errors)
        return entry and entry | {"of": "abundance", "unit": unit.measure}

    def _of_landings(self, path: str, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the rows of a gear's samples that are of its landings."""
        keeps_all = self._layout.settings.gears()[path].retention is None
        return rows[rows["part"].isin(["", LANDED, *[CAUGHT] * keeps_all])]

    def lengths(self, path: str, source: FisheryTable) -> dict[str, Any] | None:
        """Add the lengths of a gear's landings, with each sample scaled to its size, and sexes added up if need be."""
        rows = self._of_landings(
            path, as_compositions(self._reader.samples(source, path, "lengths"), "lengths", OCCASION)
        )
        rows = rows.groupby([*OCCASION, *self._sex, "shortest", "longest"], dropna=False, as_index=False)["value"].sum()
        ends = {"length": 100 * rows["shortest"], "length_to": 100 * rows["longest"]}
        return self._add("lengths", path, rows, **rows[self._sex], **ends, count=rows["value"])

    def mean_sizes(self, path: str, source: FisheryTable) -> dict[str, Any] | None:
        """Add the mean lengths and weights of a gear's landings, but not of a sex that the map lacks."""
        rows = self._of_landings(path, self._reader.samples(source, path, "mean_sizes").rows)
        rows = rows if self._sex else rows[rows["sex"] == UNSEXED]
        is_length = rows["measure"] == LENGTH
        means = {"mean_length": 100 * rows["value"].where(is_length), "mean_weight": rows["value"].mask(is_length)}
        return self._add(
            "mean_sizes", path, rows, **rows[self._sex], **means, sd=rows["sd"] * np.where(is_length, 100, 1)
        )

    def tags(self, tags: Tags, lengths: tuple[float, float]) -> dict[str, Any]:
        """Add the releases and the fitted recaptures, and return the entries that name them and time their fit.

        A release is spread over the whole sea at the start of its season. It has the mean length of its class, within
        the range of `lengths` in m.
        """
        layout, stock = self._layout, self._stock
        tagged = TaggedFish(layout, tags)
        releases, recaptures = tagged.releases, tagged.recaptures
        steps, classes = (releases[column].to_numpy() for column in ("step", "class"))
        numbers = stock.history.numbers[steps, :, :, classes].sum(axis=1) + 1e-30  # (release, lineage)
        of_class = stock.biology.mean_length[layout.season_of[steps] * layout.settings.time.subseasons, :, classes]
        length = np.clip((numbers * of_class).sum(axis=1) / numbers.sum(axis=1), *lengths)
        when = self._dates(releases)
        columns = {"event": releases["event"], "year": when["year"], "month": when["month"], "day": 1, "region": SEA}
        columns |= {"length": 100 * length, "tags": releases["value"], "mixing": self._months_in(steps, tags.mixing)}
        self._parts["releases.csv"] = [pd.DataFrame(columns)]
        events = releases["event"].to_numpy()[recaptures["release"]]
        fleets = np.array(list(layout.settings.fleets))[recaptures["fleet"]]
        found = {"event": events, "fleet": fleets, **self._dates(recaptures), "tags": recaptures["value"]}
        self._parts["recaptures.csv"] = [pd.DataFrame(found)]
        follow = {} if tags.follow is None else {"follow": int(self._months_in(steps, tags.follow + 1).max())}
        return {"file": "releases.csv", "recaptures": "recaptures.csv", **follow}

    def _months_in(self, first_steps: Any, seasons: int) -> Any:
        """Return the months in so many `seasons`, from each of some steps on."""
        months = np.round(12 * self._layout.durations).astype(int)
        return months[(first_steps[:, None] + np.arange(seasons)) % len(months)].sum(axis=1)
