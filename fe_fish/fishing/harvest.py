"""Fleets known by their catch: the effort that takes it, with the tangent and the adjoint of that.

Half of a month's catch is taken at its start and half at its end, which is of second order in time. At an instant
catch is proportional to effort, so the effort follows from one division, and no iteration is needed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.amount_units import KG
from fe_fish.fem.forms.pointwise import Values
from fe_fish.fem.kernels import inline, kernel
from fe_fish.fem.layout import Layout
from fe_fish.fem.small_products import QuickMatrix
from fe_fish.fishing.gears import GearLaws, Gears, as_gear, over_fleets, over_levels
from fe_fish.fishing.grounds import Grounds
from fe_fish.fishing.quotas import QuotaFleets, Quotas
from fe_fish.memo import Memo


class Cap(NamedTuple):
    """A share is as asked up to the `knee`, and then levels off at the `most`."""

    knee: float
    most: float

    def of(self, asked: Array) -> tuple[Array, Array]:
        """The share that is given, and its slope by the one that is asked for."""
        slope = np.ones(asked.shape)
        is_over = asked > self.knee
        if not is_over.any():
            return asked, slope
        excess = np.tanh((asked[is_over] - self.knee) / (self.most - self.knee))
        share = asked.copy()
        share[is_over] = self.knee + (self.most - self.knee) * excess
        slope[is_over] = 1 - excess**2
        return share, slope


NEARLY_ALL = Cap(0.7, 0.98)  # of a node's fish in half a month
_OF_GREATEST_EFFORT = Cap(0.7, 1.0)


@dataclass(frozen=True, eq=False)
class Pulse:
    """Fishing at one instant. Its catches are those of `efforts` on this `exposure`, as for continuous fishing."""

    start: Array
    end: Array
    exposure: Array
    efforts: Array  # (fleet of the quotas, cell)
    freedom: Array | None  # their slopes by the efforts that the quotas need, if any is near its fleet's greatest
    forgone: Any  # by fleet of the quotas: the catch that closures have put out of its reach
    per_unit: Array  # the catch that each zone's grounds would give as they stand
    taken: float  # the fish, on this rank
    quotas: Quotas
    values: Values
    seconds: float  # that it stands for

    def asked(self) -> Array:
        """What each fleet of the quotas was to take, in the unit of its quota."""
        return np.array([quota.catch.sum() / 2 for quota in self.quotas.of_fleet.values()]) - self.forgone


class PulseChange(NamedTuple):
    """The changes of a Pulse to first order. Each has a first axis of directions."""

    end: Array
    exposure: Array
    efforts: Array
    asked: Array  # of the share of each node's fish that is asked for


class Harvester:
    """Catches by some `gears` in the cells of some grounds. `mass` (level, node) turns a density into fish."""

    def __init__(
        self,
        gears: GearLaws,
        layout: Layout,
        mass: Array,
        grounds: Grounds,
        max_efforts: Sequence[float | None],
        cap: Cap,
    ) -> None:
        """`max_efforts` has the greatest effort of each fleet that has one, in the order of the gears.

        The `cap` is on the share of a node's fish that goes in half a month.
        """
        self.cap = cap
        self.gears = gears
        self._max_efforts = np.array([each or np.inf for each in max_efforts])[:, None]
        self._layout = layout
        self._stacked = Memo(self._stack)
        self.falling_short = Memo(self._falling_short, 2)  # whether each of a pulse's fleets may take less than asked
        self._counted = 1.0 * (mass > 0).any(axis=0)  # by node: whether its fish are still in the balance
        self._own_mass = np.zeros(layout.shape)
        self._own_mass[layout.own] = mass[layout.own]
        self._integrals = QuickMatrix(grounds.integrals)
        integrals = sparse.csr_array(grounds.integrals, copy=True)
        integrals.resize(len(grounds.areas), layout.shape[1])  # with zeros for the overlap
        self._integrals_transposed = QuickMatrix(integrals.T)
        self._to_nodes = QuickMatrix(grounds.to_nodes)
        self._to_nodes_transposed = QuickMatrix(grounds.to_nodes.T)

    def in_cells(self, field: Array) -> Array:
        """The integral over each cell and all lengths."""
        return self._layout.sum(self._integrals.of((self._layout.widths * field).sum(axis=0)))

    def yields(self, values: Values, fleet: str, exposure: Array, unit: str = KG) -> Array:
        """The kg, or the fish, that a unit of effort catches in each cell."""
        return self.in_cells(self.gears.at(values).yields(self.gears.fleets[fleet], unit == KG) * exposure)

    def _stack(self, gears: Gears, fleets: QuotaFleets) -> tuple[Array, Array]:
        """For the fleets with quotas: their catchability, and their yields times the levels' widths."""
        return gears.catchability[fleets.numbers], self._layout.widths * gears.yields(fleets.numbers, fleets.in_kg)

    def _cell_yields(self, by_node: Array, seconds: float) -> Array:
        """The catches (fleet, cell) of a unit of effort, from those in a second at the nodes (fleet, node)."""
        return self._layout.sum(self._integrals.of(seconds * self._counted * by_node))

    def _at_nodes(self, efforts: Array, seconds: float) -> Array:
        """Efforts (fleet, cell) as an array (fleet, node), times the seconds for which they last."""
        return seconds * self._counted * self._to_nodes.of(efforts)

    def take(self, quotas: Quotas, density: Array, values: Values, seconds: float) -> Pulse:
        """Take half of each fleet's quota at once, with the effort that would take it in so many seconds."""
        catchability, yielding = self._stacked(self.gears.at(values), quotas.fleets)
        yields = self._cell_yields(over_levels(yielding, density), seconds)
        per_unit = quotas.over_zones(yields) + (1e-20 * quotas.catch + 1e-300)  # finite without fish
        efforts = quotas.on_grounds(quotas.catch / (2 * per_unit))
        forgone = _close(quotas, efforts, yields)
        efforts, freedom = self._within_limits(efforts, quotas.fleets)
        asked = over_fleets(catchability, self._at_nodes(efforts, seconds))
        end, exposure, taken = _remove(asked, self.cap.of(asked)[0], density, seconds * self._counted, self._own_mass)
        return Pulse(density, end, exposure, efforts, freedom, forgone, per_unit, taken, quotas, values, seconds)

    def _within_limits(self, needed: Array, fleets: QuotaFleets) -> tuple[Array, Array | None]:
        """The efforts (fleet, cell) that fleets can spend of those `needed`, and a Pulse's `freedom`."""
        most = self._max_efforts[fleets.numbers]
        if (needed <= _OF_GREATEST_EFFORT.knee * most).all():
            return needed, None
        shares, slopes = _OF_GREATEST_EFFORT.of(needed / most)
        return np.multiply(shares, most, out=needed.copy(), where=shares > _OF_GREATEST_EFFORT.knee), slopes

    def asked(self, pulse: Pulse) -> Array:
        """The share of each node's fish that a pulse's efforts would take."""
        catchability = self.gears.at(pulse.values).catchability[pulse.quotas.fleets.numbers]
        return over_fleets(catchability, self._at_nodes(pulse.efforts, pulse.seconds))

    def _falling_short(self, pulse: Pulse) -> Array:
        is_capped = (self.asked(pulse) > self.cap.knee).any(axis=0)
        is_capped = self._layout.sum(self._at_nodes(pulse.efforts, 1.0) @ is_capped) > 0
        has_no_fish = pulse.quotas.on_grounds(1.0 * (pulse.per_unit < 1e-10 * pulse.quotas.catch)).any(axis=1)
        is_limited = False if pulse.freedom is None else (pulse.freedom < 1).any(axis=1)
        return is_capped | has_no_fish | is_limited

    def mortality(self, pulse: Pulse) -> tuple[Array, Array]:
        """The rate that would kill as many in the whole month, and its slope by the share that is asked for."""
        share, slope = self.cap.of(self.asked(pulse))
        return -np.log1p(-share) / (2 * pulse.seconds), slope / ((1 - share) * 2 * pulse.seconds)

    def linearised(self, pulse: Pulse) -> Callable[[Array, Sequence[Gears | None]], PulseChange]:
        """The map from some directions' changes of a pulse's start and of the gears to its own, without closures."""
        quotas = pulse.quotas
        gears = self.gears.at(pulse.values)
        catchability, yielding = self._stacked(self.gears.at(pulse.values), quotas.fleets)
        efforts = self._at_nodes(pulse.efforts, pulse.seconds)
        asked = over_fleets(catchability, efforts)
        removal = asked, *self.cap.of(asked), pulse.start, pulse.seconds * self._counted
        level_slopes = -quotas.catch / (2 * pulse.per_unit) / pulse.per_unit

        numbers = quotas.fleets.numbers

        def push_forward(starts: Array, changes: Sequence[Gears | None]) -> PulseChange:
            changed = {direction: change for direction, change in enumerate(changes) if change}
            by_node = over_levels(yielding, starts)
            for direction, change in changed.items():
                more = self._layout.widths * gears.yields_change(numbers, quotas.fleets.in_kg, change)
                by_node[direction] += over_levels(more, pulse.start)
            by_zone = quotas.over_zones(self._cell_yields(by_node, pulse.seconds))
            more_efforts = quotas.on_grounds(level_slopes * by_zone)
            if pulse.freedom is not None:
                more_efforts *= pulse.freedom
            more_asked = over_fleets(catchability, self._at_nodes(more_efforts, pulse.seconds))
            for direction, change in changed.items():
                more_asked[direction] += over_fleets(change.catchability[numbers], efforts)
            end, exposure = _removal_changes(*removal, more_asked, starts)
            return PulseChange(end, exposure, more_efforts, more_asked)

        return push_forward

    def pull_back(
        self, pulse: Pulse, by_end: Array, by_exposure: Array, by_efforts: Any, by_asked: Any, by_gears: Gears | None
    ) -> Array:
        """The transpose of `linearised`. It returns the derivative by the start, and adds to `by_gears` if given.

        All weights are this rank's shares, and zero on the overlap.
        """
        quotas = pulse.quotas
        held = pulse.seconds * self._counted
        catchability, yielding = self._stacked(self.gears.at(pulse.values), quotas.fleets)
        efforts = self._at_nodes(pulse.efforts, pulse.seconds)
        asked = over_fleets(catchability, efforts)
        by_start, by_share = _pull_back_removal(asked, *self.cap.of(asked), pulse.start, held, by_end, by_exposure)
        if by_asked is not None:
            by_share += by_asked
        through_nodes = self._to_nodes_transposed.of(held * over_levels(catchability, by_share))
        by_spent = self._layout.sum(through_nodes + by_efforts)
        by_levels = quotas.over_zones(by_spent if pulse.freedom is None else pulse.freedom * by_spent)
        by_yields = quotas.on_grounds(-by_levels * quotas.catch / (2 * pulse.per_unit) / pulse.per_unit)
        by_nodes = held * self._integrals_transposed.of(by_yields)
        if by_gears:
            by_gears.catchability[quotas.fleets.numbers] += as_gear(efforts, by_share, catchability)
            by_yielding = self._layout.widths * as_gear(by_nodes, pulse.start, catchability)
            self.gears.at(pulse.values).pull_back_yields(
                quotas.fleets.numbers, quotas.fleets.in_kg, by_yielding, by_gears
            )
        return by_start + over_fleets(yielding, by_nodes)


