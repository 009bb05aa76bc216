"""The adjoint of a stretch of steps, exact for the discrete model.

It differentiates the fixed point that Picard iteration converges to, not the iterations. The products of dual and
density are summed over the steps on the operator's pattern, and carried back to the parameters once, through the
added diffusion, the assembly and the laws.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.fem import limiter
from fe_fish.fem.kernels import kernel
from fe_fish.fem.picard import Forecast
from fe_fish.fem.pointwise import added
from fe_fish.fem.stabilisation import OperatorWeights
from fe_fish.fem.symbols import STOCK
from fe_fish.fem.time_stepping import Stepper, Stretch, System, add_to_levels, sum_levels
from fe_fish.meshing.partition import HALO


def adjoint_steps(
    stepper: Stepper, system: System, stretch: Stretch, by_end: Array, by_exposure: Array, wanted: Collection[str]
) -> tuple[Array, dict[str, Any]]:
    """From a functional's derivatives by a stretch's end and exposure, to those by its start and the wanted symbols.

    Derivatives by symbols are this rank's share, still to be summed. So is `by_end` on the overlap.
    `by_exposure` may differ from step to step.
    """
    layout = stepper.layout
    operator = system.operator
    scheme = stepper.scheme
    levels, nodes = layout.shape
    size = operator.size
    history = stretch.history
    density = history[:, HALO:-HALO]
    stride = 1 / operator.theta
    stepper.solver.use(operator, system.factors)
    by_end = layout.return_overlap(by_end)

    stocks = np.zeros((len(history), nodes))
    if scheme.renews:
        stocks = layout.sum_slabs(np.array([sum_levels(operator.spawning, p) for p in density]))
    values = {**operator.values, STOCK: stocks}
    rates = np.broadcast_to(scheme.rate(values)["rate"], stocks.shape)
    by_stock = scheme.rate.pull_back(values, {"rate": np.ones_like(stocks)}, [STOCK])
    rate_slopes = by_stock.get(STOCK, np.zeros_like(stocks))

    padded, inflow = np.zeros((2, *history.shape[1:]))
    dual = padded[HALO:-HALO]
    slopes = np.empty((4, levels + 1, nodes))
    held = size.most_outflow() if stepper.lags else 0.0
    duals = np.empty(density.shape)
    by_rates = np.empty_like(stocks)
    by_births = np.zeros(nodes)
    total = OperatorWeights(
        nodal=np.zeros((4, levels, nodes)),
        edges=np.zeros((2, *operator.across.forward.shape)),
        size=np.zeros((3, levels + 1, nodes)),
    )

    def sweep(right: Array) -> Array:
        stepper.solver.solve(right, dual, transposed=True)
        limiter.transposed_inflow(padded, slopes, inflow)
        layout.return_halo(inflow)
        by_births[:] = sum_levels(operator.profile, dual)
        gain = inflow[HALO:-HALO]
        add_to_levels(operator.spawning, rate_slopes[step] * layout.sum_slabs(by_births.copy()), gain)
        gain += held * dual
        stepper.solver.complete_lag(dual, gain, transposed=True)
        return gain

    # `duals` first holds each step's y - p_old, which is needed just before the step's dual takes its place.
    _changes(stretch.start, density, stride, duals)
    by_density = by_end.copy()
    forced = np.broadcast_to(operator.step * by_exposure, density.shape)
    forecast = Forecast(by_end / operator.storage * held) if stepper.lags else None
    for step in reversed(range(len(history))):
        if forecast:
            limiter.linearise(history[step], size.up, size.down, size.share, size.stencil, slopes)
            lagged = forecast.guess()
            # An error in the dual matters in proportion to the fish that are there.
            stepper.picard.iterate(
                stride * by_density + forced[step], lagged, sweep, abs(density[step]) * stepper.owned
            )
            forecast.record(lagged)
        else:
            stepper.solver.solve(stride * by_density + forced[step], dual, transposed=True)
        if stepper.backend.couples_levels:
            limiter.accumulate_flows(history[step], padded, size.up, size.down, size.share, size.stencil, total.size)
        _step_back(dual, stride, operator.storage, duals[step], by_density, total.nodal[3])
        duals[step] = dual
        by_rates[step] = by_births

    by_stocks = rate_slopes * layout.sum_slabs(by_rates.copy())
    _accumulate(density, duals, by_stocks, rates, layout.edges, total.nodal, total.edges)
    if operator.source is not None:
        total.source = duals.sum(axis=0)
    if operator.remainder is not None:
        total.remainder = _on_pattern(operator.remainder, duals, density)
    through_rate = scheme.rate.pull_back(values, {"rate": by_rates}, set(wanted) - {STOCK})  # that is in by_stocks
    return by_density, added([through_rate, scheme.pull_back(operator, total, wanted)])


def _on_pattern(matrix: sparse.csr_array, duals: Array, density: Array) -> sparse.csr_array:
    """The derivatives by a matrix's entries: minus the sum over steps of the row's dual times the column's density."""
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    total = np.zeros(matrix.nnz)
    for dual, p in zip(duals, density, strict=True):
        total -= dual.ravel()[rows] * p.ravel()[matrix.indices]
    return sparse.csr_array((total, matrix.indices, matrix.indptr), matrix.shape)


@kernel
def _changes(start: Array, ys: Array, stride: Array, changes: Array) -> None:
    """Write each step's y - p_old into `changes`, given each step's y."""
    density = start.copy()
    for step in range(len(ys)):
        for level in range(start.shape[0]):
            for i in range(start.shape[1]):
                changes[step, level, i] = ys[step, level, i] - density[level, i]
                density[level, i] += stride[level, i] * changes[step, level, i]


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
    density: Array, duals: Array, by_stocks: Array, rates: Array, edges: Array, nodal: Array, along: Array
) -> None:
    """Sum over the steps the derivatives by the operator's `nodal` arrays, and by its rates `along` the edges."""
    steps, levels, nodes = density.shape
    p = np.empty((nodes, steps))  # one level's, with the steps side by side
    dual = np.empty((nodes, steps))
    for level in range(levels):
        for step in range(steps):
            for i in range(nodes):
                p[i, step] = density[step, level, i]
                dual[i, step] = duals[step, level, i]
            for i in range(nodes):
                nodal[0, level, i] -= duals[step, level, i] * density[step, level, i]
                nodal[1, level, i] += by_stocks[step, i] * density[step, level, i]
                nodal[2, level, i] += duals[step, level, i] * rates[step, i]
        for edge in range(len(edges)):
            first = np.uint64(edges[edge, 0])
            second = np.uint64(edges[edge, 1])
            onward = back = 0.0
            for step in range(steps):
                gain = dual[second, step] - dual[first, step]
                onward += gain * p[first, step]
                back -= gain * p[second, step]
            along[0, edge, level] = onward
            along[1, edge, level] = back
