"""Fleets that are driven by their catch: the effort that takes it, with its tangent and its adjoint.

Half of a period's catch is taken at its start and half at its end, which is of second order in time. At an instant
catch is proportional to effort, so the effort follows from one division, and no iteration is needed. A case may also
take the whole catch at the start.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.amount_units import KG
from fe_fish.fem.forms.pointwise import Values
from fe_fish.fem.layout import Layout
from fe_fish.fem.small_products import QuickMatrix
from fe_fish.fishing.gears import GearLaws, Gears, over_fleets, over_levels, products_as_gear
from fe_fish.fishing.grounds import Grounds
from fe_fish.fishing.quotas import QuotaFleets, Quotas
from fe_fish.fishing.removal import Cap, pull_back_removal, removal_changes, remove
from fe_fish.memo import Memo

_OF_GREATEST_EFFORT = Cap(0.7, 1.0)


@dataclass(frozen=True, eq=False)
class Pulse:
    """Fishing at one instant. Its catch is catchability times `efforts` times `exposure`, as in continuous fishing."""

    start: Array  # the density (level, node) before the pulse
    end: Array  # the density after it
    exposure: Array  # the density times the seconds, lowered where the cap holds
    efforts: Array  # (fleet of the quotas, cell)
    effort_cap_slope: Array | None  # the efforts' slopes by those needed; None if none is near `max_effort`
    forgone: Any  # by fleet of the quotas: the catch that closures have put out of its reach
    catch_per_effort: Array  # by zone: the catch of an effort equal to the zone's grounds
    taken: float  # the fish that die, on this rank
    catch: Array | None  # (fleet of the quotas, cell), in each quota's unit; None if the cap holds at any node
    quotas: Quotas
    values: Values
    seconds: float  # of the fishing that the pulse stands for
    count: int  # of the period's pulses, which share its quotas equally

    def asked(self) -> Array:
        """Return the catch that each fleet with a quota was to take in this pulse, in the unit of its quota.

        That is its share of the period's quota, less what closures have put out of the fleet's reach.
        """
        return np.array([quota.catch.sum() / self.count for quota in self.quotas.of_fleet.values()]) - self.forgone

    def level_slopes(self) -> Array:
        """Return the derivative of the level of effort that each zone needs, by that zone's `catch_per_effort`."""
        return -self.quotas.catch / (self.count * self.catch_per_effort) / self.catch_per_effort


class PulseChange(NamedTuple):
    """The first-order changes of a Pulse. Each array has a first axis of directions."""

    end: Array
    exposure: Array
    efforts: Array
    asked: Array  # of the share of each node's fish that is asked for


