"""Implicit time steps of groups of fish that move and die within a horizontal slice, with their tangent and adjoint.

The scheme is the one of `time_stepping` for a single level. It is written in numbers of fish (group, place), so that a
group can pass from slice to slice as it grows. Groups of one *kind* have the same rates.
"""

from typing import NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.kernels import kernel
from fe_fish.fem.stepping import midpoint
from fe_fish.fem.structured.factors import Factoriser, Factors


class GroupRates(NamedTuple):
    """The rates of loss and of movement of each *kind* of fish, which is a set of groups with the same rates.

    Adjoint code also uses this class, for the derivatives by the rates.
    """

    loss: Array  # (kind, place), per second
    flows: Array  # (kind, 2 * edge), per second: forward along each edge, and then backward


class GroupSteps(NamedTuple):
    """The result of some time steps of groups of fish. Arrays are (group, place)."""

    end: Array
    exposure: Array  # the numbers' integral over time, in fish seconds
    history: list[tuple[Array, Array]]  # each step's initial numbers, and its intermediate numbers y


class GroupScheme(NamedTuple):
    """The parts of the time stepping that never change. Without a `factoriser`, dense inverses serve a few places."""

    edges: Array
    is_centred: bool  # True for the midpoint rule, and False for backward Euler
    factoriser: Factoriser | None


class GroupStepper:
    """Takes time steps of `seconds` for groups of fish, which move and die among some places (nodes or regions).

    Groups with the same rates are of one *kind*, and `kinds` (group) gives each group's row in the `rates`. The
    *exposure* is the integral of a group's numbers over time, in fish seconds.
    """

    def __init__(self, scheme: GroupScheme, rates: GroupRates, kinds: Array, seconds: float) -> None:
        """Factorise each group's implicit matrix for these `rates`, with the edges and the time rule of `scheme`."""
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
        """Return the solution (group, place) of each group's implicit system, or its transpose, for a `right` side."""
        if self._factors is None:
            return ((self._inverses.swapaxes(1, 2) if transposed else self._inverses) @ right[..., None])[..., 0]
        solution = np.empty(right.shape)
        self._factors.solve(right, solution, transposed)
        return solution

    def advance(self, start: Array, origins: Array, arrivals: Array) -> GroupSteps:
        """Take one step for each row of `arrivals` (step, group), from the numbers `start` (group, place).

        Before each step, the fish in `origins` (group, place) times that row's fractions are added, as when tags are
        released.
        """
        numbers = start
        total = np.zeros(start.shape)
        history = []
        for shares in arrivals:
            numbers = numbers + shares[:, None] * origins if shares.any() else numbers
            y = self._solve(self._stride / self._seconds * numbers)
            history.append((numbers, y))
            numbers = np.maximum(numbers + self._stride * (y - numbers), 0.0)  # which only rounding takes below
            total += y
        return GroupSteps(numbers, self._seconds * total, history)

    def tangent(self, steps: GroupSteps, start: Array, rate_changes: dict[str, Array]) -> tuple[Array, Array]:
        """Return the changes (group, place) of the final numbers and of the exposure of some `steps`.

        `start` is the change of the initial numbers. `rate_changes` holds the changes of the rates under "loss" and
        "flows", either of which may be missing.
        """
        numbers = start
        total = np.zeros(start.shape)
        storage = self._stride / self._seconds
        stride_change = None
        if rate_changes.keys() & GroupRates._fields:
            loss, flows = (rate_changes.get(name, 0 * each) for name, each in self._rates._asdict().items())
            leaving = midpoint.total_loss(loss, *np.split(np.ascontiguousarray(flows.T), 2), self._edges)
            stride_change = (self._stride_slopes * leaving)[self._kinds]
        for before, y in steps.history:
            right = storage * numbers
            departure = None if stride_change is None else stride_change * (y - before)
            if departure is not None:
                right -= departure / self._seconds
            if "loss" in rate_changes:
                right -= rate_changes["loss"][self._kinds] * y
            if "flows" in rate_changes:
                _add_flows(self._edges, rate_changes["flows"], self._kinds, y, right)
            change = self._solve(right)
            total += change
            numbers = numbers + self._stride * (change - numbers)
            if departure is not None:
                numbers += departure
        return numbers, self._seconds * total

    def adjoint(self, steps: GroupSteps, by_end: Array, by_exposure: Array) -> tuple[Array, GroupRates]:
        """Return the derivatives of the objective function by the initial numbers (group, place) and by the rates.

        `by_end` and `by_exposure` are its derivatives by the final numbers and by the exposure of the `steps`.
        """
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
        return by_numbers, GroupRates(
            self.by_kind(by_loss) + by_leaving, by_flows + by_leaving[:, self._edges.T.ravel()]
        )

    def by_kind(self, by_group: Array) -> Array:
        """Return the sums (kind, place) of an array (group, place) over the groups of each kind."""
        return (1.0 * (self._kinds == np.arange(len(self._rates.loss))[:, None])) @ by_group


@kernel
def _add_flows(edges: Array, flows: Array, kinds: Array, numbers: Array, gain: Array) -> None:
    """Add to `gain` (group, place) the net inflow per second of the fish `numbers` (group, place) along the `edges`.

    `edges` (edge, 2) are pairs of places. `kinds` (group) gives each group's row of `flows`, which holds the forward
    rate of each edge and then the backward ones.
    """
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
    """Add to `by_flows` (kind, 2 * edge) the derivatives of sum(dual * net inflow) by the rates along the edges.

    `numbers` and `dual` are (group, place). `edges` (edge, 2) are pairs of places. `kinds` (group) gives each group's
    row of `by_flows`, in which the forward rates come first.
    """
    for group in range(len(kinds)):
        weights = by_flows[kinds[group]]
        for edge in range(len(edges)):
            first = np.uint64(edges[edge, 0])
            second = np.uint64(edges[edge, 1])
            rise = dual[group, second] - dual[group, first]
            weights[edge] += rise * numbers[group, first]
            weights[len(edges) + edge] -= rise * numbers[group, second]
