"""Fields month by month. One rank reads the files, and every rank keeps what it needs of the last year's."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Protocol

from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.io.grid_files import keeping_files_open
from fe_fish.parallel import on_root


class Readable(Protocol):
    """A field that has been told where it is wanted."""

    def key(self, month: Month) -> Hashable:
        """Equal for months that have the same values."""

    def read(self, month: Month) -> Array:
        """The month's values (row, place)."""


class MonthlyFields:
    """Some `fields`, which only rank 0 has, in some `months`. `select` takes a rank's share of what one reads."""

    def __init__(
        self, comm: MPI.Comm, fields: Mapping[str, Readable], months: Sequence[Month], select: Callable[[Array], Array]
    ) -> None:
        self._comm = comm
        self._fields = fields
        self._select = select
        self.keys = on_root(comm, lambda: {month: self._key(month) for month in months})  # equal for equal months
        self._first = {key: month for month, key in reversed(self.keys.items())}
        self._of_key = lru_cache(maxsize=12)(self._read)
        for key in reversed(self._first):  # a bad record is better found now than hours into the run
            self._of_key(key)

    def at(self, month: Month) -> dict[str, Array]:
        """Each field's values in a month, by name."""
        return self._of_key(self.keys[month])

    def _key(self, month: Month) -> Hashable:
        return tuple(field.key(month) for field in self._fields.values())

    def _read(self, key: Hashable) -> dict[str, Array]:
        @keeping_files_open()
        def read() -> dict[str, Array]:
            return {name: field.read(self._first[key]) for name, field in self._fields.items()}

        return {name: self._select(values) for name, values in on_root(self._comm, read).items()}
