"""What each month of tagged fish adds to the predictions of their recaptures, with the derivatives of that."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.case.tagging import gear_path
from fe_fish.fem.small_products import QuickMatrix
from fe_fish.observations.fleet import by_month
from fe_fish.observations.tags.datasets import RecaptureData
from fe_fish.observations.tags.rows import ANY
from fe_fish.simulation.month_adjoint import MonthWeights
from fe_fish.simulation.tags.following import Following, TagState
from fe_fish.simulation.tags.month import Fishing, TagChange, TagMonth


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

    def efforts(self, fishing: Fishing, shares: sparse.csr_array) -> Array:
        """The effort (zone, place) that the fish of each place meet in each zone. A continuous one never changes."""
        if fishing.part is None and self._continuous is not None:
            return self._continuous
        zones = self.zones
        fished = sparse.csr_array(
            (zones.data * fishing.effort[zones.indices], zones.indices, zones.indptr), zones.shape
        )
        found = (fished @ shares).toarray()
        self._continuous = found if fishing.part is None else None
        return found


class _Recaptures:
    """Those by one part of a month's fishing."""

    def __init__(self, month: TagMonth, fishing: Fishing, terms: _FleetTerms, shares: sparse.csr_array) -> None:
        self.fishing = fishing
        self.terms = terms
        self.gear = month.gear(fishing.fleet)
        self.exposure = month.exposures[fishing.part]
        self.efforts = terms.efforts(fishing, shares)
        self.in_zones = (self.gear * self.exposure) @ self.efforts.T  # (group, zone), were no tag lost
        self._shares = shares
        pulses = month.result.pulses
        self.row = None if fishing.part is None else list(pulses[0].quotas.of_fleet).index(fishing.fleet)

    @cached_property
    def in_cells(self) -> Array:
        """Those (group, cell) of a unit of effort."""
        return (self._shares @ (self.gear * self.exposure).T).T


class _MonthTerms(NamedTuple):
    slots: Array  # of recaptures
    by_fleet: dict[str, _FleetTerms]


class TagPredictions:
    """The predictions of some data. They are whole on every rank. A month's are its recaptures, then its lengths."""

    def __init__(self, following: Following, data: RecaptureData) -> None:
        self.following = following
        self._by_month = {}
        for month, active in by_month(data.terms, following.simulator.months):
            groups = following.at_liberty(month)
            terms = data.terms.iloc[active]
            terms = terms[terms["group"].isin(groups)]  # a quarter may have begun before the release
            slots = np.unique(terms["slot"])
            own = {fleet: terms[terms["fleet"].isin([fleet, ANY])] for fleet in following.fleets}
            by_fleet = {fleet: _FleetTerms(each, slots, groups, data.zones) for fleet, each in own.items() if len(each)}
            self._by_month[month.index] = _MonthTerms(slots, by_fleet)
        self._measured = {
            first: each.to_numpy().T for first, each in data.measured.groupby("first")[["slot", "grower"]]
        }

    def _terms(self, month: Month) -> _MonthTerms:
        return self._by_month.get(month.index, _MonthTerms(np.empty(0, int), {}))

    def _lengths(self, month: Month) -> Array:
        """The slots of the month's lengths, and their growers."""
        return self._measured.get(month.index, np.empty((2, 0), int))

    def slots(self, month: Month) -> Array:
        """The numbers of the predictions to which a month adds."""
        return np.concatenate([self._terms(month).slots, self._lengths(month)[0]])

    def _recaptures(self, month: TagMonth) -> Iterator[_Recaptures]:
        by_fleet = self._terms(month.result.month).by_fleet
        for fishing in month.fishing if by_fleet else ():
            if fishing.fleet in by_fleet:
                yield _Recaptures(month, fishing, by_fleet[fishing.fleet], self.following.shares)

    def _joined(self, month: TagMonth, parts: Sequence[Array], end: TagState) -> Array:
        when = month.result.month
        return np.concatenate([sum(parts, np.zeros(len(self._terms(when).slots))), end.lengths[self._lengths(when)[1]]])

    def predict(self, month: TagMonth) -> Array:
        """What a month adds to each of its `slots`."""
        parts = [(month.retention[:, None] * each.in_zones, each.terms) for each in self._recaptures(month)]
        return self._joined(month, [terms.to_slots.of(amounts.ravel()) for amounts, terms in parts], month.end)

    def linearised(self, month: TagMonth) -> Callable[[TagChange, Sequence[Array]], Array]:
        """The map from a TagChange, and the changes (fleet of the quotas, cell) of each pulse's efforts, to theirs."""
        recaptures = list(self._recaptures(month))

        def push_forward(change: TagChange, efforts: Sequence[Array]) -> Array:
            parts = []
            for each in recaptures:
                fleet, part, _ = each.fishing
                more = np.zeros(each.in_zones.shape)
                if part in change.exposures:
                    more += (each.gear * change.exposures[part]) @ each.efforts.T
                if (gear := change.gears.get(gear_path(fleet))) is not None:
                    more += (month.by_group(gear) * each.exposure) @ each.efforts.T
                if part is not None and efforts:
                    more += (each.terms.zones @ (each.in_cells * efforts[part][each.row]).T).T
                more *= month.retention[:, None]
                if change.retention is not None:
                    more += change.retention[:, None] * each.in_zones
                parts.append(each.terms.to_slots.of(more.ravel()))
            return self._joined(month, parts, change.end)

        return push_forward

    def adjoint(self, month: TagMonth, by_predictions: Array, by_end: TagState, weights: MonthWeights) -> TagChange:
        """The transpose of `linearised`. What comes through the pulses' efforts is added to the stock's `weights`."""
        when = month.result.month
        by_recaptures, by_lengths = np.split(by_predictions, [len(self._terms(when).slots)])
        lengths = by_end.lengths + np.bincount(self._lengths(when)[1], by_lengths, len(by_end.lengths))
        by_retention = np.zeros(len(month.groups))
        by = TagChange(TagState(by_end.numbers, lengths), {}, {}, by_retention)
        for each in self._recaptures(month):
            fleet, part, _ = each.fishing
            by_zones = each.terms.from_slots.of(by_recaptures).reshape(each.in_zones.shape)
            by_retention += (by_zones * each.in_zones).sum(axis=1)
            by_zones *= month.retention[:, None]
            by_places = by_zones @ each.efforts
            by.exposures[part] = by.exposures.get(part, 0.0) + by_places * each.gear
            by.gears[gear_path(fleet)] = by.gears.get(gear_path(fleet), 0.0) + by_places * each.exposure
            if part is not None and self.following.simulator.layout.comm.rank == 0:
                by_efforts = weights.efforts.setdefault(part, np.zeros(month.result.pulses[part].efforts.shape))
                by_efforts[each.row] += ((each.terms.zones.T @ by_zones.T).T * each.in_cells).sum(axis=0)
        return by
