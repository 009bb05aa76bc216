"""Recaptures as observations: what each period of tagged fish adds to their predictions, with its derivatives."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.months import Period
from fe_fish.case.tagging import gear_path
from fe_fish.fem.small_products import QuickMatrix
from fe_fish.io.tables.tally import RowCounts, Tally
from fe_fish.observations.gear_sums import by_period
from fe_fish.observations.interface import Observations
from fe_fish.observations.tags.datasets import RecaptureData
from fe_fish.observations.tags.rows import ANY, RECAPTURED, recaptures_of
from fe_fish.simulation.driver.records import Changes, Record, Weights
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.stages.outputs import PULSES, FleetCatch, add_to_effort
from fe_fish.simulation.tags.ledger import TagLedger, by_months_at_liberty
from fe_fish.simulation.tags.number_stages import TAG_EXPOSURES, tag_stages
from fe_fish.simulation.tags.rates import RETENTION, TAG_RATES, add_to_rates
from fe_fish.simulation.tags.releases import RELEASES, releases_of
from fe_fish.simulation.tags.tagged_fish import TAGGED_LENGTHS, TaggedFish


class _FleetTerms:
    """The linear map from one fleet's recaptures in a period to the predictions that the period adds to.

    `zones` (zone, cell) are those that its terms use. `to_slots` takes the flattened recaptures (group, zone) to the
    period's slots.
    """

    def __init__(self, terms: pd.DataFrame, slots: Array, groups: Array, zones: sparse.csr_array) -> None:
        """Build the map from the fleet's `terms`, the period's sorted `slots` and `groups`, and all `zones`."""
        chosen, zone = np.unique(terms["zone"], return_inverse=True)
        self.zones = zones[chosen]
        where = np.searchsorted(slots, terms["slot"]), np.searchsorted(groups, terms["group"]) * len(chosen) + zone
        matrix = sparse.csr_array((terms["factor"].to_numpy(float), where), (len(slots), len(groups) * len(chosen)))
        self.to_slots = QuickMatrix(matrix)
        self._continuous: Array | None = None

    def efforts(self, part: FleetCatch, shares: sparse.csr_array) -> Array:
        """Return the effort (zone, place) of one `part` of the fishing that a fish of each place meets in each zone.

        `shares` (cell, place) is the share of each place's fish that is in each cell. The result is cached for fishing
        that goes on all the time, whose effort does not depend on the parameters.
        """
        if part.pulse is None and self._continuous is not None:
            return self._continuous
        zones = self.zones
        fished = sparse.csr_array((zones.data * part.effort[zones.indices], zones.indices, zones.indptr), zones.shape)
        efforts = (fished @ shares).toarray()
        self._continuous = efforts if part.pulse is None else None
        return efforts


class _PartRecaptures:
    """The recaptures by one `part` of one fleet's fishing in a period.

    `gear` (group or 1, place) is the rate of reported recaptures per unit of effort, and `exposure` (group, place) is
    the time integral of the tagged fish. `in_zones` (group, zone) has the recaptures, as if no tag were lost.
    """

    def __init__(
        self, record: Record, fleet: str, part: FleetCatch, terms: _FleetTerms, shares: sparse.csr_array
    ) -> None:
        """Compute them from a record. `shares` (cell, place) is the share of each place's fish in each cell."""
        self.path = gear_path(fleet)
        self.part = part
        self.terms = terms
        self.gear = record[TAG_RATES].gear(fleet)
        self.exposure = record[TAG_EXPOSURES[part.pulse]]
        self.efforts = terms.efforts(part, shares)
        self.in_zones = (self.gear * self.exposure) @ self.efforts.T  # (group, zone), as if no tag were lost
        self._shares = shares

    @cached_property
    def in_cells(self) -> Array:
        """The recaptures (group, cell) per unit of effort, as if no tag were lost."""
        return (self._shares @ (self.gear * self.exposure).T).T


class _PeriodTerms(NamedTuple):
    """The `slots` of the predicted recaptures to which one period adds, and each fleet's terms for those."""

    slots: Array
    by_fleet: dict[str, _FleetTerms]