def _close(quotas: Quotas, efforts: Array, yields: Array) -> Array:
    """Take the efforts out of closed cells, in place, and return the catch that each fleet thereby forgoes."""
    forgone = np.zeros(len(efforts))
    for row, quota in enumerate(quotas.of_fleet.values()):
        if isinstance(quota.allowed, np.ndarray):
            lost = (efforts[row] * (1 - quota.allowed)) @ yields[row]
            efforts[row] *= quota.allowed
            if not quota.displaced:
                forgone[row] = lost
            elif (left := efforts[row] @ yields[row]) > 0:
                efforts[row] *= 1 + lost / left
    return forgone


class Removal:
    """What a pulse does to any numbers of fish, of which some shares are `asked`. Both are arrays (row, place)."""

    def __init__(self, asked: Array, start: Array, seconds: float, cap: Cap) -> None:
        self.start = start
        held = np.full(start.shape[1], seconds)
        self._given = asked, *cap.of(asked), start, held
        self.end, self.exposure, _ = _remove(asked, self._given[1], start, held, start)

    def linearised(self, asked: Array, start: Array) -> tuple[Array, Array]:
        """Return the changes (direction, row, place) of the end and the exposure, from those of the two inputs."""
        return _removal_changes(*self._given, asked, np.ascontiguousarray(start))

    def pull_back(self, by_end: Array, by_exposure: Array) -> tuple[Array, Array]:
        """The derivatives by the start, and by the shares that are asked for."""
        return _pull_back_removal(*self._given, by_end, by_exposure)


