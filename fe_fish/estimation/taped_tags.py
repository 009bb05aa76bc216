"""The tagged fish beside the stock, in a run on the tape. Its state is the stock's and then theirs, flattened."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.estimation.tape.blocks import Linearised, Taped, apply
from fe_fish.estimation.tape.packing import Packing
from fe_fish.estimation.taped_months import ObservedMonths
from fe_fish.observations.tags.datasets import RecaptureData
from fe_fish.observations.tags.predictions import TagPredictions
from fe_fish.simulation.dynamics.base import MonthResult, ParameterValues
from fe_fish.simulation.tags.following import Following, TagState
from fe_fish.simulation.tags.ledger import TagLedger
from fe_fish.simulation.tags.month import TagMonth

type _Kept = tuple[MonthResult, TagMonth | None]  # without the latter in a spin-up

_ARRAYS_IN_A_MONTH = 8  # each of the size of the numbers, besides two for each step


class TaggedMonths:
    """A Periodic model, whose periods add to the `stock`'s predictions and then to those of some recaptures."""

    def __init__(self, stock: ObservedMonths, following: Following, data: RecaptureData) -> None:
        self._stock = stock
        self._following = following
        self._data = data
        self._simulator = following.simulator
        self._predictions = TagPredictions(following, data)
        self._first = len(stock.months) - len(self._simulator.months)  # the period after the spin-up

    def bytes(self) -> tuple[int, int]:
        """The most that the tagged fish add to a state, and to what a month keeps. They do so in `busy_months`."""
        following = self._following
        groups = max(map(following.at_liberty, self._simulator.months), key=len)
        state = 8 * (len(groups) * following.sheets.count + len(following.growers.length))
        kinds = len(set(following.kind[groups]))
        factoriser = following.scheme.factoriser
        factors = factoriser.bytes(len(groups) if kinds > 1 else 1) if factoriser else 0
        samples = 16 * kinds * (2 * len(following.sheets.edges) + (4 + len(following.fleets)) * following.sheets.count)
        steps = self._simulator.dynamics.states_kept(self._simulator.months[0])[1]
        return state, (_ARRAYS_IN_A_MONTH + 2 * steps) * state + factors + samples

    def busy_months(self) -> int:
        """How many months have any tagged fish."""
        return sum(len(self._following.at_liberty(month)) > 0 for month in self._simulator.months)

    def with_tags(self, density: Taped) -> Taped:
        """The state at the start, from the stock's."""
        tags = self._following.start().flat()

        def push_forward(changes: Array) -> Array:
            return np.pad(changes.reshape(len(changes), -1), ((0, 0), (0, len(tags))))

        def join(start: Array) -> Linearised:
            return Linearised(np.append(start, tags), push_forward, lambda weights: [self._split(weights)[0]])

        return apply(join, density)

    def _split(self, state: Array) -> tuple[Array, TagState]:
        shape = self._simulator.layout.shape
        density, tags = np.split(state, [shape[0] * shape[1]])
        return density.reshape(shape), self._following.unflattened(tags)

    def slots(self, period: int) -> Array:
        if period < self._first:
            return self._stock.slots(period)
        return np.concatenate([self._stock.slots(period), self._predictions.slots(self._stock.months[period])])

    def step(self, period: int, state: Array, parameters: ParameterValues, keep: bool) -> tuple[Array, Array, _Kept]:
        density, tags = self._split(state)
        (result,) = self._simulator.march([self._stock.months[period]], density, parameters, keep)
        additions = self._stock.additions(period, result)
        if period < self._first:
            return np.append(result.end, tags.flat()), additions, (result.without_operator(), None)
        month = TagMonth(self._following, result, tags)
        additions = np.concatenate([additions, self._predictions.predict(month)])
        return np.append(result.end, month.end.flat()), additions, (month.result, month)

    def tangent_step(
        self, period: int, kept: _Kept, states: Array, values: Array, free: Packing
    ) -> tuple[Array, Array]:
        result, month = kept
        shape = self._simulator.layout.shape
        densities, tags = np.split(states, [shape[0] * shape[1]], axis=1)
        changes, ends, additions = self._stock.changes(period, result, densities.reshape(-1, *shape), values, free)
        if month is None or month.is_idle:
            more = np.zeros((len(states), len(self.slots(period)) - additions.shape[1]))
            return np.hstack([ends.reshape(len(ends), -1), tags]), np.hstack([additions, more])
        rows = {change.direction: row for row, change in enumerate(changes.each)}
        predictions = self._predictions.linearised(month)
        after = np.zeros((len(states), ends[0].size + len(month.end.flat())))
        more = np.zeros((len(states), len(self._predictions.slots(result.month))))
        for direction, start in enumerate(tags):
            row = rows.get(direction)
            if row is None and not start.any():
                continue
            pulses = [] if row is None else changes.pulses
            asked = {number: pulse.asked[row] for number, pulse in enumerate(pulses)}
            change = month.tangent(
                self._following.unflattened(start), None if row is None else changes.each[row], asked
            )
            np.concatenate(
                [ends[direction].ravel(), change.end.numbers.ravel(), change.end.lengths], out=after[direction]
            )
            more[direction] = predictions(change, [pulse.efforts[row] for pulse in pulses])
        return after, np.hstack([additions, more])

    def adjoint_step(
        self, period: int, kept: _Kept, parameters: ParameterValues, weights: Sequence[Array], wanted: Packing
    ) -> tuple[Array, Array]:
        result, month = kept
        by_density, by_tags = self._split(weights[0])
        by_stock, by_recaptures = np.split(weights[1], [len(self._stock.slots(period))])
        by_month, symbols = self._stock.weights(period, result, by_density, wanted)
        if month:
            operator = self._simulator.systems.system(result.month, result.values).operator
            by_change = self._predictions.adjoint(month, by_recaptures, by_tags, by_month)
            by_tags = month.adjoint(by_change, operator, by_month, symbols)
        by_density, by_wanted = self._stock.back_through(period, result, by_month, by_stock, wanted)
        return np.append(by_density, by_tags.flat()), by_wanted

    def summary(self, density: Array, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """The entry `tags` of a fit's summary, from a run that starts as the tape does."""
        following = self._following
        ledger = TagLedger(following)
        state = np.append(density, following.start().flat())
        for period in range(len(self._stock.months)):
            state, _, (_, month) = self.step(period, state, parameters, False)
            if month:
                ledger.count(month)
        found = ledger.summary()
        if len(rows := self._data.fitted):
            if len(dated := rows[~rows["is_undated"]]):
                first = (dated["first"] - following.groups.month[dated["group"]]).to_numpy()
                by_month = by_months_at_liberty(dated.assign(first=first), len(ledger.sums["by_month"]))
                found["by_months_at_liberty"]["observed"] = by_month.tolist()
            found["unplaced"] = float(rows["tags"][rows["zone"] == self._data.whole].sum())
            found["by_place"]["observed"] = self._data.by_place().tolist()
        return found


def by_months_at_liberty(rows: pd.DataFrame, fewest: int) -> Array:
    """The `tags` of some rows, each spread evenly over those of its `months` from the `first` that follow release."""
    start = np.maximum(rows["first"].to_numpy(), 0)
    lengths = (rows["first"] + rows["months"]).to_numpy() - start
    months = np.concatenate([np.arange(each, each + count) for each, count in zip(start, lengths, strict=True)])
    return np.bincount(months, np.repeat(rows["tags"].to_numpy() / lengths, lengths), fewest)
