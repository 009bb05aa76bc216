"""Fields month by month. One rank reads the files, and every rank keeps its share."""

import pickle
import tempfile
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import IO, Protocol

from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.io.grids.files import keeping_files_open
from fe_fish.io.output.folder import writing
from fe_fish.parallel import on_root, together

_IN_MEMORY = 50e6  # bytes on each rank, beyond the twelve months that were last used


class Readable(Protocol):
    """A field that has been told where it is wanted."""

    def key(self, month: Month) -> Hashable:
        """Equal for months that have the same values."""

    def read(self, month: Month) -> Array:
        """The month's values (row, place)."""


class MonthlyFields:
    """Some `fields`, which only rank 0 has, in some `months`. `select` takes a rank's share of what one reads.

    With `revisits` each month is read just once, and those that do not fit in memory wait in a temporary file.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        fields: Mapping[str, Readable],
        months: Sequence[Month],
        select: Callable[[Array], Array],
        revisits: bool = False,
    ) -> None:
        self._comm = comm
        self._fields = fields
        self._select = select
        self.keys = on_root(comm, lambda: {month: self._key(month) for month in months})  # equal for equal months
        self._first = {key: month for month, key in reversed(self.keys.items())}
        self._held: dict[Hashable, dict[str, Array]] = {}
        self._offsets: dict[Hashable, int] = {}  # in the temporary file
        self._file: IO[bytes] | None = None
        self._of_key = lru_cache(maxsize=12)(self._fetch)
        size = 0
        for key in reversed(self._first):  # a bad record is better found now than hours into the run
            shares = self._read(key)
            size += comm.allreduce(sum(share.nbytes for share in shares.values()), MPI.MAX)
            if size <= _IN_MEMORY or len(self._first) <= 12:
                self._held[key] = shares
            elif revisits:
                self._spill(key, shares)

    def at(self, month: Month) -> dict[str, Array]:
        """Each field's values in a month, by name."""
        return self._of_key(self.keys[month])

    def _key(self, month: Month) -> Hashable:
        return tuple(field.key(month) for field in self._fields.values())

    def _spill(self, key: Hashable, shares: dict[str, Array]) -> None:
        with together(self._comm), writing(Path(tempfile.gettempdir())):
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115 - it lasts as long as this object
            self._offsets[key] = self._file.tell()
            pickle.dump(shares, self._file)
            self._file.flush()

    def _fetch(self, key: Hashable) -> dict[str, Array]:
        if key in self._held:
            return self._held[key]
        if self._file is None:
            return self._read(key)
        self._file.seek(self._offsets[key])
        return pickle.load(self._file)

    def _read(self, key: Hashable) -> dict[str, Array]:
        @keeping_files_open()
        def read() -> dict[str, Array]:
            return {name: field.read(self._first[key]) for name, field in self._fields.items()}

        return {name: self._select(values) for name, values in on_root(self._comm, read).items()}
