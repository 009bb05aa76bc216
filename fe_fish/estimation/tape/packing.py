"""Named numbers and lists of numbers, packed into one vector."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fe_fish.arrays import Array


class Packing:
    """Iterating gives the names. `lengths` has that of each list, and None for a single number."""

    def __init__(self, lengths: Mapping[str, int | None]) -> None:
        self._lengths = lengths
        self.places: dict[str, Any] = {}  # in the vector: an index or a slice
        self.size = 0
        for name, length in lengths.items():
            self.places[name] = self.size if length is None else slice(self.size, self.size + length)
            self.size += 1 if length is None else length

    def __iter__(self) -> Iterator[str]:
        return iter(self.places)

    def __len__(self) -> int:
        return len(self.places)

    def __contains__(self, name: object) -> bool:
        return name in self.places

    def with_list(self, name: str, length: int) -> "Packing":
        """The same packing with one more list at its end."""
        return Packing({**self._lengths, name: length})

    def unpack(self, vector: Array) -> dict[str, Any]:
        """The values by name."""
        return {name: vector[at] if isinstance(at, slice) else float(vector[at]) for name, at in self.places.items()}

    def pack(self, values: Mapping[str, Any]) -> Array:
        """The vector, with zero for each name that is not among the values."""
        vector = np.zeros(self.size)
        for name in self.places.keys() & values.keys():
            vector[self.places[name]] = values[name]
        return vector

    def directions(self, changes: Array) -> list[dict[str, Any]]:
        """Changes (direction, place in the vector) by name, without those that are zero."""
        return [{name: each for name, each in self.unpack(row).items() if np.any(each)} for row in changes]
