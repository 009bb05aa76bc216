"""The tangent-linear model of a stretch of steps, exact for the discrete model, in any number of directions.

Like the adjoint, it differentiates the fixed point of Picard iteration. All directions take each step in turn, on the
forward run's factors and with one linearisation of the limiter.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.backend import Operator
from fe_fish.fem.forms.symbols import SPAWNING_OUTPUT
from fe_fish.fem.kernels import kernel
from fe_fish.fem.layout import OceanLayout
from fe_fish.fem.stepping import limiter
from fe_fish.fem.stepping.lines import LinearisedLines, add_arrivals
from fe_fish.fem.stepping.midpoint import total_loss
from fe_fish.fem.stepping.picard import Forecast
from fe_fish.fem.stepping.returning import returned
from fe_fish.fem.stepping.stabilisation import OperatorChange
from fe_fish.fem.stepping.time_stepping import (
    Stepper,
    Stretch,
    System,
    add_to_levels,
    complete_step,
    departures,
    sum_levels,
)
from fe_fish.meshing.partition import HALO


@dataclass(eq=False)
class Tangent:
    """The first-order changes along one direction, which `tangent_steps` updates as time goes on."""

    values: dict[str, Any]  # the change of each symbol that changes, by name
    density: Array  # (level, node): the change of the current density
    exposure: Any = 0.0  # the change of the density's integral over the steps so far
    operator: OperatorChange | None = None  # the change of the operator of the current stretch
    history: list[Array] | None = field(default=None)  # if this is a list, the change of each step's y is appended


class _ForwardStep:
    """One time step of the forward run, linearised once for use by all tangent directions."""

    def __init__(self, stepper: Stepper, operator: Operator, padded: Array, departure: Array, rate: Array) -> None:
        """Linearise about the step's intermediate density y, which is `padded` with HALO levels at each end.

        `departure` is y - p_old, and `rate` (node) is the step's rate of recruitment.
        """
        self.y = padded[HALO:-HALO]
        self.by_node = np.ascontiguousarray(self.y.T)
        self.loss = -self.y  # the right side's derivative by the reaction
        self.right_by_theta = operator.storage * operator.stride * departure
        self.end_by_theta = -operator.stride * operator.stride * departure
        self.rate = rate
        size = operator.size
        self.slopes = np.zeros((4, *size.up.shape))  # of the flow through each face by the levels around it
        self.flow_slopes = np.zeros((3, *size.up.shape))  # and by `up`, `down` and `share`
        if stepper.backend.couples_levels:
            limiter.linearise(padded, size.up, size.down, size.share, size.stencil, self.slopes)
            rising = np.arange(len(padded), dtype=float)[:, None] * np.ones(padded.shape[1])  # by one at each face
            limiter.accumulate_flows(padded, rising, size.up, size.down, size.share, size.stencil, self.flow_slopes)
        self.lines = None  # without an ocean, columns are solved directly, and only flows along edges are lagged
        if not (isinstance(stepper.layout, OceanLayout) or stepper.scheme.renews or operator.remainder is not None):
            local = operator.diagonal - size.most_outflow
            leaving = total_loss(local, operator.across.forward, operator.across.backward, stepper.layout.edges)
            self.lines = LinearisedLines(leaving, self.slopes)


def tangent_steps(stepper: Stepper, system: System, stretch: Stretch, tangents: Sequence[Tangent]) -> None:
    """Advance each tangent through the steps of a stretch that was taken with `keep=True`.

    A tangent's `density` is replaced and its `exposure`, the density's integral over time, is added to. If its
    `history` is a list, the change of each step's intermediate density is appended. Its `operator` must be the change
    of this system's operator. All ranks must call this.
    """
    layout = stepper.layout
    operator = system.operator
    stepper.solver.use(operator, system.factors)
    _, rates, rate_slopes, rate_law = stepper.recruitment(system, stretch)
    # Recruitment uses each step's spawning output, and not the period's mean that other laws use.
    law_changes = [
        rate_law({k: v for k, v in each.values.items() if k != SPAWNING_OUTPUT}).get("rate") for each in tangents
    ]
    rate_changes = [None if each is None else each + np.zeros_like(rates) for each in law_changes]
    departed = departures(stretch.start, stretch.history, operator.stride)

    padded = np.zeros(stretch.history.shape[1:])
    change = padded[HALO:-HALO]
    inflow, right = np.zeros((2, *layout.shape))

    def lagged_term() -> Array:
        """Return the change (level, node) of the lagged term that the current `change` of the density causes."""
        if step.lines:
            inflow[:] = 0.0
            add_arrivals(operator.across.forward, operator.across.backward, layout.edges, change, inflow)
            return inflow
        layout.fill_halo(padded)
        limiter.linear_inflow(padded, step.slopes, operator.size.most_outflow, inflow)
        stepper.solver.complete_lag(change, inflow)
        if stepper.scheme.rate_follows_spawners:
            spawning_output = layout.sum_slabs(sum_levels(operator.spawning, change))
            add_to_levels(operator.profile, rate_slopes[number] * spawning_output, inflow)
        return inflow

    def sweep(right: Array) -> Array:
        """Make one Picard pass: solve into `change`, and return the new lagged term."""
        (step.lines or stepper.solver).solve(right, change)
        return lagged_term()

    totals = np.zeros((len(tangents), *layout.shape))
    forecasts: list[Forecast] = []
    for tangent in tangents:
        tangent.density = tangent.density.copy()
    for number, padded_y in enumerate(stretch.history):
        step = _ForwardStep(stepper, operator, padded_y, departed[number], rates[number])
        for index, tangent in enumerate(tangents):
            np.multiply(operator.storage, tangent.density, out=right)
            if (rate_change := rate_changes[index]) is not None:
                add_to_levels(operator.profile, rate_change[number], right)
            if tangent.operator:
                _add_forcing(stepper, operator, step, rate_slopes[number], tangent.operator, right)
            if number == 0 or not stepper.solver.is_exact:
                change[:] = tangent.density  # the first guess
            if not (len(layout.edges) if step.lines else stepper.lags):
                (step.lines or stepper.solver).solve(right, change)
            else:
                if number == 0:
                    forecasts.append(Forecast(lagged_term()))
                lagged = forecasts[index].guess()
                stepper.picard.iterate(right, lagged, sweep, stepper.owned, system.shortcut, "tangent")
                forecasts[index].record(lagged)
            if tangent.history is not None:
                tangent.history.append(change.copy())
            complete_step(change, operator.stride, operator.storage, tangent.density, right, totals[index])
            if tangent.operator and tangent.operator.theta is not None:
                _add_product(step.end_by_theta, tangent.operator.theta, tangent.density)
    for tangent, total in zip(tangents, totals, strict=True):
        layout.fill_overlap(tangent.density)
        tangent.exposure = tangent.exposure + operator.step * total


def _add_forcing(
    stepper: Stepper, operator: Operator, step: _ForwardStep, rate_slope: Array, change: OperatorChange, right: Array
) -> None:
    """Add to `right` (level, node) the effect of the operator's `change` on one step, at the forward run's density.

    `rate_slope` (node) is the derivative of the rate of recruitment by the spawning output.
    """
    if change.reaction is not None:
        _add_product(step.loss, change.reaction, right)
    if change.theta is not None:
        _add_product(step.right_by_theta, change.theta, right)
    if change.edges is not None:
        _add_edge_flows(stepper.layout.edges, change.edges, step.by_node, right)
    if change.size is not None:
        _add_face_flows(step.flow_slopes, change.size, right)
    if change.source is not None:
        right += change.source
    if change.remainder is not None:
        right -= (change.remainder @ step.y.ravel()).reshape(right.shape)
    if operator.returning and change.returning:
        right += returned(stepper.layout, change.returning.leaving, operator.returning.shares, step.y)
        right += returned(stepper.layout, operator.returning.leaving, change.returning.shares, step.y)
    if change.profile is not None:
        add_to_levels(change.profile, step.rate, right)
    if change.spawning is not None and stepper.scheme.rate_follows_spawners:
        spawning_output = stepper.layout.sum_slabs(sum_levels(change.spawning, step.y))
        add_to_levels(operator.profile, rate_slope * spawning_output, right)


@kernel
def _add_product(slope: Array, change: Array, field: Array) -> None:
    """Add slope * change to a field, in place. All are (level, node)."""
    for level in range(field.shape[0]):
        for i in range(field.shape[1]):
            field[level, i] += slope[level, i] * change[level, i]


@kernel
def _add_edge_flows(edges: Array, rates: Array, by_node: Array, gain: Array) -> None:
    """Add to `gain` (level, node) the net inflow along the edges, for the density `by_node` (node, level).

    `rates` (2, edge, level) holds the forward and the backward rates.
    """
    nodes, levels = by_node.shape
    net = np.zeros((nodes, levels))
    flow = np.empty(levels)
    for edge in range(len(edges)):
        first = np.uint64(edges[edge, 0])
        second = np.uint64(edges[edge, 1])
        for level in range(levels):
            flow[level] = rates[0, edge, level] * by_node[first, level] - rates[1, edge, level] * by_node[second, level]
        for level in range(levels):
            net[first, level] -= flow[level]
        for level in range(levels):
            net[second, level] += flow[level]
    for level in range(levels):
        for i in range(nodes):
            gain[level, i] += net[i, level]


@kernel
def _add_face_flows(slopes: Array, changes: Array, gain: Array) -> None:
    """Add to `gain` (level, node) the change of the net inflow through the faces between levels.

    The upward flow changes by the sum of slopes * changes over the first axis. Both are (3, face, node), for `up`,
    `down` and `share`.
    """
    for part in range(3):
        for level in range(gain.shape[0]):
            for i in range(gain.shape[1]):
                arriving = slopes[part, level, i] * changes[part, level, i]
                gain[level, i] += arriving - slopes[part, level + 1, i] * changes[part, level + 1, i]
