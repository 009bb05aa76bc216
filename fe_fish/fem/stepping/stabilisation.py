"""From a back end's Galerkin matrix to the operator of a positive time step, with the tangent and adjoint of that map.

This is the one place that adds diffusion (`monotone`), sets the limiter's share (`limiter`), and chooses the weights of
the time step (`midpoint`).
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.fem.backend import Backend, Couplings, EdgeFlows, Galerkin, Operator, Return, check_laws
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.pointwise import Linear, Program, Values, added
from fe_fish.fem.forms.symbols import SPAWNING_OUTPUT
from fe_fish.fem.layout import Layout, OceanLayout
from fe_fish.fem.stepping import midpoint
from fe_fish.fem.stepping.limiter import SizeFlows, stencil
from fe_fish.fem.stepping.monotone import pull_back_raised, raise_conductance, raised_change
from fe_fish.fem.stepping.returning import ReturnFlow


@dataclass(eq=False)
class OperatorWeights:
    """The derivatives of the objective function by the parts of an Operator, summed over this rank's rows."""

    nodal: Array  # (4, level, node): by `reaction`, `spawning`, `profile` and `theta`
    edges: Array  # (2, edge, level): by `forward` and `backward`
    size: Array  # (3, face, node): by `up`, `down` and `share`
    source: Array | None = None
    remainder: sparse.csr_array | None = None
    returning: Return | None = None

    @classmethod
    def zero(cls, operator: Operator) -> "OperatorWeights":
        """Return weights of zero, in the shapes of this operator's parts."""
        levels, nodes = operator.reaction.shape
        return cls(
            nodal=np.zeros((4, levels, nodes)),
            edges=np.zeros((2, *operator.across.forward.shape)),
            size=np.zeros((3, levels + 1, nodes)),
            source=None if operator.source is None else np.zeros((levels, nodes)),
            remainder=None if operator.remainder is None else 0 * operator.remainder,
            returning=operator.returning and Return(*np.zeros((2, levels, nodes))),
        )

    def __iadd__(self, other: "OperatorWeights") -> Self:
        """Add the derivatives by the same operator from other time steps."""
        self.nodal += other.nodal
        self.edges += other.edges
        self.size += other.size
        if self.source is not None:
            self.source += other.source
        if self.remainder is not None and other.remainder is not None:
            self.remainder.data += other.remainder.data
        for total, more in zip(self.returning or (), other.returning or (), strict=True):
            total += more
        return self


class OperatorChange(NamedTuple):
    """The first-order change of each part of an Operator, or None for a part that does not change.

    `edges` is (2, edge, level), for `forward` and `backward`. `size` is (3, face, node), for `up`, `down` and `share`.
    The other arrays are (level, node).
    """

    reaction: Array | None
    spawning: Array | None
    profile: Array | None
    theta: Array | None
    edges: Array | None
    size: Array | None
    source: Array | None
    remainder: sparse.csr_array | None
    returning: Return | None


