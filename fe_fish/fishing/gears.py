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


@dataclass(eq=False)
class Gears:
    """The laws' values in a month. Their changes, and the derivatives by them, are held in a Gears too."""

    catchability: Array  # (fleet or index, level, node or 1): times selectivity
    weight: Array  # (level, node or 1): kg of one fish

    def zeros(self) -> "Gears":
        return Gears(np.zeros(self.catchability.shape), np.zeros(self.weight.shape))

    def __iadd__(self, other: "Gears") -> Self:
        self.catchability += other.catchability
        self.weight += other.weight
        return self

    def yields(self, fleets: Any, in_kg: Any) -> Array:
        """What a unit of effort takes of one fish, in kg or in fish. `fleets` is a number, or an array of them."""
        return self.catchability[fleets] * self._each(in_kg)

    def _each(self, in_kg: Any) -> Any:
        return np.where(in_kg, self.weight, 1.0) if np.ndim(in_kg) else self.weight if in_kg else 1.0

    def yields_change(self, fleets: Any, in_kg: Any, change: "Gears") -> Array:
        """The change of `yields` to first order."""
        return change.catchability[fleets] * self._each(in_kg) + in_kg * self.catchability[fleets] * change.weight

    def pull_back_yields(self, fleets: Any, in_kg: Any, by_yields: Array, total: "Gears") -> None:
        """Add to `total` the derivatives by the gears that come through `yields`."""
        total.catchability[fleets] += by_yields * self._each(in_kg)
        total.weight += (in_kg * self.catchability[fleets] * by_yields).reshape(-1, *self.weight.shape).sum(axis=0)


class GearLaws:
    """The laws of a formulation's `fleets` and of its fish's weight, on so many levels."""

    def __init__(self, formulation: Formulation, levels: int) -> None:
        self.fleets = {name: number for number, name in enumerate(formulation.catchability)}
        by_path = {f"fleets.{name}": law for name, law in formulation.catchability.items()} | dict(formulation.indices)
        self.numbers = {path: number for number, path in enumerate(by_path)}  # of the fleets, and then the indices
        laws: dict[Any, Any] = dict(enumerate(by_path.values()))
        self._laws = Program(formulation.equation.space, laws | {"weight": formulation.law["weight"]})
        self.inputs = self._laws.inputs
        self._levels = levels
        self._of_values = remembering(self._laws, self._gears)
        self._latest: tuple[Values | None, Any] = None, None

    def at(self, values: Values) -> Gears:
        """The gears of a month. Months with the same inputs get the same object."""
        if self._latest[0] is not values:
            self._latest = values, self._of_values(values)
        return self._latest[1]

    def _gears(self, found: dict[Any, Any]) -> Gears:
        return self._stacked(found, np.broadcast_shapes((self._levels, 1), *map(np.shape, found.values())))

    def _stacked(self, found: dict[Any, Any], shape: tuple[int, ...]) -> Gears:
        gears = Gears(np.zeros((len(self.numbers), *shape)), np.zeros(shape) + found.pop("weight", 0.0))
        for number, catchability in found.items():
            gears.catchability[number] = catchability
        return gears

    def depend_on(self, names: Collection[str]) -> bool:
        return not self.inputs.isdisjoint(names)

    def linearised(self, values: Values) -> Linear[Gears | None]:
        """The map from changes of symbols to that of the gears, which is None if they do not change."""
        laws = self._laws.linearised(values)
        shape = self.at(values).weight.shape
        return lambda changes: self._stacked(found, shape) if (found := laws(changes)) else None

    def pull_back(self, values: Values, weights: Gears, wanted: Collection[str]) -> dict[str, Any]:
        """From the derivatives by the gears to those by the wanted symbols."""
        by_laws: dict[Any, Array] = dict(enumerate(weights.catchability))
        return self._laws.pull_back(values, by_laws | {"weight": weights.weight}, wanted)


class BinnedYields:
    """What a unit of effort takes in some `bins` (bin, level) of length, given its `yields` (level, node or 1)."""

    def __init__(self, yields: Array, bins: Array, own: Any) -> None:
        """`own` picks a rank's own nodes from a field."""
        self._bins = bins
        self._own = own
        is_alike = yields.shape[1] == 1
        self._by_level = yields * bins.T if is_alike else bins.T  # (level, bin)
        self._by_node = None if is_alike else yields[own]
        self._shape = yields.shape

    def of(self, exposure: Array) -> Array:
        """The amounts (..., own node, bin) that it takes of an exposure (..., level, node)."""
        exposed = exposure[self._own] if self._by_node is None else self._by_node * exposure[self._own]
        return exposed.swapaxes(-1, -2) @ self._by_level

    def pull_back(self, by_amounts: Array, by_exposure: Array) -> None:
        """Add the transpose of `of` to `by_exposure`."""
        found = np.dot(self._by_level, by_amounts.T)
        by_exposure[self._own] += found if self._by_node is None else self._by_node * found

    def by_yields(self, by_amounts: Array, exposure: Array) -> Array:
        """The derivatives by the yields, given those by what `of` gave for this exposure."""
        if self._by_node is None:
            return (np.dot(exposure[self._own], by_amounts) * self._bins.T).sum(axis=1, keepdims=True)
        found = np.zeros(self._shape)
        found[self._own] = np.dot(self._bins.T, by_amounts.T) * exposure[self._own]
        return found


def over_levels(gear: Array, field: Array) -> Array:
    """The sum over levels (..., fleet, node) of gear (fleet, level, node or 1) times a field (..., level, node)."""
    return gear[..., 0] @ field if gear.shape[-1] == 1 else np.einsum("fln,...ln->...fn", gear, field)


def over_fleets(gear: Array, efforts: Array) -> Array:
    """The sum over fleets (..., level, node) of gear (fleet, level, node or 1) times efforts (..., fleet, node)."""
    return gear[..., 0].T @ efforts if gear.shape[-1] == 1 else np.einsum("fln,...fn->...ln", gear, efforts)


def as_gear(efforts: Array, field: Array, like: Array) -> Array:
    """The products of efforts (fleet, node) and a field (level, node), summed to the shape of a gear `like` this."""
    return (efforts @ field.T)[..., None] if like.shape[-1] == 1 else efforts[:, None] * field
