"""The adjoint of a stretch of time steps, exact for the discrete model.

It differentiates the fixed point that Picard iteration converges to, not the iterations. A step's *dual* is the
solution of its transposed system, and `by_x` is the derivative of the objective function by x. The products of dual and
density are summed on the operator's pattern, over all steps that share the operator. `Scheme.pull_back` then carries
them to the parameters once, through the added diffusion, the assembly and the laws.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.fem.forms.symbols import SPAWNING_OUTPUT
from fe_fish.fem.kernels import kernel
from fe_fish.fem.stepping import limiter
from fe_fish.fem.stepping.picard import Forecast
from fe_fish.fem.stepping.returning import returned
from fe_fish.fem.stepping.stabilisation import OperatorWeights
from fe_fish.fem.stepping.time_stepping import Stepper, Stretch, System, departures, sum_levels
from fe_fish.meshing.partition import HALO


def adjoint_steps(
    stepper: Stepper,
    system: System,
    stretch: Stretch,
    by_end: Array,
    by_exposure: Any,
    wanted: Collection[str],
    total: OperatorWeights | None,
) -> tuple[Array, dict[str, Any]]:
    """Run the adjoint backwards through a stretch that was taken with `keep=True`.

    `by_end` and `by_exposure` are the derivatives of the objective function by the stretch's final density and by its
    exposure (the density's integral over time), of shape (level, node). `by_exposure` may also have a first axis of
    steps. The derivatives by the operator are added to `total`, unless that is None.

    Returns the derivative (level, node) by the stretch's start, and the derivatives by the `wanted` symbols through the
    recruitment law, by name. All are this rank's contributions, still to be summed over the ranks, which must all call
    this.
    """
    layout = stepper.layout
    operator = system.operator
    scheme = stepper.scheme
    levels, nodes = layout.shape
    size = operator.size
    history = stretch.history
    stepper.solver.use(operator, system.factors)

    values, rates, rate_slopes, _ = stepper.recruitment(system, stretch)
    padded, inflow = np.zeros((2, *history.shape[1:]))
    dual = padded[HALO:-HALO]
    slopes = np.empty((4, levels + 1, nodes))
    by_rates = np.empty_like(rates)
    by_births = np.zeros(nodes)

    def sweep(right: Array) -> Array:
        """Make one Picard pass of the transposed system: solve into `dual`, and return the new lagged term."""
        stepper.solver.solve(right, dual, transposed=True)
        limiter.transposed_inflow(padded, slopes, inflow)
        layout.return_halo(inflow)
        by_births[:] = sum_levels(operator.profile, dual)
        gain = inflow[HALO:-HALO]
        by_output = rate_slopes[step] * layout.sum_slabs(by_births.copy())
        _add_spawning_and_outflow(operator.spawning, by_output, size.most_outflow, dual, gain)
        stepper.solver.complete_lag(dual, gain, transposed=True)
        return gain

    # `duals` first holds each step's y - p_old, which is needed just before the step's dual takes its place.
    duals = departures(stretch.start, history, operator.stride)
    by_density = layout.return_overlap(by_end).copy()
    by_theta = total.nodal[3] if total else np.zeros(layout.shape)
    forced = np.broadcast_to(operator.step * by_exposure, duals.shape)
    forecast = Forecast(by_density / operator.storage * size.most_outflow) if stepper.lags else None
    for step in reversed(range(len(history))):
        right = operator.stride * by_density + forced[step]
        if forecast:
            limiter.linearise(history[step], size.up, size.down, size.share, size.stencil, slopes)
            lagged = forecast.guess()
            # An error in the dual matters in proportion to the fish that are there.
            weight = abs(history[step, HALO:-HALO]) * stepper.owned
            stepper.picard.iterate(right, lagged, sweep, weight, system.shortcut, "dual")
            forecast.record(lagged)
        else:
            stepper.solver.solve(right, dual, transposed=True)
        if total and stepper.backend.couples_levels:
            limiter.accumulate_flows(history[step], padded, size.up, size.down, size.share, size.stencil, total.size)
        _step_back(dual, operator.stride, operator.storage, duals[step], by_density, by_theta)
        duals[step] = dual
        by_rates[step] = by_births

    if total:
        by_outputs = rate_slopes * layout.sum_slabs(by_rates.copy())
        _accumulate_operator_weights(history, duals, by_outputs, rates, layout.edges, total.nodal, total.edges)
        if total.source is not None:
            total.source += duals.sum(axis=0)
        if total.remainder is not None:
            _accumulate_on_pattern(total.remainder, duals, history[:, HALO:-HALO])
        if total.returning and operator.returning:
            by_leaving, by_shares = total.returning
            for each, y in zip(duals, history[:, HALO:-HALO], strict=True):
                by_leaving += returned(layout, operator.returning.shares, y, each)
                by_shares += returned(layout, operator.returning.leaving, each, y)
    other_symbols = set(wanted) - {SPAWNING_OUTPUT}  # the duals already include the path through the spawning output
    return by_density, scheme.rate.pull_back(values, {"rate": by_rates}, other_symbols)


def _accumulate_on_pattern(total: sparse.csr_array, duals: Array, density: Array) -> None:
    """Add the derivatives by a sparse matrix's entries to `total`, which has the matrix's pattern.

    For entry (i, j) that is minus the sum over steps of duals[i] * density[j]. Both arrays are (step, level, node).
    """
    rows = np.repeat(np.arange(total.shape[0]), np.diff(total.indptr))
    for dual, p in zip(duals, density, strict=True):
        total.data -= dual.ravel()[rows] * p.ravel()[total.indices]


@kernel
def _add_spawning_and_outflow(spawning: Array, by_output: Array, held: Array, dual: Array, gain: Array) -> None:
    """Add spawning * by_output + held * dual to `gain` (level, node), the lagged term of the transposed system.

    `by_output` (node) is the derivative by the spawning output, and `held` is the `most_outflow` that the implicit part
    removes. The other arrays are (level, node): `spawning` is the Operator's, and `dual` solves the transposed system.
    """
    for level in range(gain.shape[0]):
        for i in range(gain.shape[1]):
            gain[level, i] += spawning[level, i] * by_output[i] + held[level, i] * dual[level, i]


@kernel
def _step_back(dual: Array, stride: Array, storage: Array, change: Array, by_density: Array, by_theta: Array) -> None:
    """Turn `by_density`, the derivative by a step's final density, into that by its initial density, in place.

    The step's contribution is added to `by_theta`. `dual` solves the step's transposed system, `stride` (1 / theta) and
    `storage` are the Operator's, and `change` is the step's y - p_old. All arrays are (level, node).
    """
    for level in range(dual.shape[0]):
        for i in range(dual.shape[1]):
            through_y = storage[level, i] * dual[level, i] - stride[level, i] * by_density[level, i]
            by_theta[level, i] += stride[level, i] * change[level, i] * through_y
            by_density[level, i] += through_y


@kernel
def _accumulate_operator_weights(
    history: Array, duals: Array, by_outputs: Array, rates: Array, edges: Array, nodal: Array, along: Array
) -> None:
    """Add all steps' derivatives by the operator to the arrays `nodal` and `along` (the `edges`) of an OperatorWeights.

    `history` is the Stretch's, and `duals` is (step, level, node). `by_outputs`, the derivatives by the spawning
    output, and the recruitment `rates` are (step, node). The argument `edges` (edge, 2) has the nodes of each edge. The
    derivative by theta is not added here.
    """
    steps, levels, nodes = duals.shape
    p = np.empty((nodes, levels))  # one step's density, with the levels along the last axis as in `along`
    dual = np.empty((nodes, levels))
    for step in range(steps):
        for level in range(levels):
            y = history[step, HALO + level]
            for i in range(nodes):
                nodal[0, level, i] -= duals[step, level, i] * y[i]
            for i in range(nodes):
                nodal[1, level, i] += by_outputs[step, i] * y[i]
            for i in range(nodes):
                nodal[2, level, i] += duals[step, level, i] * rates[step, i]
            for i in range(nodes):
                p[i, level] = y[i]
                dual[i, level] = duals[step, level, i]
        for edge in range(len(edges)):
            first = np.uint64(edges[edge, 0])
            second = np.uint64(edges[edge, 1])
            for level in range(levels):
                along[0, edge, level] += (dual[second, level] - dual[first, level]) * p[first, level]
            for level in range(levels):
                along[1, edge, level] += (dual[first, level] - dual[second, level]) * p[second, level]
