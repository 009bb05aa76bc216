"""The operator of one time step, assembled from the structure of the three-dimensional form.

Under the form's quadrature a prism couples a node only to its neighbours on the same level and to itself on the
next. So the form's coefficients and a few surface matrices give the whole Galerkin matrix, without a loop over
prisms. `prisms.assemble` does it the plain way, and the tests hold the two equal.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from fe_fish.arrays import Array
from fe_fish.errors import InputError, SolverError
from fe_fish.numerics import midpoint
from fe_fish.numerics.layout import Layout
from fe_fish.numerics.limiter import SizeFlows, stencil
from fe_fish.numerics.monotone import raise_conductance
from fe_fish.numerics.pointwise import VALUE, Program, Values
from fe_fish.numerics.symbols import AT_CENTRES, AT_NODES, Equation
from fe_fish.parallel import together

REACTION = ("a", VALUE, VALUE)
HORIZONTAL = (("a", 0, 0), ("a", 1, 1), ("a", 0, VALUE), ("a", 1, VALUE))
DISPERSION, GROWTH = ("a", 2, 2), ("a", 2, VALUE)
NODAL = (REACTION, DISPERSION, GROWTH, "spawning", "profile")


@dataclass(frozen=True, eq=False)
class Galerkin:
    """The matrix of a(p, q), as a diagonal and as flows between pairs of nodes: see `monotone`."""

    reaction: Array  # (level, node)
    conductance: Array  # (edge, level)
    drift: Array
    size_conductance: Array  # (face, node)
    size_drift: Array


@dataclass(frozen=True, eq=False)
class Operator:
    """One step: (implicit part) y = storage * p_old + lagged size inflow + recruits.

    Every rate acts on y = theta * p_new + (1 - theta) * p_old: see `midpoint`.
    """

    step: float  # s
    theta: Array
    storage: Array  # mass / (theta * step)
    diagonal: Array  # of the implicit part, without the flows along edges
    forward: Array  # (edge, level): rate from an edge's first node to its second
    backward: Array
    galerkin: Galerkin  # before diffusion was added
    size: SizeFlows
    spawning: Array  # weights of the stock's integral over length
    profile: Array  # recruits to each node of the mesh for a unit rate
    values: Values  # fields and parameters, for the recruitment rate


class Assembler:
    def __init__(self, equation: Equation, layout: Layout, scheme: str) -> None:
        self.layout, self.centred, space = layout, scheme == "midpoint", equation.space
        outputs = {"spawning": equation.spawning, "profile": equation.profile * space.area}
        self.at_nodes = Program(space, {"a": _part(equation.a, AT_NODES), **outputs})
        self.at_centres = Program(space, {"a": _part(equation.a, AT_CENTRES)})
        if self.at_nodes.outputs.keys() - NODAL or self.at_centres.outputs.keys() - HORIZONTAL:
            raise InputError("the form must have a diagonal diffusion, and its advection integrated by parts")
        self.rate = Program(space, {"rate": equation.rate})
        if self.rate.inputs & {"length", "cell.below"}:
            raise InputError("the recruitment rate must not depend on length; the sizes of recruits have their own law")
        self.geometry = layout.geometry(halo=1)
        self.volumes = layout.widths * layout.elements.areas
        self.mass = self.volumes * Program(space, {"area": space.area})(self.geometry)["area"]
        cells = np.diff(self.geometry["length"], axis=0)
        self.face_areas = (cells > 0) * layout.elements.areas  # the ends of the size range are closed
        self.face_cells = np.where(cells > 0, cells, 1.0)
        self._stencil = stencil(layout.all_levels, layout.slab)

    def on_centres(self, values: Values) -> Values:
        """The symbols that movement depends on, interpolated to the triangles' centres on the slab's own levels."""
        known, centres = {**values, **self.layout.geometry()}, self.layout.elements.centres
        wanted = {name: known[name] for name in self.at_centres.inputs}
        return {name: centres @ value if np.ndim(value) == 1 else value for name, value in wanted.items()}

    def evaluate(self, values: Values) -> dict[Any, Array]:
        """The coefficients: of movement on the slab, and the others on one more level at each end."""
        found = self.at_nodes({**values, **self.geometry}) | self.at_centres(self.on_centres(values))
        with together(self.layout.comm):
            if not all(np.isfinite(value).all() for value in found.values()):
                raise SolverError("a law gives NaN or infinity; check the parameters against the forcing's range")
            if any(np.min(found.get(key, 0)) < 0 for key in (*HORIZONTAL[:2], DISPERSION, "spawning", "profile")):
                raise SolverError("a law gives a negative diffusion, dispersion, fecundity or recruitment")
        levels, nodes = self.layout.shape
        nodal = {key: np.broadcast_to(found.get(key, 0.0), (levels + 2, nodes)) for key in NODAL}
        return nodal | {key: found.get(key, 0.0) for key in HORIZONTAL}

    def galerkin(self, c: dict[Any, Array]) -> Galerkin:
        elements, levels = self.layout.elements, self.layout.shape[0]
        stacked = np.empty((len(HORIZONTAL), elements.centres.shape[0], levels))
        for block, key in zip(stacked, HORIZONTAL, strict=True):
            np.multiply(c[key], self.layout.widths, out=block.T)
        dispersion, growth = c[DISPERSION], c[GROWTH]
        between = (dispersion[1:] + dispersion[:-1]) / (2 * self.face_cells) + (growth[1:] - growth[:-1]) / 4
        return Galerkin(
            reaction=self.volumes * c[REACTION][1:-1],
            conductance=elements.conductance @ stacked.reshape(-1, levels),
            drift=elements.drift @ stacked.reshape(-1, levels),
            size_conductance=self.face_areas * between,
            size_drift=self.face_areas * (growth[1:] + growth[:-1]) / -4,
        )

    def operator(self, values: Values, step: float) -> Operator:
        c = self.evaluate(values)
        a = self.galerkin(c)
        across = raise_conductance(a.conductance, a.drift)
        along = raise_conductance(a.size_conductance, a.size_drift)
        share = 1 - np.maximum(a.size_conductance, 0) / (along + 1e-300)
        size = SizeFlows(along + a.size_drift, along - a.size_drift, share, self._stencil)
        forward, backward, local = across + a.drift, across - a.drift, a.reaction + size.most_outflow()
        theta = np.ones_like(local)
        if self.centred:
            theta = midpoint.weights(local, forward, backward, self.layout.patch.surface.edges, step / self.mass)
        storage = self.mass / (theta * step)
        return Operator(
            step=step,
            theta=theta,
            storage=storage,
            diagonal=storage + local,
            forward=forward,
            backward=backward,
            galerkin=a,
            size=size,
            spawning=self.layout.widths * c["spawning"][1:-1],
            profile=self.volumes * c["profile"][1:-1],
            values={**values, **self.geometry},
        )


def _part(form: Any, rule: dict[str, Any]) -> Any:
    """The integrals of a form that use one quadrature rule."""
    name = rule["quadrature_rule"]
    return ufl.Form([part for part in form.integrals() if part.metadata()["quadrature_rule"] == name])
