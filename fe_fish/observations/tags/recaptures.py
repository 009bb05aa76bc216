"""Recaptures as observations: what each period of tagged fish adds to their predictions, with its derivatives."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.case.settings import FishedSettings
from fe_fish.case.tagging import gear_path
from fe_fish.fem.small_products import QuickMatrix
from fe_fish.io.tables.tally import RowCounts, Tally
from fe_fish.observations.fleet import by_month
from fe_fish.observations.interface import Observations
from fe_fish.observations.tags.datasets import RecaptureData
from fe_fish.observations.tags.figures import tag_figures
from fe_fish.observations.tags.rows import ANY, RECAPTURED, recaptures_of
from fe_fish.simulation.driver.records import Changes, Record, Weights
from fe_fish.simulation.fishery import Fishery
from fe_fish.simulation.stages.outputs import PULSES, FleetCatch, add_to_effort
from fe_fish.simulation.tags.ledger import TagLedger
from fe_fish.simulation.tags.numbers import TAG_EXPOSURES, tag_stages
from fe_fish.simulation.tags.rates import RETENTION, TAG_RATES, add_to_rates
from fe_fish.simulation.tags.releases import RELEASES, releases_of
from fe_fish.simulation.tags.tagged_fish import TAGGED_LENGTHS, TaggedFish


class _FleetTerms:
    """One fleet's terms in a month: the sums that take its recaptures (group, zone of these) to the month's slots."""

    def __init__(self, terms: pd.DataFrame, slots: Array, groups: Array, zones: sparse.csr_array) -> None:
        chosen, zone = np.unique(terms["zone"], return_inverse=True)
        self.zones = zones[chosen]
        where = np.searchsorted(slots, terms["slot"]), np.searchsorted(groups, terms["group"]) * len(chosen) + zone
        matrix = sparse.csr_array((terms["factor"].to_numpy(float), where), (len(slots), len(groups) * len(chosen)))
        self.to_slots = QuickMatrix(matrix)
        self.from_slots = QuickMatrix(matrix.T)
        self._continuous: Array | None = None

    def efforts(self, part: FleetCatch, shares: sparse.csr_array) -> Array:
        """The effort (zone, place) that the fish of each place meet in each zone. A continuous one never changes."""
        if part.pulse is None and self._continuous is not None:
            return self._continuous
        zones = self.zones
        fished = sparse.csr_array((zones.data * part.effort[zones.indices], zones.indices, zones.indptr), zones.shape)
        found = (fished @ shares).toarray()
        self._continuous = found if part.pulse is None else None
        return found


class _PartRecaptures:
    """The recaptures by one `part` of one fleet's fishing in a period."""

    def __init__(
        self, record: Record, fleet: str, part: FleetCatch, terms: _FleetTerms, shares: sparse.csr_array
    ) -> None:
        """`shares` is the matrix (cell, place) of the share of each place's fish that is in each cell."""
        self.path = gear_path(fleet)
        self.part = part
        self.terms = terms
        self.gear = record[TAG_RATES].gear(fleet)
        self.exposure = record[TAG_EXPOSURES[part.pulse]]
        self.efforts = terms.efforts(part, shares)
        self.in_zones = (self.gear * self.exposure) @ self.efforts.T  # (group, zone), were no tag lost
        self._shares = shares

    @cached_property
    def in_cells(self) -> Array:
        """The recaptures (group, cell) by a unit of effort."""
        return (self._shares @ (self.gear * self.exposure).T).T


class _PeriodTerms(NamedTuple):
    """The terms of the predictions of recaptures to which one period adds."""

    slots: Array
    by_fleet: dict[str, _FleetTerms]


