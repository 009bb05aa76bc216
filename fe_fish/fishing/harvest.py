"""Fleets known by their catch: the effort that takes it, and the adjoint of that.

Half of a month's catch is taken at its start and half at its end, which is of second order in time. At an instant
catch is proportional to effort, so the effort follows from one division, and no iteration is needed.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.fem.layout import Layout
from fe_fish.fem.pointwise import Program, Values
from fe_fish.fishing.grounds import Grounds
from fe_fish.io.amount_units import KG
from fe_fish.models.formulation import Formulation

# The share of a node's fish that goes in half a month is as asked up to the first, and levels off at the second.
_KNEE, _MOST = 0.7, 0.98


@dataclass(frozen=True, eq=False)
class Quota:
    """A fleet's catch in one month."""

    zones: sparse.csr_array  # (zone, cell)
    catch: Array  # in each zone
    grounds: Array  # how effort is spread over the cells of a zone
    allowed: Array | float = 1.0  # the share of each cell that is open
    displaced: bool = False  # whether what is open must yield the whole catch
    unit: str = KG  # of the catch: KG or FISH


@dataclass(frozen=True, eq=False)
class Pulse:
    """Fishing at one instant. Its catches are those of `efforts` on this `exposure`, as for continuous fishing."""

    start: Array
    end: Array
    exposure: Array
    efforts: dict[str, Array]  # in each cell
    share: Array  # of each node's fish that it takes
    asked: dict[str, float]  # in the unit of each fleet's quota
    quotas: Mapping[str, Quota]
    values: Values
    seconds: float  # that it stands for


class FleetCatch(NamedTuple):
    """Some of a fleet's catch in a month: its catchability times `effort` times `exposure`."""

    pulse: int | None  # which of the month's it is; None for continuous fishing
    effort: Array  # in each cell
    exposure: Array  # (level, node): the density's integral over the time of fishing


def _capped(asked: Array) -> tuple[Array, Array, Array]:
    """For a share of a node's fish that is asked for: the share that goes, its slope, and the ratio of the two."""
    excess = np.tanh(np.maximum(asked - _KNEE, 0) / (_MOST - _KNEE))
    share = np.minimum(asked, _KNEE) + (_MOST - _KNEE) * excess
    return share, 1 - excess**2, np.where(asked > _KNEE, share / np.maximum(asked, _KNEE), 1.0)


class Harvester:
    """Catches in the cells of some grounds. `mass` (level, node) turns a density into fish."""

    def __init__(self, formulation: Formulation, layout: Layout, mass: Array, grounds: Grounds) -> None:
        self._layout = layout
        self._counted = mass > 0
        self._integrals = grounds.integrals
        self._to_nodes = grounds.to_nodes
        laws: dict[Any, Any] = {("q", name): q for name, q in formulation.catchability.items()}
        # It gives "weight", and ("q", fleet) for each fleet's catchability times its selectivity.
        self.laws = Program(formulation.equation.space, laws | {"weight": formulation.law["weight"]})

    def in_cells(self, field: Array) -> Array:
        """The integral over each cell and all lengths."""
        layout = self._layout
        return layout.sum(self._integrals @ (layout.widths * field).sum(axis=0)[layout.own])

    def yields(self, law: Mapping[Any, Any], fleet: str, exposure: Array, unit: str = KG) -> Array:
        """The kg, or the fish, that a unit of effort catches in each cell."""
        return self.in_cells(law["q", fleet] * (law["weight"] if unit == KG else 1.0) * exposure)

    def _levels(self, quota: Quota, yields: Array) -> tuple[Array, Array]:
        """The factor on the grounds of each zone, and the catch that a factor of one gives."""
        per_unit = quota.zones @ (quota.grounds * yields) + 1e-20 * quota.catch + 1e-300  # finite without fish
        return quota.catch / 2 / per_unit, per_unit

    def _asked(self, law: Mapping[Any, Any], efforts: Mapping[str, Array], seconds: float) -> Array:
        """The share of each node's fish that these efforts would take."""
        return seconds * self._counted * sum(law["q", name] * (self._to_nodes @ e) for name, e in efforts.items())

    def take(self, quotas: Mapping[str, Quota], density: Array, values: Values, seconds: float) -> Pulse:
        """Take half of each fleet's quota at once, with the effort that would take it in so many seconds."""
        law = self.laws(values)
        present = seconds * self._counted * density
        efforts = {}
        asked = {}
        for name, quota in quotas.items():
            yields = self.yields(law, name, present, quota.unit)
            usual = quota.grounds * (quota.zones.T @ self._levels(quota, yields)[0])
            efforts[name] = usual * quota.allowed
            whole = quota.catch.sum() / 2
            forgone = (usual - efforts[name]) @ yields
            left = efforts[name] @ yields
            if quota.displaced and left > 0:
                efforts[name] *= 1 + forgone / left
            asked[name] = float(whole - forgone * (not quota.displaced))
        share, _, ratio = _capped(self._asked(law, efforts, seconds))
        return Pulse(density, density * (1 - share), present * ratio, efforts, share, asked, quotas, values, seconds)

    def pull_back(
        self,
        pulse: Pulse,
        by_end: Array,
        by_exposure: Any,
        by_efforts: Mapping[str, Array],
        by_share: Any,
        wanted: Collection[str],
    ) -> tuple[Array, dict[str, Any]]:
        """The transpose of `take`, without closures. All weights are this rank's shares, and zero on the overlap."""
        layout = self._layout
        law = self.laws(pulse.values)
        held = pulse.seconds * self._counted
        asked = self._asked(law, pulse.efforts, pulse.seconds)
        present = held * pulse.start
        share, slope, ratio = _capped(asked)
        by_start = by_end * (1 - share) + by_exposure * held * ratio
        by_rate = held * (
            by_exposure * present * (slope - ratio) / np.maximum(asked, _KNEE)
            + (by_share - by_end * pulse.start) * slope
        )
        by_laws: dict[Any, Any] = {"weight": 0.0}
        for name, quota in pulse.quotas.items():
            q = law["q", name]
            by_catchable = np.zeros(layout.shape)
            by_effort = layout.sum(self._to_nodes.T @ (by_rate * q).sum(axis=0) + by_efforts.get(name, 0.0))
            levels, per_unit = self._levels(quota, self.yields(law, name, present, quota.unit))
            by_per_unit = -(quota.zones @ (quota.grounds * by_effort)) * levels / per_unit
            by_catchable[layout.own] = layout.widths * (
                self._integrals.T @ (quota.grounds * (quota.zones.T @ by_per_unit))
            )
            each = law["weight"] if quota.unit == KG else 1.0
            by_start += by_catchable * held * q * each
            by_laws["q", name] = by_rate * (self._to_nodes @ pulse.efforts[name]) + by_catchable * present * each
            by_laws["weight"] += by_catchable * present * q * (quota.unit == KG)
        return by_start, self.laws.pull_back(pulse.values, by_laws, wanted)
