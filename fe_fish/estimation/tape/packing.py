"""Named numbers and lists of numbers, packed into one vector."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from fe_fish.arrays import Array


class Packing:
    """The positions of some named numbers and lists within one vector. Iterating over it gives the names."""

    def __init__(self, lengths: Mapping[str, int | None]) -> None:
        """`lengths` has, in the vector's order, the length of each list and None for each single number."""
        self._lengths = lengths
        self.places: dict[str, Any] = {}  # each name's index in the vector, or its slice if it is a list
        self.size = 0
        for name, length in lengths.items():
            self.places[name] = self.size if length is None else slice(self.size, self.size + length)
            self.size += 1 if length is None else length

    def __iter__(self) -> Iterator[str]:
        return iter(self.places)

    def __len__(self) -> int:
        """Return the number of names. The length of the vector is `size`."""
        return len(self.places)

    def __contains__(self, name: object) -> bool:
        return name in self.places

    def with_list(self, name: str, length: int) -> "Packing":
        """Return a new packing that has one more list, of this name and length, at its end."""
        return Packing({**self._lengths, name: length})

    def without(self, names: Collection[str]) -> "Packing":
        """Return a new packing that lacks these names."""
        return Packing({name: length for name, length in self._lengths.items() if name not in names})

    def unpack(self, vector: Array) -> dict[str, Any]:
        """Split a vector into its values by name: floats for single numbers, and arrays for lists.

        The arrays are views of the vector.
        """
        return {
            name: vector[place] if isinstance(place, slice) else float(vector[place])
            for name, place in self.places.items()
        }

    def pack(self, values: Mapping[str, Any]) -> Array:
        """Return the vector of these values. Missing names get zeros, and names outside the packing are ignored."""
        vector = np.zeros(self.size)
        for name in self.places.keys() & values.keys():
            vector[self.places[name]] = values[name]
        return vector

    def directions(self, changes: Array) -> list[dict[str, Any]]:
        """Unpack each row of `changes` (direction, entry of the vector), leaving out names whose change is zero."""
        return [{name: change for name, change in self.unpack(row).items() if np.any(change)} for row in changes]
