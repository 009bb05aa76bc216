"""Implicit steps of groups of fish that move and die within a sheet, with their tangent and their adjoint.

The steps are those of `time_stepping` for one level, written in numbers of fish (group, place) so that a group can pass
from sheet to sheet. Groups of one *kind* have the same rates.
"""

from typing import NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.kernels import kernel
from fe_fish.fem.stepping import midpoint
from fe_fish.fem.structured.factors import Factoriser, Factors


class Rates(NamedTuple):
    """Arrays with a row for each kind. Their changes, and derivatives by them, are held in Rates too."""

    loss: Array  # by place, per second
    flows: Array  # per second: forward along each edge, and then backward


class Steps(NamedTuple):
    """Some steps that have been taken."""

    end: Array
    exposure: Array  # the numbers' integral over time
    history: list[tuple[Array, Array]]  # each step's start, and its y


class GroupScheme(NamedTuple):
    """What the steps of all months share. Without a `factoriser` the places must be few."""

    edges: Array
    is_centred: bool  # else it is backward Euler
    factoriser: Factoriser | None


class GroupStepper:
    """Steps of so many `seconds` for groups of these `kinds`."""

    def __init__(self, scheme: GroupScheme, rates: Rates, kinds: Array, seconds: float) -> None:
        edges, is_centred, factoriser = scheme
        self._kinds = kinds
        self._edges = edges
        self._seconds = seconds
        self._rates = rates
        losses = rates.loss, *np.split(np.ascontiguousarray(rates.flows.T), 2), edges, np.array(seconds)
        theta = midpoint.weights(*losses) if is_centred else np.ones(rates.loss.shape)
        self._stride = 1 / theta[kinds]
        self._stride_slopes = -midpoint.weight_slopes(*losses) * is_centred / theta**2  # by a place's total loss
        rows = kinds if len(rates.loss) > 1 else [0]  # so that groups of one kind share their factors
        diagonal = (1 / (theta * seconds) + rates.loss)[rows]
        forward, backward = np.split(rates.flows[rows], 2, axis=1)
        self._factors = Factors(factoriser, diagonal, forward.T, backward.T) if factoriser else None
        if factoriser is None:
            matrices = diagonal[..., None] * np.eye(diagonal.shape[1])
            for (first, second), onward, back in zip(edges, forward.T, backward.T, strict=True):
                matrices[:, [first, second], first] += np.outer(onward, [1, -1])
                matrices[:, [second, first], second] += np.outer(back, [1, -1])
            self._inverses = np.linalg.inv(matrices)

    def _solve(self, right: Array, transposed: bool = False) -> Array:
        if self._factors is None:
            return ((self._inverses.swapaxes(1, 2) if transposed else self._inverses) @ right[..., None])[..., 0]
        found = np.empty(right.shape)
        self._factors.solve(right, found, transposed)
        return found

    def advance(self, start: Array, origins: Array, arrivals: Array) -> Steps:
        """Take steps, before each of which a share `arrivals` (step, group) of the groups' `origins` is added."""
        numbers = start
        total = np.zeros(start.shape)
        history = []
        for shares in arrivals:
            numbers = numbers + shares[:, None] * origins if shares.any() else numbers
            y = self._solve(self._stride / self._seconds * numbers)
            history.append((numbers, y))
            numbers = np.maximum(numbers + self._stride * (y - numbers), 0.0)  # which only rounding takes below
            total += y
        return Steps(numbers, self._seconds * total, history)

    def tangent(self, steps: Steps, start: Array, more: dict[str, Array]) -> tuple[Array, Array]:
        """The changes of the end and the exposure, for that of the start and those of some Rates, by name."""
        numbers = start
        total = np.zeros(start.shape)
        storage = self._stride / self._seconds
        more_stride = None
        if more.keys() & Rates._fields:
            loss, flows = (more.get(name, 0 * each) for name, each in self._rates._asdict().items())
            leaving = midpoint.total_loss(loss, *np.split(np.ascontiguousarray(flows.T), 2), self._edges)
            more_stride = (self._stride_slopes * leaving)[self._kinds]
        for before, y in steps.history:
            right = storage * numbers
            departure = None if more_stride is None else more_stride * (y - before)
            if departure is not None:
                right -= departure / self._seconds
            if "loss" in more:
                right -= more["loss"][self._kinds] * y
            if "flows" in more:
                _add_flows(self._edges, more["flows"], self._kinds, y, right)
            change = self._solve(right)
            total += change
            numbers = numbers + self._stride * (change - numbers)
            if departure is not None:
                numbers += departure
        return numbers, self._seconds * total

    def adjoint(self, steps: Steps, by_end: Array, by_exposure: Array) -> tuple[Array, Rates]:
        """The transpose of `tangent`: the derivatives by the start, and by the rates."""
        by_numbers = by_end
        by_loss, by_stride = np.zeros((2, *by_end.shape))
        by_flows = np.zeros_like(self._rates.flows)
        for before, y in reversed(steps.history):
            dual = self._solve(self._stride * by_numbers + self._seconds * by_exposure, transposed=True)
            through_y = dual / self._seconds - by_numbers
            by_stride -= through_y * (y - before)
            by_loss -= dual * y
            _add_flow_weights(self._edges, self._kinds, y, dual, by_flows)
            by_numbers = by_numbers + self._stride * through_y
        by_leaving = self._stride_slopes * self.by_kind(by_stride)
        return by_numbers, Rates(self.by_kind(by_loss) + by_leaving, by_flows + by_leaving[:, self._edges.T.ravel()])

    def by_kind(self, by_group: Array) -> Array:
        """The sums (kind, place) of an array (group, place)."""
        return (1.0 * (self._kinds == np.arange(len(self._rates.loss))[:, None])) @ by_group


@kernel
def _add_flows(edges: Array, flows: Array, kinds: Array, numbers: Array, gain: Array) -> None:
    """Add the net gain (group, place) from flows at these rates."""
    for group in range(len(kinds)):
        rates = flows[kinds[group]]
        for edge in range(len(edges)):
            first = np.uint64(edges[edge, 0])
            second = np.uint64(edges[edge, 1])
            net = rates[edge] * numbers[group, first] - rates[len(edges) + edge] * numbers[group, second]
            gain[group, first] -= net
            gain[group, second] += net


@kernel
def _add_flow_weights(edges: Array, kinds: Array, numbers: Array, dual: Array, by_flows: Array) -> None:
    """The transpose of `_add_flows`, as a function of the rates."""
    for group in range(len(kinds)):
        weights = by_flows[kinds[group]]
        for edge in range(len(edges)):
            first = np.uint64(edges[edge, 0])
            second = np.uint64(edges[edge, 1])
            rise = dual[group, second] - dual[group, first]
            weights[edge] += rise * numbers[group, first]
            weights[len(edges) + edge] -= rise * numbers[group, second]
