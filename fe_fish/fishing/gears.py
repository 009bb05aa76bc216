"""What the fleets' gear catches, for all fleets at once.

Most gear is the same all over the sea. Its arrays then have one column instead of one for each node, and a sum over
levels or fleets is a product of small matrices.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.forms.pointwise import Linear, Program, Values, remembering
from fe_fish.population.formulation import Formulation
from fe_fish.population.gear import DEAD, DISCARDED, LANDED, parts_of_catch


@dataclass(eq=False)
class Gears:
    """The catchabilities and the weights of fish in one period; or their changes, or the derivatives by them."""

    catchability: Array  # (gear, level, node or 1), in 1/s for a unit of effort: with selectivity
    weight: Array  # (level, node or 1): kg of one fish

    def zeros(self) -> "Gears":
        """Return Gears of the same shapes that are filled with zeros."""
        return Gears(np.zeros(self.catchability.shape), np.zeros(self.weight.shape))

    def __iadd__(self, other: "Gears") -> Self:
        """Add the catchabilities and the weights of other Gears to these, in place."""
        self.catchability += other.catchability
        self.weight += other.weight
        return self

    def yields(self, fleets: Any, in_kg: Any) -> Array:
        """Return the rate (..., level, node or 1) at which a unit of effort catches one fish, in kg if `in_kg`.

        `fleets` is the row of one gear in `catchability`, and `in_kg` a boolean. Or `fleets` is an array of rows, and
        `in_kg` an array (fleet, 1, 1). The rate is per second.
        """
        return self.catchability[fleets] * self._amount_of_one_fish(in_kg)

    def _amount_of_one_fish(self, in_kg: Any) -> Any:
        """Return what one fish counts for in a catch: its weight where `in_kg` is true, and otherwise one."""
        return np.where(in_kg, self.weight, 1.0) if np.ndim(in_kg) else self.weight if in_kg else 1.0

    def yields_change(self, fleets: Any, in_kg: Any, change: "Gears") -> Array:
        """Return the first-order change of `yields`, given a `change` of the gears.

        `fleets` and `in_kg` are as for `yields`.
        """
        return (
            change.catchability[fleets] * self._amount_of_one_fish(in_kg)
            + in_kg * self.catchability[fleets] * change.weight
        )

    def pull_back_yields(self, fleets: Any, in_kg: Any, by_yields: Array, total: "Gears") -> None:
        """Add to `total` the derivatives by the gears, given those by the result of `yields`.

        `fleets` and `in_kg` are as for `yields`.
        """
        total.catchability[fleets] += by_yields * self._amount_of_one_fish(in_kg)
        total.weight += (in_kg * self.catchability[fleets] * by_yields).reshape(-1, *self.weight.shape).sum(axis=0)


class GearLaws:
    """Evaluates a formulation's laws of catchability and of weight, on this rank's number of `levels`.

    `numbers` has each gear's row in a Gears by its dotted name. The first rows, which `fleets` has by name, are what
    the fleets land. `mortality_rows` has each fleet's row of fishing mortality, which is another if it discards fish.
    """

    def __init__(self, formulation: Formulation, levels: int) -> None:
        self.fleets = {name: number for number, name in enumerate(formulation.catchability)}
        parts = {name: parts_of_catch(name, rate, formulation.law) for name, rate in formulation.catchability.items()}
        by_path = {f"fleets.{name}": rates.pop(LANDED) for name, rates in parts.items()} | dict(formulation.indices)
        by_path |= {f"fleets.{name}.{part}": rate for name, rates in parts.items() for part, rate in rates.items()}
        self.numbers = {path: number for number, path in enumerate(by_path)}
        self.mortality_rows = np.array([self.row(name, DEAD) for name in self.fleets], int)
        self.has_discards = any(parts.values())
        laws: dict[Any, Any] = dict(enumerate(by_path.values()))
        self._laws = Program(formulation.equation.space, laws | {"weight": formulation.weight})
        self.inputs = self._laws.inputs
        self._levels = levels
        self._of_values = remembering(self._laws, self._gears)
        self._latest: tuple[Values | None, Any] = None, None

    def row(self, fleet: str, part: str) -> int | None:
        """Return the row in a Gears of a `part` of a fleet's catch, or None for the discards of a fleet without any.

        The part is LANDED, DISCARDED or DEAD. For a fleet without discards, DEAD has the row of LANDED.
        """
        return self.numbers.get(f"fleets.{fleet}.{part}", None if part == DISCARDED else self.fleets[fleet])

    def at(self, values: Values) -> Gears:
        """Return the gears for some values of the symbols. Periods with the same inputs get the same object."""
        if self._latest[0] is not values:
            self._latest = values, self._of_values(values)
        return self._latest[1]

    def _gears(self, by_law: dict[Any, Any]) -> Gears:
        """Return the laws' values, which are by row number and "weight", as Gears of the smallest shape that fits.

        "weight" is removed from `by_law`.
        """
        return self._stacked(by_law, np.broadcast_shapes((self._levels, 1), *map(np.shape, by_law.values())))

    def _stacked(self, by_law: dict[Any, Any], shape: tuple[int, ...]) -> Gears:
        """Return the values or changes of some laws as Gears of a `shape` (level, node or 1), with zeros elsewhere.

        `by_law` has them by row number, and by "weight", which is removed from it.
        """
        gears = Gears(np.zeros((len(self.numbers), *shape)), np.zeros(shape) + by_law.pop("weight", 0.0))
        for number, catchability in by_law.items():
            gears.catchability[number] = catchability
        return gears

    def depend_on(self, names: Collection[str]) -> bool:
        """Return whether any gear or the weight depends on one of these symbols."""
        return not self.inputs.isdisjoint(names)

    def linearised(self, values: Values) -> Linear[Gears | None]:
        """Return the function from changes of symbols to the change of the gears, or to None if they do not change."""
        laws = self._laws.linearised(values)
        shape = self.at(values).weight.shape
        return lambda changes: self._stacked(by_law, shape) if (by_law := laws(changes)) else None

    def pull_back(self, values: Values, weights: Gears, wanted: Collection[str]) -> dict[str, Any]:
        """Return the derivatives by the wanted symbols, given the `weights`, which are those by the gears."""
        by_laws: dict[Any, Array] = dict(enumerate(weights.catchability))
        return self._laws.pull_back(values, by_laws | {"weight": weights.weight}, wanted)


class BinnedYields:
    """Sums the catch of a unit of effort into bins of length.

    An *exposure* is the density's integral over the time of fishing. An *own* node is one that this rank owns, and does
    not merely overlap. Catches are per unit of area, and cover only this rank's levels.
    """

    def __init__(self, yields: Array, bins: Array, own: Any, in_bins: Array | None = None) -> None:
        """`yields` (level, node or 1) is from Gears, and `bins` (bin, level) integrates over each bin's lengths.

        `own` is the index that picks a rank's own nodes from a field. Any `in_bins` (own node, bin) is a further
        factor, with which `summed` cannot be used.
        """
        self._bins = bins
        self._own = own
        self._in_bins = in_bins
        is_alike = yields.shape[1] == 1
        self._by_level = yields * bins.T if is_alike else bins.T  # (level, bin)
        self._by_node = None if is_alike else yields[own]
        self._shape = yields.shape

    def of(self, exposure: Array) -> Array:
        """Return the catch (..., own node, bin) of a unit of effort from an exposure (..., level, node)."""
        exposed = exposure[self._own] if self._by_node is None else self._by_node * exposure[self._own]
        return self._weighted(exposed.swapaxes(-1, -2) @ self._by_level)

    def _weighted(self, amounts: Array) -> Array:
        """Return `amounts` (..., own node, bin) times any further factor of each node in each bin."""
        return amounts if self._in_bins is None else self._in_bins * amounts

    def summed(self, exposure: Array, weights: Array) -> Array:
        """Return the weighted sums (..., zone, bin) over this rank's own nodes of what `of` gives for an exposure.

        The exposure is (..., level, node), and `weights` is (zone, own node), with a row for each sum. With fewer zones
        than bins this is quicker than summing the result of `of`.
        """
        exposed = exposure[self._own] if self._by_node is None else self._by_node * exposure[self._own]
        by_zone = (exposed.reshape(-1, exposed.shape[-1]) @ weights.T).reshape(*exposed.shape[:-1], -1)
        return by_zone.swapaxes(-1, -2) @ self._by_level

    def pull_back(self, by_amounts: Array, by_exposure: Array) -> None:
        """Add to `by_exposure` (level, node) the derivatives that follow from those by the catch (own node, bin)."""
        by_exposed = np.dot(self._by_level, self._weighted(by_amounts).T)
        by_exposure[self._own] += by_exposed if self._by_node is None else self._by_node * by_exposed

    def by_yields(self, by_amounts: Array, exposure: Array) -> Array:
        """Return the derivatives by the yields, given those by the catch (own node, bin) from this exposure.

        They have the shape (level, node or 1) of the yields, and `exposure` is (level, node).
        """
        by_amounts = self._weighted(by_amounts)
        if self._by_node is None:
            return (np.dot(exposure[self._own], by_amounts) * self._bins.T).sum(axis=1, keepdims=True)
        by_yields = np.zeros(self._shape)
        by_yields[self._own] = np.dot(self._bins.T, by_amounts.T) * exposure[self._own]
        return by_yields


def over_levels(gear: Array, field: Array) -> Array:
    """Return the sum over levels (..., fleet, node) of gear (fleet, level, node or 1) times a field.

    The field is (..., level, node), and only this rank's levels are summed.
    """
    return gear[..., 0] @ field if gear.shape[-1] == 1 else np.einsum("fln,...ln->...fn", gear, field)


def over_fleets(gear: Array, efforts: Array) -> Array:
    """Return the sum (..., level, node) of gear (fleet, level, node or 1) times efforts (..., fleet, node)."""
    return gear[..., 0].T @ efforts if gear.shape[-1] == 1 else np.einsum("fln,...fn->...ln", gear, efforts)


def products_as_gear(efforts: Array, field: Array, like: Array) -> Array:
    """Return the products of efforts (fleet, node) and a field (level, node), summed to the shape of `like`.

    That shape is (fleet, level, node or 1). So they are summed over the nodes if its last axis has length 1.
    """
    return (efforts @ field.T)[..., None] if like.shape[-1] == 1 else efforts[:, None] * field