@inline
def _ratio(asked: float, share: float, slope: float) -> tuple[float, float]:
    """The share that goes over that asked for, and the slope of that."""
    inverse = 1 / max(asked, 1e-300)
    ratio = share * inverse if share < asked else 1.0
    return ratio, (slope - ratio) * inverse


@kernel
def _remove(asked: Array, share: Array, start: Array, seconds: Array, mass: Array) -> tuple[Array, Array, float]:
    """The density that is left, the exposure, and the fish that go. `seconds` is by node."""
    end = np.empty(start.shape)
    exposure = np.empty(start.shape)
    taken = 0.0
    for level in range(start.shape[0]):
        for i in range(start.shape[1]):
            end[level, i] = (1 - share[level, i]) * start[level, i]
            exposure[level, i] = seconds[i] * _ratio(asked[level, i], share[level, i], 1.0)[0] * start[level, i]
            taken += mass[level, i] * share[level, i] * start[level, i]
    return end, exposure, taken


@kernel
def _removal_changes(
    asked: Array, share: Array, slope: Array, start: Array, seconds: Array, more_asked: Array, more_start: Array
) -> tuple[Array, Array]:
    """The changes (direction, level, node) of the density that is left, and of the exposure."""
    end = np.empty(more_start.shape)
    exposure = np.empty(more_start.shape)
    for n in range(len(more_start)):
        for level in range(start.shape[0]):
            for i in range(start.shape[1]):
                ratio, ratio_slope = _ratio(asked[level, i], share[level, i], slope[level, i])
                more_fish = more_asked[n, level, i] * start[level, i]
                end[n, level, i] = (1 - share[level, i]) * more_start[n, level, i] - slope[level, i] * more_fish
                exposure[n, level, i] = seconds[i] * (ratio * more_start[n, level, i] + ratio_slope * more_fish)
    return end, exposure


@kernel
def _pull_back_removal(
    asked: Array, share: Array, slope: Array, start: Array, seconds: Array, by_end: Array, by_exposure: Array
) -> tuple[Array, Array]:
    """The derivatives by the start, and by the share that is asked for."""
    by_start = np.empty(start.shape)
    by_asked = np.empty(start.shape)
    for level in range(start.shape[0]):
        for i in range(start.shape[1]):
            ratio, ratio_slope = _ratio(asked[level, i], share[level, i], slope[level, i])
            by_exposed = seconds[i] * by_exposure[level, i]
            by_start[level, i] = (1 - share[level, i]) * by_end[level, i] + ratio * by_exposed
            by_asked[level, i] = start[level, i] * (ratio_slope * by_exposed - slope[level, i] * by_end[level, i])
    return by_start, by_asked