class Recaptures(Observations):
    """The recaptures of a case's tagged fish. A period's predictions are numbers of recaptures, and then lengths."""

    def __init__(self, tagged: TaggedFish, data: RecaptureData) -> None:
        self._tagged = tagged
        self._data = data
        self.datasets = data.datasets
        self.stages = tag_stages(tagged)
        self._rank_share = float(tagged.fishery.layout.comm.rank == 0)  # only rank 0 counts, since all have the whole
        self._by_period = {}
        for period, active in by_period(data.terms, tagged.fishery.periods):
            groups = tagged.at_liberty(period)
            terms = data.terms.iloc[active]
            terms = terms[terms["group"].isin(groups)]  # a quarter may have begun before the release
            slots = np.unique(terms["slot"])
            of_fleets = {fleet: terms[terms["fleet"].isin([fleet, ANY])] for fleet in tagged.fleets}
            by_fleet = {
                fleet: _FleetTerms(each, slots, groups, data.zones) for fleet, each in of_fleets.items() if len(each)
            }
            self._by_period[period.index] = _PeriodTerms(slots, by_fleet)
        measured = data.measured.groupby(tagged.period_start(data.measured["first"].to_numpy(int)))
        self._measured = {first: each.to_numpy().T for first, each in measured[["slot", "grower"]]}

    @classmethod
    def entries(cls, settings: FishedSettings) -> list[str]:
        """Return the one entry "tags.recaptures", whether or not the case has tags."""
        return [RECAPTURED]

    @classmethod
    def read(cls, settings: FishedSettings, entry: str) -> dict[str, Tally]:
        """Return the releases in the case's months and all the recaptures, by name; {} if the case has no tags."""
        return {RELEASES: releases_of(settings), RECAPTURED: recaptures_of(settings)} if settings.tags else {}

    @classmethod
    def of(cls, fishery: Fishery, entry: str, tables: Mapping[str, Tally], first_slot: int) -> Self | None:
        """Return the observations of the releases and recaptures in `tables`, with slots from `first_slot` on.

        Unusable rows are dropped from the tables, and an InputError is raised if nothing is left to fit. Without tables
        the result is None.
        """
        if not tables:
            return None
        tagged = TaggedFish(fishery, tables[RELEASES])
        return cls(tagged, RecaptureData(tagged, tables[RECAPTURED], first_slot))

    def further_row_counts(self) -> RowCounts:
        """Return the counts of the rows used and left out for "tags.growth", or {} if growth is not fitted."""
        return self._data.row_counts

    def _terms(self, period: Period) -> _PeriodTerms:
        """Return the terms of the predicted recaptures to which a period adds. There may be none."""
        return self._by_period.get(period.index, _PeriodTerms(np.empty(0, int), {}))

    def _lengths(self, period: Period) -> Array:
        """Return the array (2, fish) of the slot and the grower of each length that is measured in a period."""
        return self._measured.get(period.index, np.empty((2, 0), int))

    def slots(self, period: Period) -> Array:
        """Return the indices of the predictions to which a period adds: numbers of recaptures, and then lengths."""
        return np.concatenate([self._terms(period).slots, self._lengths(period)[0]])

    def _parts(self, record: Record) -> Iterator[_PartRecaptures]:
        """Yield the recaptures by each part of a period's fishing that adds to any prediction."""
        by_fleet = self._terms(record.period).by_fleet
        for fleet, part in record[TAG_RATES].fishing if by_fleet else ():
            if fleet in by_fleet:
                yield _PartRecaptures(record, fleet, part, by_fleet[fleet], self._tagged.shares)

    def _joined(self, period: Period, recaptures: Sequence[Array], lengths: Array) -> Array:
        """Return this rank's share of a period's predictions, from each part's recaptures and all growers' lengths.

        Rank 0's share is everything, and that of the others is zero.
        """
        total = sum(recaptures, np.zeros(len(self._terms(period).slots)))
        return self._rank_share * np.concatenate([total, lengths[self._lengths(period)[1]]])

    def predict(self, record: Record) -> Array:
        """Return what a period adds to each of its `slots`: numbers of recaptures, and then lengths in metres.

        Every rank follows all the tagged fish, so rank 0 returns the full values and the others return zeros.
        """
        recaptures = [
            each.terms.to_slots.of((record[TAG_RATES].retention[:, None] * each.in_zones).ravel())
            for each in self._parts(record)
        ]
        return self._joined(record.period, recaptures, record.end[TAGGED_LENGTHS])

    def linearised(self, record: Record, changes: Changes) -> Array:
        """Return the changes (direction, slot) of what `predict` gives, which are zero except on rank 0."""
        parts = list(self._parts(record))
        return np.array([
            self._joined(record.period, [self._change(record, changes, row, each) for each in parts], lengths)
            for row, lengths in enumerate(changes.state[TAGGED_LENGTHS])
        ])  # fmt: skip

    def _change(self, record: Record, changes: Changes, row: int, recaptures: _PartRecaptures) -> Array:
        """Return the change in direction `row` of what one part of the fishing adds to the period's slots.

        `recaptures` is that part, and the slots are only those of numbers of recaptures.
        """
        rates, samples, part = record[TAG_RATES], changes[TAG_RATES][row], recaptures.part
        exposed = recaptures.gear * changes[TAG_EXPOSURES[part.pulse]][row]
        if recaptures.path in samples:
            exposed += rates.by_group(samples[recaptures.path]) * recaptures.exposure
        in_zones = exposed @ recaptures.efforts.T
        if part.pulse is not None:
            effort = changes[PULSES[part.pulse].efforts][row, part.row]
            in_zones += (recaptures.terms.zones @ (recaptures.in_cells * effort).T).T
        in_zones *= rates.retention[:, None]
        if RETENTION in samples:
            in_zones += samples[RETENTION][:, None] * recaptures.in_zones
        return recaptures.terms.to_slots.of(in_zones.ravel())

    def pull_back(self, record: Record, by_predictions: Array, weights: Weights) -> None:
        """Add to the derivatives by the tags' exposures, rates and lengths, and by the efforts that take any quota.

        `by_predictions` has the full derivative by each of the period's `slots`. Every rank adds the full derivatives
        for the tagged fish, but only rank 0 adds those by the efforts.
        """
        by_recaptures, by_lengths = np.split(by_predictions, [len(self._terms(record.period).slots)])
        growers = len(record.end[TAGGED_LENGTHS])
        weights.add_state(TAGGED_LENGTHS, np.bincount(self._lengths(record.period)[1], by_lengths, growers))
        for each in self._parts(record):
            rates = record[TAG_RATES]
            by_zones = each.terms.to_slots.transposed_of(by_recaptures).reshape(each.in_zones.shape)
            by_retention = (by_zones * each.in_zones).sum(axis=1)
            by_zones *= rates.retention[:, None]
            by_places = by_zones @ each.efforts
            by_exposure = weights.total(TAG_EXPOSURES[each.part.pulse], partial(np.zeros, by_places.shape))
            by_exposure += by_places * each.gear
            add_to_rates(weights, {RETENTION: by_retention, each.path: rates.by_kind(by_places * each.exposure)})
            if each.part.pulse is not None and self._rank_share:
                add_to_effort(
                    record, weights, each.part, ((each.terms.zones.T @ by_zones.T).T * each.in_cells).sum(axis=0)
                )

    def summary(self, records: Iterable[Record]) -> dict[str, Any]:
        """Return the entry "tags" of a fit's summary: `TagLedger.summary` for the fitted run's `records`.

        If numbers of recaptures are fitted, it also has the "observed" ones by months at liberty and by place, and the
        number without a position as "unplaced".
        """
        ledger = TagLedger(self._tagged)
        for record in records:
            ledger.count(record)
        tags = ledger.summary()
        if len(rows := self._data.fitted):
            if len(dated := rows[~rows["is_undated"]]):
                first = (dated["first"] - self._tagged.groups.month[dated["group"]]).to_numpy()
                observed = by_months_at_liberty(
                    first, dated["months"].to_numpy(), dated["tags"].to_numpy(), len(ledger.sums["by_month"])
                )
                tags["by_months_at_liberty"]["observed"] = observed.tolist()
            tags["unplaced"] = float(rows["tags"][rows["zone"] == self._data.whole_sea].sum())
            self._add_observed_places(tags, rows, ledger)
        return {"tags": tags}

    def _add_observed_places(self, tags: dict[str, Any], rows: pd.DataFrame, ledger: TagLedger) -> None:
        """Add the fitted recaptures in some `rows` to the entry `tags`, each kind beside what is expected of that kind.

        On a map, those that are known only by their region go under "by_region", and the others under "by_place". The
        expected ones are scaled by the share of the recaptures that are reported in that way.
        """
        located, total = rows[rows["zone"] != self._data.whole_sea], rows["tags"].sum() or 1.0
        is_regional = located["west"].isna() & ("lon" in tags)
        if (regional := located[is_regional])["tags"].any():
            names = self._tagged.fishery.settings.region_names()
            observed = regional.groupby("region")["tags"].sum().reindex(names, fill_value=0.0)
            expected = ledger.expected_by_region() * observed.sum() / total
            tags["by_region"] = {"regions": names, "observed": observed.tolist(), "expected": expected.tolist()}
        by_place, others = tags["by_place"], located[~is_regional]
        if others["tags"].any():
            by_place["observed"] = self._data.by_place(others).tolist()
            by_place["expected"] = (np.array(by_place["expected"]) * others["tags"].sum() / total).tolist()
        elif "by_region" in tags:
            del by_place["expected"]