class Scheme:
    """Builds the Operator of an equation's time step on a back end, and differentiates it.

    `time_scheme` is "midpoint" or "backward-euler". `mass` (level, node) is the lumped mass matrix, which turns a
    density into fish. `rate` evaluates the recruitment law, and `renews` says whether there is one.
    """

    def __init__(self, equation: Equation, backend: Backend, time_scheme: str) -> None:
        """Compile the laws of renewal. Raises InputError if the rate of recruitment depends on length."""
        self.backend = backend
        self.layout = layout = backend.layout
        self.is_centred = time_scheme == "midpoint"
        self.renews = not isinstance(equation.rate, float)
        self._is_limited = equation.limited
        space = equation.space
        self._renewal = Program(space, {"spawning": equation.spawning, "profile": equation.profile * space.area})
        self.rate = Program(space, {"rate": equation.rate})
        self.rate_follows_spawners = SPAWNING_OUTPUT in self.rate.inputs  # if not, recruits are known before a step
        if self.rate.inputs & {"length", "cell.below"}:
            raise InputError("the recruitment rate must not depend on length; the sizes of recruits have their own law")
        self._geometry = layout.geometry()
        self._volumes = layout.widths * layout.areas
        self.mass = self._volumes * Program(space, {"area": space.area})(self._geometry)["area"]
        self._stencil = stencil(layout.all_levels, layout.slab)
        self._return_flow = None
        if equation.crossing:
            assert isinstance(layout, OceanLayout)
            self._return_flow = ReturnFlow(space, equation.crossing, layout)

    def operator(self, values: Values, step: float) -> Operator:
        """Return the Operator of a step of `step` seconds, for these values of the fields and parameters.

        All ranks must call this. Raises SolverError if a law is not finite, or gives a negative diffusion, fecundity or
        recruitment.
        """
        values = {**self._geometry, **values}
        galerkin = self.backend.assemble(values)
        across = self._edge_flows(galerkin.across)
        size = self._size_flows(galerkin.along)
        local = galerkin.reaction if galerkin.along is None else galerkin.reaction + size.most_outflow
        theta = midpoint.weights(*self._loss_arguments(local, across, step)) if self.is_centred else np.ones_like(local)
        storage = self.mass / (theta * step)
        renewal = self._renewal(values)
        check_laws(self.layout, renewal, renewal, "fecundity or recruitment")
        spawning, profile = (np.broadcast_to(renewal[name], local.shape) for name in ("spawning", "profile"))
        if self.renews:
            spawning = self.layout.widths * spawning
            profile = self._volumes * profile
        return Operator(
            step=step,
            theta=theta,
            storage=storage,
            reaction=galerkin.reaction,
            diagonal=storage + local,
            across=across,
            size=size,
            spawning=spawning,
            profile=profile,
            values=values,
            source=galerkin.source,
            remainder=galerkin.remainder,
            returning=self._return_flow.at(values, storage) if self._return_flow else None,
        )

    def _edge_flows(self, across: Couplings) -> EdgeFlows:
        """Return non-negative rates along the edges, from the Galerkin couplings with any diffusion that they need."""
        raised = across.conductance if self.backend.has_rates else raise_conductance(*across)
        return EdgeFlows(across.conductance, across.drift, raised + across.drift, raised - across.drift)

    def _size_flows(self, along: Couplings | None) -> SizeFlows:
        """Return non-negative rates between levels from the Galerkin couplings `along`, or zeros if those are None.

        The result's `share` is the fraction of the conductance that was added here, which the limiter takes back. It is
        zero if the equation is not `limited`.
        """
        if along is None:
            levels, nodes = self.layout.shape
            none = np.broadcast_to(0.0, (levels + 1, nodes))
            return SizeFlows(none, none, none, none, self._stencil)
        raised = raise_conductance(*along)
        share = self._is_limited * (1 - np.maximum(along.conductance, 0) / (raised + 1e-300))
        return SizeFlows(along.conductance, raised + along.drift, raised - along.drift, share, self._stencil)

    def _loss_arguments(self, local: Array, across: EdgeFlows, step: float) -> tuple[Array, Array, Array, Array, Array]:
        """Return the arguments of `midpoint.weights`, for `local` losses (level, node) and a `step` in seconds."""
        return local, across.forward, across.backward, self.layout.edges, step / self.mass

    def linearised(self, operator: Operator, wanted: Collection[str]) -> Linear[OperatorChange]:
        """Return the tangent-linear map from changes of any of the `wanted` symbols to the change of this operator.

        The map takes the changes by the symbols' names. All ranks must call this, and the map, together.
        """
        backend = self.backend.linearised(operator.values, wanted)
        renewal = self._renewal.linearised(operator.values)
        losses = self._loss_arguments(operator.diagonal - operator.storage, operator.across, operator.step)
        theta_slopes = midpoint.weight_slopes(*losses) if self.is_centred else None
        flow = self._return_flow
        return_flow = flow.linearised(operator.values) if flow and operator.returning else None

        def push_forward(changes: Values) -> OperatorChange:
            """Return the change of the operator for these changes of symbols, by name."""
            galerkin = backend(changes)
            edges = self._edge_changes(operator.across, galerkin.across) if galerkin.across else None
            size = self._size_changes(operator.size, galerkin.along) if galerkin.along else None
            theta = None
            if theta_slopes is not None and (galerkin.reaction is not None or galerkin.across or galerkin.along):
                loss = np.zeros(self.layout.shape) if galerkin.reaction is None else galerkin.reaction
                if size is not None:
                    loss = loss + operator.size.outflow_change(*size)
                if edges is not None:
                    loss = midpoint.total_loss(loss, *edges, self.layout.edges)
                theta = theta_slopes * loss
            renewal_changes = renewal(changes) if self.renews else {}
            ones = np.ones(self.layout.shape)
            spawning = (
                self.layout.widths * renewal_changes["spawning"] * ones if "spawning" in renewal_changes else None
            )
            profile = self._volumes * renewal_changes["profile"] if "profile" in renewal_changes else None
            returning = return_flow(changes) if return_flow else None
            return OperatorChange(
                galerkin.reaction, spawning, profile, theta, edges, size, galerkin.source, galerkin.remainder, returning
            )

        return push_forward

    def _edge_changes(self, flows: EdgeFlows, change: Couplings) -> Array:
        """Return the changes (2, edge, level) of `forward` and `backward`, for a `change` of the couplings."""
        raised = change.conductance
        if not self.backend.has_rates:
            raised = raised_change(flows.conductance, flows.drift, *change)
        return np.array([raised + change.drift, raised - change.drift])

    def _size_changes(self, size: SizeFlows, change: Couplings) -> Array:
        """Return how the flows between size levels change, to first order, for a `change` of the couplings.

        The result (3, face, node) has the changes of `size.up` and `size.down`, the rates at which fish cross each
        face, and of `size.share`, the fraction of those flows that the limiter corrects.
        """
        raised = raised_change(size.conductance, (size.up - size.down) / 2, *change)
        share = (1 - size.share) * raised - (size.conductance > 0) * change.conductance
        share *= self._is_limited / ((size.up + size.down) / 2 + 1e-300)
        return np.array([raised + change.drift, raised - change.drift, share])

    def pull_back(self, operator: Operator, weights: OperatorWeights, wanted: Collection[str]) -> dict[str, Any]:
        """Return the derivative by each `wanted` symbol, from the derivatives `weights` by the parts of an operator.

        This is the adjoint of `operator`, and it overwrites the `weights`. The results are this rank's contributions,
        still to be summed over the ranks, which must all call this. Symbols that have no effect may be left out.
        """
        by_reaction, by_spawning, by_profile, by_theta = weights.nodal
        if self.is_centred:
            losses = self._loss_arguments(operator.diagonal - operator.storage, operator.across, operator.step)
            by_loss = by_theta * midpoint.weight_slopes(*losses)
            by_reaction += by_loss
            weights.edges += np.ascontiguousarray(by_loss.T)[self.layout.edges.T]
            if self.backend.couples_levels:
                weights.size += operator.size.pull_back_outflow(by_loss)
        by_across = self._pull_back_edges(operator.across, *weights.edges)
        by_along = self._pull_back_size(operator.size, *weights.size) if self.backend.couples_levels else None
        by_galerkin = Galerkin(by_reaction, by_across, by_along, weights.source, weights.remainder)
        by_symbols = [self.backend.pull_back(operator.values, by_galerkin, wanted)]
        if self.renews:
            by_renewal = {"spawning": self.layout.widths * by_spawning, "profile": self._volumes * by_profile}
            by_symbols.append(self._renewal.pull_back(operator.values, by_renewal, wanted))
        if self._return_flow and weights.returning:
            by_symbols.append(self._return_flow.pull_back(operator.values, weights.returning, wanted))
        return added(by_symbols)

    def _pull_back_edges(self, flows: EdgeFlows, by_forward: Array, by_backward: Array) -> Couplings:
        """Return the derivatives by the couplings within levels, from the derivatives by the rates (edge, level)."""
        by_raised = by_forward + by_backward
        by_drift = by_forward - by_backward
        if self.backend.has_rates:
            return Couplings(by_raised, by_drift)
        by_conductance = np.zeros_like(by_raised)
        pull_back_raised(flows.conductance, flows.drift, by_raised, by_conductance, by_drift)
        return Couplings(by_conductance, by_drift)

    def _pull_back_size(self, size: SizeFlows, by_up: Array, by_down: Array, by_share: Array) -> Couplings:
        """Return the derivatives by the couplings between levels, from the derivatives by `up`, `down` and `share`."""
        by_share = self._is_limited * by_share
        raised = (size.up + size.down) / 2 + 1e-300
        by_conductance = np.where(size.conductance > 0, -by_share / raised, 0.0)
        by_drift = by_up - by_down
        by_raised = by_up + by_down + by_share * (1 - size.share) / raised
        pull_back_raised(size.conductance, (size.up - size.down) / 2, by_raised, by_conductance, by_drift)
        return Couplings(by_conductance, by_drift)