class Harvester:
    """Works out catches in the cells of some grounds, and the pulses of fishing that take quotas.

    A *pulse* takes an equal share of a period's quotas at one instant. An *exposure* is the density's integral over the
    time of fishing. `falling_short(pulse)` says whether each of its fleets may take less than its quota. Methods that
    sum over the sea must be called by all ranks.
    """

    def __init__(
        self,
        gears: GearLaws,
        layout: Layout,
        mass: Array,
        grounds: Grounds,
        max_efforts: Sequence[float | None],
        cap: Cap,
        pulses: int,
    ) -> None:
        """`mass` (level, node) turns a density into fish, and `cap` limits the share of them that one pulse kills.

        `max_efforts` has each fleet's greatest effort, or None, in the order of the `gears`. A period has so many
        `pulses`.
        """
        self.pulses = pulses
        self.cap = cap
        self.gears = gears
        self._max_efforts = np.array([each or np.inf for each in max_efforts])[:, None]
        self._has_limits = any(max_efforts)
        self._layout = layout
        self._stacked = Memo(self._stack)
        self.falling_short = Memo(self._falling_short, 2)  # whether each of a pulse's fleets may take less than asked
        self._counted = 1.0 * (mass > 0).any(axis=0)  # by node: whether its fish are still in the balance
        self._own_mass = np.zeros(layout.shape)
        self._own_mass[layout.own] = mass[layout.own]
        integrals = sparse.csr_array(grounds.integrals, copy=True)
        integrals.resize(len(grounds.areas), layout.shape[1])  # with zeros for the overlap
        self._integrals = QuickMatrix(integrals)
        self._shares = QuickMatrix(grounds.to_nodes.T)  # (cell, node): each cell's share in the effort at a node

    def in_cells(self, field: Array) -> Array:
        """Return the integral of a field (level, node) over all lengths and over each cell, summed over ranks."""
        return self._layout.sum(self._integrals.of((self._layout.widths * field).sum(axis=0)))

    def yields(self, values: Values, fleet: str, exposure: Array, unit: str = KG) -> Array:
        """Return the kg or fish that a unit of a fleet's effort lands in each cell from an exposure (level, node).

        `unit` is KG or FISH, and `values` are the symbols' in the period. The result is summed over all ranks.
        """
        return self.in_cells(self.gears.at(values).yields(self.gears.fleets[fleet], unit == KG) * exposure)

    def _stack(self, gears: Gears, fleets: QuotaFleets) -> tuple[Array, Array]:
        """Return two arrays (fleet with a quota, level, node or 1) for a unit of effort.

        They are from the `gears`, for the `fleets` that have quotas. The first is the fishing mortality. The second is
        the catch from one fish, times the level's width.
        """
        mortality = gears.catchability[self.gears.mortality_rows[fleets.numbers]]
        return mortality, self._layout.widths * gears.yields(fleets.numbers, fleets.in_kg)

    def _cell_yields(self, quotas: Quotas, by_node: Array, seconds: float) -> Array:
        """Return the catch (fleet, cell) of a unit of effort in so many seconds, given its rate (fleet, node).

        It is left at zero off the grounds of the `quotas`. The rate is summed over this rank's levels, and the result
        over all ranks.
        """
        return self._layout.sum(self._integrals.of(seconds * self._counted * by_node, quotas.grounds))

    def _at_nodes(self, efforts: Array, seconds: float) -> Array:
        """Return efforts (fleet, cell) as an array (fleet, node), times the seconds for which they last.

        The result is zero at nodes whose fish have left the balance.
        """
        return seconds * self._counted * self._shares.transposed_of(efforts)

    def take(self, quotas: Quotas, density: Array, values: Values, seconds: float) -> Pulse:
        """Return the pulse that takes its share of each quota from a density, as if its effort lasted so many seconds.

        `density` (level, node) is not changed, and `values` are the symbols'. Less is taken, without an error, where a
        closure, a fleet's `max_effort` or the `cap` on the share of fish that die prevents it. All ranks must call
        this.
        """
        catchability, yielding = self._stacked(self.gears.at(values), quotas.fleets)
        yields = self._cell_yields(quotas, over_levels(yielding, density), seconds)
        catch_per_effort = quotas.over_zones(yields) + (1e-20 * quotas.catch + 1e-300)  # finite without fish
        efforts = quotas.on_grounds(quotas.catch / (self.pulses * catch_per_effort))
        forgone = _apply_closures(quotas, efforts, yields)
        efforts, effort_cap_slope = self._within_limits(efforts, quotas.fleets)
        asked = over_fleets(catchability, self._at_nodes(efforts, seconds))
        is_uncapped = self._layout.everywhere(asked.max() <= self.cap.knee)
        shares = asked if is_uncapped else self.cap.of(asked)[0]
        end, exposure, taken = remove(asked, shares, density, seconds * self._counted, self._own_mass)
        spending = efforts, effort_cap_slope, forgone, catch_per_effort
        catch = efforts * yields if is_uncapped else None
        return Pulse(density, end, exposure, *spending, taken, catch, quotas, values, seconds, self.pulses)

    def _within_limits(self, needed: Array, fleets: QuotaFleets) -> tuple[Array, Array | None]:
        """Return the `needed` efforts (fleet, cell) capped at each fleet's greatest, and the slopes of that cap.

        The slopes are None if no effort is near the cap.
        """
        most = self._max_efforts[fleets.numbers]
        if not self._has_limits or (needed.max(axis=1, keepdims=True) <= _OF_GREATEST_EFFORT.knee * most).all():
            return needed, None
        shares, slopes = _OF_GREATEST_EFFORT.of(needed / most)
        return np.multiply(shares, most, out=needed.copy(), where=shares > _OF_GREATEST_EFFORT.knee), slopes

    def asked(self, pulse: Pulse) -> Array:
        """Return the share (level, node) of the fish that a pulse's efforts would kill, were there no cap."""
        catchability = self._stacked(self.gears.at(pulse.values), pulse.quotas.fleets)[0]
        return over_fleets(catchability, self._at_nodes(pulse.efforts, pulse.seconds))

    def _falling_short(self, pulse: Pulse) -> Array:
        """Return whether each fleet of a pulse may take less than its quota, for lack of fish or of effort.

        That is if the cap holds at a node where it fishes, if one of its zones has next to no fish, or if its effort
        nears `max_effort`. The fleets are those with quotas, in their order. All ranks must call this.
        """
        is_capped = (self.asked(pulse) > self.cap.knee).any(axis=0)
        is_capped = self._layout.sum(self._at_nodes(pulse.efforts, 1.0) @ is_capped) > 0
        has_no_fish = pulse.quotas.on_grounds(1.0 * (pulse.catch_per_effort < 1e-10 * pulse.quotas.catch)).any(axis=1)
        is_limited = False if pulse.effort_cap_slope is None else (pulse.effort_cap_slope < 1).any(axis=1)
        return is_capped | has_no_fish | is_limited

    def mortality(self, pulse: Pulse) -> tuple[Array, Array]:
        """Return the rate (level, node) in 1/s that would kill as many fish in a whole period as a pulse does.

        It is -log(1 - share) over the period's seconds, for the capped share of the fish that die. The second array is
        the rate's derivative by the share that is `asked`.
        """
        share, slope = self.cap.of(self.asked(pulse))
        seconds = pulse.count * pulse.seconds
        return -np.log1p(-share) / seconds, slope / ((1 - share) * seconds)

    def linearised(self, pulse: Pulse) -> Callable[[Array, Sequence[Gears | None]], PulseChange]:
        """Return the tangent of a pulse, as a function of the changes of its start and of the gears.

        The function takes an array (direction, level, node), and the Gears or None of each direction. Closures are not
        allowed for.
        """
        quotas = pulse.quotas
        gears = self.gears.at(pulse.values)
        catchability, yielding = self._stacked(self.gears.at(pulse.values), quotas.fleets)
        efforts = self._at_nodes(pulse.efforts, pulse.seconds)
        asked = over_fleets(catchability, efforts)
        removal = asked, *self.cap.of(asked), pulse.start, pulse.seconds * self._counted
        level_slopes = pulse.level_slopes()

        numbers = quotas.fleets.numbers

        def push_forward(starts: Array, changes: Sequence[Gears | None]) -> PulseChange:
            """Return the pulse's changes, given those of its start and each direction's Gears or None."""
            changed = {direction: change for direction, change in enumerate(changes) if change}
            by_node = over_levels(yielding, starts)
            for direction, change in changed.items():
                yield_change = self._layout.widths * gears.yields_change(numbers, quotas.fleets.in_kg, change)
                by_node[direction] += over_levels(yield_change, pulse.start)
            by_zone = quotas.over_zones(self._cell_yields(quotas, by_node, pulse.seconds))
            effort_changes = quotas.on_grounds(level_slopes * by_zone)
            if pulse.effort_cap_slope is not None:
                effort_changes *= pulse.effort_cap_slope
            asked_changes = over_fleets(catchability, self._at_nodes(effort_changes, pulse.seconds))
            for direction, change in changed.items():
                asked_changes[direction] += over_fleets(
                    change.catchability[self.gears.mortality_rows[numbers]], efforts
                )
            end, exposure = removal_changes(*removal, asked_changes, starts)
            return PulseChange(end, exposure, effort_changes, asked_changes)

        return push_forward

    def pull_back(
        self, pulse: Pulse, by_end: Array, by_exposure: Array, by_efforts: Any, by_asked: Any, by_gears: Gears | None
    ) -> Array:
        """Return the derivative (level, node) by a pulse's start, given those by the parts of a PulseChange.

        This is the transpose of `linearised`. The derivatives by the gears are added to `by_gears`, if that is given.
        All derivatives are this rank's shares, and zero on the overlap. `by_end` and `by_exposure` are (level, node),
        `by_efforts` is (fleet with a quota, cell) or zero, and `by_asked` is (level, node) or None.
        """
        quotas = pulse.quotas
        durations = pulse.seconds * self._counted
        catchability, yielding = self._stacked(self.gears.at(pulse.values), quotas.fleets)
        efforts = self._at_nodes(pulse.efforts, pulse.seconds)
        asked = over_fleets(catchability, efforts)
        by_start, by_share = pull_back_removal(asked, *self.cap.of(asked), pulse.start, durations, by_end, by_exposure)
        if by_asked is not None:
            by_share += by_asked
        through_nodes = self._shares.of(durations * over_levels(catchability, by_share), quotas.grounds)
        by_spent = self._layout.sum(through_nodes + by_efforts)
        by_levels = quotas.over_zones(by_spent if pulse.effort_cap_slope is None else pulse.effort_cap_slope * by_spent)
        by_yields = quotas.on_grounds(by_levels * pulse.level_slopes())
        by_nodes = durations * self._integrals.transposed_of(by_yields)
        if by_gears:
            rows = self.gears.mortality_rows[quotas.fleets.numbers]
            by_gears.catchability[rows] += products_as_gear(efforts, by_share, catchability)
            by_yielding = self._layout.widths * products_as_gear(by_nodes, pulse.start, catchability)
            self.gears.at(pulse.values).pull_back_yields(
                quotas.fleets.numbers, quotas.fleets.in_kg, by_yielding, by_gears
            )
        return by_start + over_fleets(yielding, by_nodes)


def _apply_closures(quotas: Quotas, efforts: Array, yields: Array) -> Array:
    """Take the `efforts` (fleet, cell) out of closed cells, in place, and return the catch that each fleet forgoes.

    The `quotas` say which cells are open, and `yields` (fleet, cell) is the catch of a unit of effort. A displaced
    fleet makes up its catch in the open cells. So it forgoes nothing, even if no open cell has fish.
    """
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