class Recaptures(Observations):
    """The recaptures of a case's tagged fish. A period predicts its numbers of recaptures, and then its lengths."""

    def __init__(self, tagged: TaggedFish, data: RecaptureData) -> None:
        self._tagged = tagged
        self._data = data
        self.datasets = data.datasets
        self.stages = tag_stages(tagged)
        self._share = float(tagged.fishery.layout.comm.rank == 0)  # of the predictions, which every rank has whole
        self._by_month = {}
        for month, active in by_month(data.terms, tagged.fishery.periods):
            groups = tagged.at_liberty(month)
            terms = data.terms.iloc[active]
            terms = terms[terms["group"].isin(groups)]  # a quarter may have begun before the release
            slots = np.unique(terms["slot"])
            own = {fleet: terms[terms["fleet"].isin([fleet, ANY])] for fleet in tagged.fleets}
            by_fleet = {fleet: _FleetTerms(each, slots, groups, data.zones) for fleet, each in own.items() if len(each)}
            self._by_month[month.index] = _PeriodTerms(slots, by_fleet)
        self._measured = {
            first: each.to_numpy().T for first, each in data.measured.groupby("first")[["slot", "grower"]]
        }

    @classmethod
    def entries(cls, settings: FishedSettings) -> list[str]:
        return [RECAPTURED]

    @classmethod
    def read(cls, settings: FishedSettings, entry: str) -> dict[str, Tally]:
        return {RELEASES: releases_of(settings), RECAPTURED: recaptures_of(settings)} if settings.tags else {}

    @classmethod
    def of(cls, fishery: Fishery, entry: str, tables: Mapping[str, Tally], first_slot: int) -> Self | None:
        if not tables:
            return None
        tagged = TaggedFish(fishery, tables[RELEASES])
        return cls(tagged, RecaptureData(tagged, tables[RECAPTURED], first_slot))

    def further_row_counts(self) -> RowCounts:
        return self._data.row_counts

    def _terms(self, period: Period) -> _PeriodTerms:
        return self._by_month.get(period.index, _PeriodTerms(np.empty(0, int), {}))

    def _lengths(self, period: Period) -> Array:
        """Return the slots of the lengths that are measured in a period, and the number of each one's grower."""
        return self._measured.get(period.index, np.empty((2, 0), int))

    def slots(self, period: Period) -> Array:
        return np.concatenate([self._terms(period).slots, self._lengths(period)[0]])

    def _parts(self, record: Record) -> Iterator[_PartRecaptures]:
        """Yield the recaptures by each part of a period's fishing that adds to any prediction."""
        by_fleet = self._terms(record.period).by_fleet
        for fleet, part in record[TAG_RATES].fishing if by_fleet else ():
            if fleet in by_fleet:
                yield _PartRecaptures(record, fleet, part, by_fleet[fleet], self._tagged.shares)

    def _joined(self, period: Period, recaptures: Sequence[Array], lengths: Array) -> Array:
        """Return this rank's share of a period's predictions, from each part's recaptures and all growers' lengths."""
        total = sum(recaptures, np.zeros(len(self._terms(period).slots)))
        return self._share * np.concatenate([total, lengths[self._lengths(period)[1]]])

    def predict(self, record: Record) -> Array:
        recaptures = [
            each.terms.to_slots.of((record[TAG_RATES].retention[:, None] * each.in_zones).ravel())
            for each in self._parts(record)
        ]
        return self._joined(record.period, recaptures, record.end[TAGGED_LENGTHS])

    def linearised(self, record: Record, changes: Changes) -> Array:
        parts = list(self._parts(record))
        return np.array([
            self._joined(record.period, [self._change(record, changes, row, each) for each in parts], lengths)
            for row, lengths in enumerate(changes.state[TAGGED_LENGTHS])
        ])  # fmt: skip

    def _change(self, record: Record, changes: Changes, row: int, recaptures: _PartRecaptures) -> Array:
        """Return the change in one direction of what one part of the fishing adds to the slots of recaptures."""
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
        by_recaptures, by_lengths = np.split(by_predictions, [len(self._terms(record.period).slots)])
        growers = len(record.end[TAGGED_LENGTHS])
        weights.add_state(TAGGED_LENGTHS, np.bincount(self._lengths(record.period)[1], by_lengths, growers))
        for each in self._parts(record):
            rates = record[TAG_RATES]
            by_zones = each.terms.from_slots.of(by_recaptures).reshape(each.in_zones.shape)
            by_retention = (by_zones * each.in_zones).sum(axis=1)
            by_zones *= rates.retention[:, None]
            by_places = by_zones @ each.efforts
            by_exposure = weights.total(TAG_EXPOSURES[each.part.pulse], partial(np.zeros, by_places.shape))
            by_exposure += by_places * each.gear
            add_to_rates(weights, {RETENTION: by_retention, each.path: rates.by_kind(by_places * each.exposure)})
            if each.part.pulse is not None and self._share:
                add_to_effort(
                    record, weights, each.part, ((each.terms.zones.T @ by_zones.T).T * each.in_cells).sum(axis=0)
                )

    def figures(self, name: str, table: pd.DataFrame) -> list[Figure]:
        return tag_figures(name, table)

    def summary(self, records: Iterable[Record]) -> dict[str, Any]:
        ledger = TagLedger(self._tagged)
        for record in records:
            ledger.count(record)
        tags = ledger.summary()
        if len(rows := self._data.fitted):
            if len(dated := rows[~rows["is_undated"]]):
                first = (dated["first"] - self._tagged.groups.month[dated["group"]]).to_numpy()
                observed = by_months_at_liberty(dated.assign(first=first), len(ledger.sums["by_month"]))
                tags["by_months_at_liberty"]["observed"] = observed.tolist()
            tags["unplaced"] = float(rows["tags"][rows["zone"] == self._data.whole].sum())
            tags["by_place"]["observed"] = self._data.by_place().tolist()
        return {"tags": tags}


def by_months_at_liberty(rows: pd.DataFrame, fewest: int) -> Array:
    """The `tags` of some rows, each spread evenly over those of its `months` from the `first` that follow release."""
    start = np.maximum(rows["first"].to_numpy(), 0)
    lengths = (rows["first"] + rows["months"]).to_numpy() - start
    months = np.concatenate([np.arange(each, each + count) for each, count in zip(start, lengths, strict=True)])
    return np.bincount(months, np.repeat(rows["tags"].to_numpy() / lengths, lengths), fewest)