def galerkin_matrix(operator: Operator, layout: Layout) -> sparse.csr_array:
    """Return the sparse matrix of a(p, q) before any diffusion was added, on one rank. Rows go level by level."""
    size = operator.size
    across = operator.across
    size_drift = (size.up - size.down) / 2
    within = across.conductance + across.drift, across.conductance - across.drift
    return _matrix_of_flows(operator, layout, within, (size.conductance + size_drift, size.conductance - size_drift))


def monotone_matrix(operator: Operator, layout: Layout) -> sparse.csr_array:
    """Return the sparse matrix of a(p, q) with the added diffusion, on one rank. Rows go level by level."""
    within = operator.across.forward, operator.across.backward
    return _matrix_of_flows(operator, layout, within, (operator.size.up, operator.size.down))


def _matrix_of_flows(
    operator: Operator, layout: Layout, within: tuple[Array, Array], between: tuple[Array, Array]
) -> sparse.csr_array:
    """Return the sparse matrix of an operator's reaction and remainder, plus flows at the given rates.

    `within` has the forward and backward rates (edge, level), and `between` the upward and downward rates (face, node).
    """
    index = np.arange(operator.reaction.size).reshape(layout.shape)
    i = np.concatenate([index[:, layout.edges[:, 0]].T, index[:-1]], None)
    j = np.concatenate([index[:, layout.edges[:, 1]].T, index[1:]], None)
    onward, back = (np.concatenate([edges, faces[1:-1]], None) for edges, faces in zip(within, between, strict=True))
    where = np.concatenate([i, j, j, i]), np.concatenate([i, i, j, j])
    flows = sparse.csr_array((np.concatenate([onward, -onward, back, -back]), where), shape=(index.size,) * 2)
    matrix = flows + sparse.diags_array(operator.reaction.ravel())
    return matrix if operator.remainder is None else matrix + operator.remainder
