"""The operator of one time step, assembled from the structure of the three-dimensional form.

Under the form's quadrature a prism couples a node only to its neighbours on the same level and to itself on the
next. So the form's coefficients and a few surface matrices give the whole Galerkin matrix, without a loop over
prisms. `prisms.assemble` does it the plain way, and the tests hold the two equal.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.numerics import midpoint
from fe_fish.numerics.layout import Layout, Lines
from fe_fish.numerics.limiter import SizeFlows, stencil
from fe_fish.numerics.monotone import pull_back_raised, raise_conductance
from fe_fish.numerics.movement import Exchange, Flows, Movement, check_laws
from fe_fish.numerics.pointwise import VALUE, Program, Values, added
from fe_fish.numerics.symbols import AT_NODES, Equation, part

_REACTION, _DISPERSION, _GROWTH = ("a", VALUE, VALUE), ("a", 2, 2), ("a", 2, VALUE)
_NODAL = (_REACTION, _DISPERSION, _GROWTH, "spawning", "profile")


@dataclass(frozen=True, eq=False)
class Operator:
    """One step: (implicit part) y = storage * p_old + lagged size inflow + recruits.

    Every rate acts on y = theta * p_new + (1 - theta) * p_old: see `midpoint`.
    """

    step: float  # s
    theta: Array
    storage: Array  # mass / (theta * step)
    reaction: Array
    diagonal: Array  # of the implicit part, without the flows along edges
    across: Flows
    size: SizeFlows
    spawning: Array  # weights of the stock's integral over length
    profile: Array  # recruits to each node of the mesh for a unit rate
    values: Values  # the fields and parameters that it was made from


@dataclass(frozen=True, eq=False)
class OperatorWeights:
    """The derivatives of a functional with respect to the parts of an Operator, from this rank's rows."""

    nodal: Array  # (4, level, node): by `reaction`, `spawning`, `profile` and `theta`
    edges: Array  # (2, edge, level): by `forward` and `backward`
    size: Array  # (3, face, node): by `up`, `down` and `share`


