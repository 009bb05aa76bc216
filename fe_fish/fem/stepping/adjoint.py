"""The adjoint of a stretch of steps, exact for the discrete model.

It differentiates the fixed point that Picard iteration converges to, not the iterations. The products of dual and
density are summed on the operator's pattern, over all steps that share the operator. `Scheme.pull_back` carries them
to the parameters once, through the added diffusion, the assembly and the laws.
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
    """From a functional's derivatives by a stretch's end and exposure, to those by its start and by the operator.

    The latter are added to `total`, if there is one. Returns the former, with the derivatives by the wanted symbols
    through the rate of recruitment. All are this rank's shares. `by_exposure` may differ from step to step.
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
        stepper.solver.solve(right, dual, transposed=True)
        limiter.transposed_inflow(padded, slopes, inflow)
        layout.return_halo(inflow)
        by_births[:] = sum_levels(operator.profile, dual)
        gain = inflow[HALO:-HALO]
        by_stock = rate_slopes[step] * layout.sum_slabs(by_births.copy())
        _add_local(operator.spawning, by_stock, size.most_outflow, dual, gain)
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
        by_stocks = rate_slopes * layout.sum_slabs(by_rates.copy())
        _accumulate(history, duals, by_stocks, rates, layout.edges, total.nodal, total.edges)
        if total.source is not None:
            total.source += duals.sum(axis=0)
        if total.remainder is not None:
            _accumulate_on_pattern(total.remainder, duals, history[:, HALO:-HALO])
        if total.returning and operator.returning:
            by_leaving, by_shares = total.returning
            for each, y in zip(duals, history[:, HALO:-HALO], strict=True):
                by_leaving += returned(layout, operator.returning.shares, y, each)
                by_shares += returned(layout, operator.returning.leaving, each, y)
    return by_density, scheme.rate.pull_back(
        values, {"rate": by_rates}, set(wanted) - {SPAWNING_OUTPUT}
    )  # that is in by_stocks


def _accumulate_on_pattern(total: sparse.csr_array, duals: Array, density: Array) -> None:
    """Add the derivatives by a matrix's entries: minus each step's dual of the row times density of the column."""
    rows = np.repeat(np.arange(total.shape[0]), np.diff(total.indptr))
    for dual, p in zip(duals, density, strict=True):
        total.data -= dual.ravel()[rows] * p.ravel()[total.indices]


@kernel
def _add_local(spawning: Array, by_stock: Array, held: Array, dual: Array, gain: Array) -> None:
    """Add to the lagged term what comes through the spawning output, and what the implicit part holds back."""
    for level in range(gain.shape[0]):
        for i in range(gain.shape[1]):
            gain[level, i] += spawning[level, i] * by_stock[i] + held[level, i] * dual[level, i]


@kernel
def _step_back(dual: Array, stride: Array, storage: Array, change: Array, by_density: Array, by_theta: Array) -> None:
    """Take `by_density` from a step's end to its start, and add the step's share to `by_theta`."""
    for level in range(dual.shape[0]):
        for i in range(dual.shape[1]):
            through_y = storage[level, i] * dual[level, i] - stride[level, i] * by_density[level, i]
            by_theta[level, i] += stride[level, i] * change[level, i] * through_y
            by_density[level, i] += through_y


@kernel
def _accumulate(
    history: Array, duals: Array, by_stocks: Array, rates: Array, edges: Array, nodal: Array, along: Array
) -> None:
    """Add each step's derivatives by the operator's `nodal` arrays, and by its rates `along` the edges."""
    steps, levels, nodes = duals.shape
    p = np.empty((nodes, levels))  # one step's, with the levels side by side as on the edges
    dual = np.empty((nodes, levels))
    for step in range(steps):
        for level in range(levels):
            y = history[step, HALO + level]
            for i in range(nodes):
                nodal[0, level, i] -= duals[step, level, i] * y[i]
            for i in range(nodes):
                nodal[1, level, i] += by_stocks[step, i] * y[i]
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
