"""The datasets of a case's recaptures.

The likelihood of counts by place is the likelihood of their totals, times that of the places given the totals. Split in
this way, it needs no row for the many places without a recapture, and recaptures without a position still count in the
totals.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.estimation import CatchLikelihood, LengthLikelihood
from fe_fish.case.tagging import NOMINAL_DISPERSION, OVERDISPERSION, MeasurementLikelihood
from fe_fish.case.units import DAY, YEAR
from fe_fish.errors import InputError, blame
from fe_fish.io.foreign.layouts import EDGES
from fe_fish.io.tables.rows import names
from fe_fish.io.tables.tally import RowCounts, Tally
from fe_fish.observations.datasets import TAG_COUNTS, DataKind, Dataset
from fe_fish.observations.likelihoods.amounts import Poisson
from fe_fish.observations.likelihoods.base import Likelihood
from fe_fish.observations.likelihoods.recaptures import (
    GivenRecapture,
    MeasuredLengths,
    OverdispersedCounts,
    ScaledCounts,
)
from fe_fish.observations.tags.intervals import WHEN
from fe_fish.observations.tags.rows import ANY, RECAPTURED, are_in_the_period, is_fished, placed, with_groups
from fe_fish.simulation.stock import ratio
from fe_fish.simulation.tags.tagged_fish import Growers, TaggedFish

COUNTS, FLEETS, PLACES, GROWTH = (f"tags.{name}" for name in ("counts", "fleets", "places", "growth"))

_TERM_COLUMNS = ["slot", *WHEN, "fleet", "zone", "factor"]
_ALL_FISH = 10**9  # a sample size that no release reaches


class RecaptureData:
    """The `datasets` of a case's recaptures, and the tables that say how each of their rows is predicted.

    A *slot* is the index of one prediction. A predicted number of recaptures is the sum of the `terms` of its slot.
    Each term is its `factor` times the recaptures of one group by one fleet, in one interval of time and one of the
    `zones` (zone, cell). The zone `whole_sea` is for recaptures without a position. A predicted length is that of the
    `grower` that `measured` lists for its slot.
    """

    def __init__(self, tagged: TaggedFish, recaptures: Tally, first_slot: int) -> None:
        """Make the datasets, with slots from `first_slot` on. Unusable rows are dropped from `recaptures`.

        The fish whose lengths are fitted are added to the growers of `tagged`, and with `tags.likelihood = "none"` it
        follows their growth only. An InputError is raised if there is nothing to fit.
        """
        self._tagged = tagged
        self._tags = tags = tagged.settings
        self._next_slot = first_slot
        self.datasets: list[Dataset] = []
        self.row_counts: RowCounts = {}
        self.terms = pd.DataFrame(columns=_TERM_COLUMNS, dtype=int)
        self.measured = pd.DataFrame(columns=["slot", "grower", "first"], dtype=int)
        self.zones = sparse.csr_array((0, len(tagged.fishery.grounds.areas)))
        self.fitted = recaptures.rows[:0]  # the rows of the recaptures whose numbers are fitted
        with blame(RECAPTURED):
            has_length_types = recaptures.rows.attrs["has_length_types"]
            with_groups(recaptures, tagged)
            dated = recaptures.rows[(recaptures.rows["first"] >= 0) & are_in_the_period(recaptures.rows, tagged)]
            used_for_growth = self._add_growth(dated, has_length_types) if tags.growth else pd.Index([])
            if tags.likelihood == "none":
                recaptures.drop("without_a_date", recaptures.rows["first"] < 0)
                recaptures.drop("outside_the_period", ~are_in_the_period(recaptures.rows, tagged))
                recaptures.drop("without_a_usable_length", ~recaptures.rows.index.isin(used_for_growth))
                tagged.follow_growth_only()
            else:
                self._add_numbers(recaptures)
            if not self.datasets:
                raise InputError(f"there is nothing to fit: {recaptures.account()}")

    def by_place(self, rows: pd.DataFrame) -> Array:
        """Return the recaptures of some of the `fitted` rows, summed in each of the result's places.

        The recaptures of a zone are spread evenly over its area.
        """
        grounds = self._tagged.fishery.grounds
        areas = self.zones @ grounds.areas
        per_area = np.bincount(rows["zone"], rows["tags"], len(areas)) / np.where(areas > 0, areas, 1)
        return grounds.output_zones()[1] @ (grounds.areas * (self.zones.T @ per_area))

    def _numbered(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return some rows with two more columns: the next free `slot`, and the name of their group's `event`."""
        slots = self._next_slot + np.arange(len(rows))
        self._next_slot += len(rows)
        return rows.assign(slot=slots, event=self._tagged.groups.events[rows["group"]]).reset_index(drop=True)

    def _add_terms(self, *parts: pd.DataFrame) -> None:
        """Append the rows of some tables to `terms`. A table without the column `factor` gets factors of 1."""
        terms = [each.assign(factor=each.get("factor", 1))[_TERM_COLUMNS] for each in parts]
        self.terms = pd.concat([self.terms, *terms] if len(self.terms) else terms)

    def _add_numbers(self, recaptures: Tally) -> None:
        """Add the datasets of numbers of recaptures: their totals or the fleets' shares, and then their places.

        Unusable rows are dropped from `recaptures`, and the rest become `fitted`. This also sets `zones` and
        `whole_sea`.
        """
        self.zones, self.whole_sea, intervals = placed(recaptures, self._tagged)
        totals = self._totals(recaptures.rows, intervals)
        recaptures.require_all_in(totals, "tags")
        if self._tags.likelihood != "conditional":
            self._add_counts(totals)
        else:
            has_fleet = recaptures.rows["fleet"].ne(ANY) & self._add_fleets(totals[totals["fleet"] != ANY])
            recaptures.drop("without_a_position_or_a_fleet", (recaptures.rows["zone"] == self.whole_sea) & ~has_fleet)
        self.fitted = rows = recaptures.rows
        if len(located := rows[rows["zone"] != self.whole_sea]):
            self._add_places(located)

    def _totals(self, rows: pd.DataFrame, intervals: pd.DataFrame) -> pd.DataFrame:
        """Return a row for each group, interval and fleet that could have recaptures, with their number as `value`.

        `rows` are the recaptures, and `intervals` are those that are fitted. Recaptures without a fleet, and those
        without a date, have rows of their own, which cover all fleets or all intervals. Each row's `factor` is the
        share of the table's recaptures that are reported in as much detail as that row. For Poisson counts this gives
        the exact likelihood of labels that are missing at random.
        """
        tagged = self._tagged
        dated, undated = rows[~rows["is_undated"]], rows[rows["is_undated"]]
        fleets = [*tagged.fleets, ANY] if dated["fleet"].ne(ANY).any() else [ANY]
        cells = intervals.assign(zone=self.whole_sea).merge(pd.DataFrame({"fleet": fleets}), how="cross")
        cells = cells[is_fished(cells, tagged, self.zones)]
        cells = cells.merge(_counted(dated), "left").fillna({"value": 0.0})
        is_any = cells["fleet"] == ANY
        by_interval = cells.assign(unknown=cells["value"] * is_any).groupby(WHEN)[["unknown", "value"]].transform("sum")
        unknown = ratio(by_interval["unknown"].to_numpy(), by_interval["value"].to_numpy()) if fleets != [ANY] else 1.0
        count = len(tagged.groups.events)
        no_date = ratio(*(np.bincount(each["group"], each["tags"], count) for each in (undated, rows)))
        cells["factor"] = np.where(is_any, unknown, 1 - unknown) * (1 - no_date[cells["group"]])
        if len(undated):
            whole_spans = _counted(undated).assign(zone=self.whole_sea)
            cells = pd.concat([cells, whole_spans.assign(factor=no_date[whole_spans["group"]])], ignore_index=True)
        return cells[cells["factor"] > 0]

    def _add_counts(self, totals: pd.DataFrame) -> None:
        """Add the dataset COUNTS, in which each row of `totals` is a Poisson or negative binomial count.

        Nothing is added if there are no rows.
        """
        if totals.empty:
            return
        tags = self._tags
        rows = self._numbered(totals)
        self._add_terms(rows)
        rows = rows.assign(months_at_liberty=np.maximum(rows["first"] - self._tagged.groups.month[rows["group"]], 0))
        entries = {"type": tags.likelihood, "unit": "1 kg", "dispersion": tags.dispersion, "weight": tags.weight}
        distribution: type[Likelihood] = Poisson if tags.likelihood == "poisson" else OverdispersedCounts
        prefix = "tags."
        if tags.overdispersion:
            rows, prefix, distribution = rows.assign(overdispersion=OVERDISPERSION), "", ScaledCounts
            entries["dispersion"] = NOMINAL_DISPERSION  # so that the fit does not estimate it
        likelihood = CatchLikelihood.model_validate(entries)
        rows = rows.drop(columns=["group", "zone", "factor"])
        self.datasets.append(Dataset(COUNTS, TAG_COUNTS, rows, likelihood, prefix, None, distribution))

    def _add_fleets(self, totals: pd.DataFrame) -> bool:
        """Add the dataset FLEETS: the fleets' shares of each group's recaptures in each interval, from the `totals`.

        Return whether it was added, which needs at least two fleets. Only intervals with a recapture are used, and
        their rows are added to `terms` too.
        """
        if totals["fleet"].nunique() < 2:
            return False
        samples = totals[totals.groupby(WHEN)["value"].transform("sum") > 0].drop(columns="factor")
        samples = self._numbered(samples.assign(sample=samples.groupby(WHEN).ngroup()))
        self._add_terms(samples)
        self._add_shares(FLEETS, samples, 1 / samples.groupby("sample")["value"].transform("size"))
        return True

    def _add_places(self, located: pd.DataFrame) -> None:
        """Add the dataset PLACES: the zones' shares of the `located` recaptures of each group, interval and fleet.

        Each such sample has a row for each zone with a recapture, and one for the rest of the sea. Their predictions
        are added to `terms`, that of the rest as the whole sea's less the zones'.
        """
        sample = [*WHEN, "fleet"]
        labels = dict.fromkeys(["region", *EDGES], "first")
        seen = located.groupby([*sample, "zone"], as_index=False).agg({"tags": "sum", **labels})
        seen = seen[seen["tags"] > 0].rename(columns={"tags": "value"})
        areas = self.zones @ self._tagged.fishery.grounds.areas
        seen = seen.assign(sample=seen.groupby(sample).ngroup(), share=areas[seen["zone"]] / areas[self.whole_sea])
        rest = seen.groupby([*sample, "sample"], as_index=False)["share"].sum()
        rest = rest.assign(share=np.maximum(1 - rest["share"], 0), zone=self.whole_sea, value=0.0, region="elsewhere")
        seen, rest = self._numbered(seen), self._numbered(rest)
        self._add_terms(
            seen, rest, seen.assign(slot=rest.set_index("sample")["slot"][seen["sample"]].to_numpy(), factor=-1)
        )
        rows = pd.concat([seen, rest], ignore_index=True)
        Tally(located).require_all_in(rows, "tags")
        self._add_shares(PLACES, rows, rows.pop("share"))

    def _add_shares(self, name: str, rows: pd.DataFrame, by_chance: Array | pd.Series) -> None:
        """Add a multinomial dataset of this `name`, whose `rows` are the categories of its samples.

        `by_chance` is the probability of each row for a recapture that is reported at random, as `tags.misplaced` are.
        """
        likelihood = LengthLikelihood.model_validate(
            {"type": "multinomial", "sample_size": _ALL_FISH, "weight": self._tags.weight}
        )
        rows = rows.assign(stray=self._tags.misplaced * by_chance).drop(columns=["group", "zone"])
        self.datasets.append(
            Dataset(name, DataKind(name.replace("tags.", "tag ")), rows, likelihood, "tags.", None, GivenRecapture)
        )

    def _add_growth(self, recaptures: pd.DataFrame, has_length_types: bool) -> pd.Index:
        """Add the dataset GROWTH of lengths at recapture, and return the index of the `recaptures` that it uses.

        With `has_length_types`, the table says how each fish was measured, and only the wanted types are used. Each row
        becomes one of the tagged fish's growers, and is listed in `measured`. An InputError is raised if the releases
        have no lengths, or if no row can be used.
        """
        tagged = self._tagged
        groups = tagged.groups
        wanted = self._tags.growth
        assert wanted is not None
        if tagged.growth is None:
            raise InputError("growth cannot be fitted, since the releases have no lengths")
        group = recaptures["group"].to_numpy()
        if self._tags.recaptures:  # a separate table knows only each fish's event, and not its own length at release
            recaptures = recaptures.assign(release_length=groups.length[group], release_time=groups.time[group])
        recaptures = recaptures.assign(days=(recaptures["time"] - recaptures["release_time"]) * YEAR / 12 / DAY)
        recaptures.attrs = {}
        tally = Tally(recaptures)
        tally.drop("without_both_lengths", tally.rows[["length", "release_length"]].isna().any(axis=1))
        if has_length_types:
            tally.drop("of_another_length_type", ~np.isin(names(tally.rows["length_type"]), names(wanted.length_types)))
        tally.drop("recaptured_as_another_species", tally.rows["is_other_species"])
        tally.drop("too_soon_after_release", (tally.rows["days"] < wanted.min_days - 0.5) | (tally.rows["days"] <= 0))
        tally.drop("released_outside_the_sizes", ~tally.rows["release_length"].between(*tagged.levels[[0, -1]]))
        tally.drop("without_tags", tally.rows["tags"] == 0)
        self.row_counts[GROWTH] = tally.counts()
        if tally.rows.empty:
            raise InputError(f"no length at recapture can be used: {tally.account()}")
        rows = self._numbered(tally.rows)
        length, start, end = (rows[column].to_numpy(float) for column in ("release_length", "release_time", "time"))
        growers = tagged.add_growers(Growers(length, tagged.age_at(length), start, end))
        self.measured = rows[["slot"]].assign(grower=growers, first=np.floor(end).astype(int))
        rows = rows[["slot", "event", "first", "months", "tags", "release_length", "days"]].assign(value=rows["length"])
        tally.require_all_in(rows, "length")
        likelihood = MeasurementLikelihood().model_copy(update={"sd": wanted.sd, "weight": wanted.weight})
        self.datasets.append(
            Dataset(GROWTH, DataKind("tag growth"), rows, likelihood, f"{GROWTH}.", None, MeasuredLengths)
        )
        return tally.rows.index


def _counted(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the number of recaptures in some rows, as `value`, for each group, interval and fleet that has a row."""
    return rows.groupby([*WHEN, "fleet"], as_index=False)["tags"].sum().rename(columns={"tags": "value"})