class Assembler:
    def __init__(self, equation: Equation, layout: Lines, scheme: str) -> None:
        self.layout, self.centred, space = layout, scheme == "midpoint", equation.space
        outputs = {"spawning": equation.spawning, "profile": equation.profile * space.area}
        self._laws = Program(space, {"a": part(equation.a, AT_NODES), **outputs})
        self._across = Movement(equation, layout) if isinstance(layout, Layout) else Exchange(equation, layout)
        if self._laws.outputs.keys() - _NODAL:
            raise InputError("the form must have its advection integrated by parts")
        self.grows, self.renews = (
            bool(self._laws.outputs.keys() & {_DISPERSION, _GROWTH}),
            not isinstance(equation.rate, float),
        )
        self._limited = equation.limited
        self.rate = Program(space, {"rate": equation.rate})
        if self.rate.inputs & {"length", "cell.below"}:
            raise InputError("the recruitment rate must not depend on length; the sizes of recruits have their own law")
        self.inputs = self._laws.inputs | self._across.laws.inputs | self.rate.inputs
        self._geometry, self._volumes = layout.geometry(halo=1), layout.widths * layout.areas
        self.mass = self._volumes * Program(space, {"area": space.area})(self._geometry)["area"]
        cells = np.diff(self._geometry["length"], axis=0)
        self._face_areas: Array = (cells > 0) * layout.areas  # the ends of the size range are closed
        self._face_cells = np.where(cells > 0, cells, 1.0)
        self._stencil = stencil(layout.all_levels, layout.slab)

    def _with_halo(self, values: Values) -> Values:
        """The faces at a slab's ends need the coefficients one level beyond it."""
        given = {name: values[name] for name in self._laws.inputs - self._geometry.keys()}
        by_level = {name: np.pad(v, ((1, 1), (0, 0)), "edge") for name, v in given.items() if np.ndim(v) == 2}
        return given | by_level | self._geometry

    def operator(self, values: Values, step: float) -> Operator:
        found, (levels, nodes) = self._laws(self._with_halo(values)), self.layout.shape
        check_laws(self.layout, found, (_DISPERSION, "spawning", "profile"), "dispersion, fecundity or recruitment")
        reaction, dispersion, growth, spawning, profile = (
            np.broadcast_to(found.get(key, 0.0), (levels + 2, nodes)) for key in _NODAL
        )
        size = self._size_flows(dispersion, growth)
        across, reaction = self._across.flows(values), self._volumes * reaction[1:-1]
        local = reaction + size.most_outflow() if self.grows else reaction
        theta = midpoint.weights(*self._losses(local, across, step)) if self.centred else np.ones_like(local)
        storage = self.mass / (theta * step)
        renewal = spawning[1:-1], profile[1:-1]
        if self.renews:
            renewal = self.layout.widths * renewal[0], self._volumes * renewal[1]
        return Operator(
            step, theta, storage, reaction, storage + local, across, size, *renewal, {**self._geometry, **values}
        )

    def _size_flows(self, dispersion: Array, growth: Array) -> SizeFlows:
        if not self.grows:
            none = np.broadcast_to(0.0, self._face_areas.shape)
            return SizeFlows(none, none, none, none, self._stencil)
        between = (dispersion[1:] + dispersion[:-1]) / (2 * self._face_cells) + (growth[1:] - growth[:-1]) / 4
        conductance, drift = self._face_areas * between, self._face_areas * (growth[1:] + growth[:-1]) / -4
        raised = raise_conductance(conductance, drift)
        share = self._limited * (1 - np.maximum(conductance, 0) / (raised + 1e-300))
        return SizeFlows(conductance, raised + drift, raised - drift, share, self._stencil)

    def _losses(self, local: Array, across: Flows, step: float) -> tuple[Array, Array, Array, Array, Array]:
        return local, across.forward, across.backward, self.layout.edges, step / self.mass

    def pull_back(self, operator: Operator, weights: OperatorWeights, wanted: Collection[str]) -> dict[str, Any]:
        """The transpose of `operator`, line by line. It uses up the weights."""
        if self.centred:
            losses = self._losses(operator.diagonal - operator.storage, operator.across, operator.step)
            by_loss = weights.nodal[3] * midpoint.weight_slopes(*losses)
            weights.nodal[0] += by_loss
            weights.edges[:] += np.ascontiguousarray(by_loss.T)[self.layout.edges.T]
            if self.grows:
                weights.size[:] += operator.size.pull_back_outflow(by_loss)
        factors = self._volumes, self.layout.widths, self._volumes
        own = (np.pad(factor * by, ((1, 1), (0, 0))) for factor, by in zip(factors, weights.nodal[:3], strict=True))
        nodal: dict[Any, Array] = dict(zip((_REACTION, "spawning", "profile"), own, strict=True))
        if self.grows:
            nodal[_DISPERSION], nodal[_GROWTH] = self._pull_back_size(operator.size, *weights.size)
        found = self._laws.pull_back(self._with_halo(operator.values), nodal, wanted)
        found = {name: by[1:-1] if np.ndim(by) == 2 else by for name, by in found.items()}
        return added([found, self._across.pull_back(operator.values, operator.across, weights.edges, wanted)])

    def _pull_back_size(self, size: SizeFlows, by_up: Array, by_down: Array, by_share: Array) -> tuple[Array, Array]:
        by_share = self._limited * by_share
        raised, drift = (size.up + size.down) / 2 + 1e-300, (size.up - size.down) / 2
        by_between, by_drift = np.where(size.conductance > 0, -by_share / raised, 0.0), by_up - by_down
        by_raised = by_up + by_down + by_share * (1 - size.share) / raised
        pull_back_raised(size.conductance, drift, by_raised, by_between, by_drift)
        by_between, by_drift = self._face_areas * by_between, self._face_areas * by_drift

        def on_levels(below: Array, above: Array) -> Array:
            return np.pad(below, ((0, 1), (0, 0))) + np.pad(above, ((1, 0), (0, 0)))

        by_dispersion = by_between / (2 * self._face_cells)
        return on_levels(by_dispersion, by_dispersion), on_levels(-by_between - by_drift, by_between - by_drift) / 4


def galerkin_matrix(operator: Operator, layout: Lines) -> sparse.csr_array:
    """The matrix of a(p, q) before any diffusion was added, on a layout of one rank. Rows go level by level."""
    index, size, across = np.arange(operator.reaction.size).reshape(layout.shape), operator.size, operator.across
    i, j = (
        np.concatenate([index[:, ends].T, levels], None)
        for ends, levels in zip(layout.edges.T, (index[:-1], index[1:]), strict=True)
    )
    conductance = np.concatenate([across.conductance, size.conductance[1:-1]], None)
    drift = np.concatenate([across.drift, (size.up - size.down)[1:-1] / 2], None)
    onward, back = conductance + drift, conductance - drift
    entries = (
        np.concatenate([onward, -onward, back, -back]),
        (np.concatenate([i, j, j, i]), np.concatenate([i, i, j, j])),
    )
    return sparse.csr_array(entries, shape=(index.size,) * 2) + sparse.diags_array(operator.reaction.ravel())
