"""Fields month by month. One rank reads the files, and every rank keeps the values at its own places."""

import pickle
import tempfile
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import IO, Protocol

import numpy as np
from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.case.months import Month, single_months
from fe_fish.io.grids.files import keeping_files_open
from fe_fish.io.output.folder import writing
from fe_fish.parallel import on_root, together

_IN_MEMORY = 50e6  # bytes on each rank, beyond the twelve months that were last used


class Readable(Protocol):
    """A forcing field whose points have been set, so that it can be read month by month."""

    def key(self, month: Month) -> Hashable:
        """Return a key that is equal for months with the same values."""

    def read(self, month: Month) -> Array:
        """Return the month's values (row, place)."""


class MonthlyFields:
    """The values of several fields in each month of a run, cut to this rank's part of the domain."""

    def __init__(
        self,
        comm: MPI.Comm,
        fields: Mapping[str, Readable],
        periods: Sequence[Month],
        select: Callable[[Array], Array],
        revisits: bool = False,
        calendar: str = "standard",
    ) -> None:
        """Read and check every distinct month of some periods, on all ranks. Only rank 0 needs the `fields`.

        `select` cuts this rank's part out of an array that a field returns. If there are over twelve distinct months,
        only 50 MB of them are held in memory on each rank. The rest are read again when they are needed, or with
        `revisits` are kept in a temporary file. The `calendar` gives the months their weights in a period's mean.
        """
        self._comm = comm
        self._fields = fields
        self._select = select
        self._calendar = calendar
        self._keys = on_root(comm, lambda: {month: self._month_key(month) for month in single_months(periods)})
        self._first_month_of_key = {key: month for month, key in reversed(self._keys.items())}
        self._held: dict[Hashable, dict[str, Array]] = {}
        self._offsets: dict[Hashable, int] = {}  # in the temporary file
        self._file: IO[bytes] | None = None
        self._cached_fetch = lru_cache(maxsize=12)(self._fetch)
        self._cached_mean = lru_cache(maxsize=12)(self._mean)
        size = 0
        for key in reversed(self._first_month_of_key):  # a bad record is better found now than hours into the run
            shares = self._read(key)
            size += comm.allreduce(sum(share.nbytes for share in shares.values()), MPI.MAX)
            if size <= _IN_MEMORY or len(self._first_month_of_key) <= 12:
                self._held[key] = shares
            elif revisits:
                self._spill(key, shares)

    def key(self, period: Month) -> tuple[Hashable, ...]:
        """Return a key that is equal for periods whose months have the same values."""
        return tuple(self._keys[month] for month in period.each_month())

    def at(self, period: Month) -> dict[str, Array]:
        """Return this rank's part of each field, by name, as its mean over one of the run's periods or months.

        The arrays are cached, and must not be changed. All ranks must call it.
        """
        if len(keys := self.key(period)) == 1:
            return self._cached_fetch(keys[0])
        return self._cached_mean(keys, tuple(month.seconds(self._calendar) for month in period.each_month()))

    def _mean(self, keys: tuple[Hashable, ...], seconds: tuple[float, ...]) -> dict[str, Array]:
        """Return this rank's part of each field's mean over the months that have these keys and these lengths."""
        months = [self._cached_fetch(key) for key in keys]
        if len(set(keys)) == 1:
            return months[0]
        return {name: np.average([month[name] for month in months], 0, seconds) for name in months[0]}

    def _month_key(self, month: Month) -> Hashable:
        """Return a key that is equal for months in which every field has the same values."""
        return tuple(field.key(month) for field in self._fields.values())

    def _spill(self, key: Hashable, shares: dict[str, Array]) -> None:
        """Append `shares`, this rank's part of each field in the months with this key, to its temporary file.

        All ranks must call it.
        """
        with together(self._comm), writing(Path(tempfile.gettempdir())):
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115 - it lasts as long as this object
            self._offsets[key] = self._file.tell()
            pickle.dump(shares, self._file)
            self._file.flush()

    def _fetch(self, key: Hashable) -> dict[str, Array]:
        """Return this rank's part of each field for a month's key: from memory, the temporary file or the source.

        The arrays are shared, and must not be changed. All ranks must call it.
        """
        if key in self._held:
            return self._held[key]
        if self._file is None:
            return self._read(key)
        self._file.seek(self._offsets[key])
        return pickle.load(self._file)

    def _read(self, key: Hashable) -> dict[str, Array]:
        """Read the fields for a month's key on rank 0, and return this rank's part of each. All ranks must call it."""

        @keeping_files_open()
        def read() -> dict[str, Array]:
            """Return each field's values at all places, in the first month that has this key."""
            return {name: field.read(self._first_month_of_key[key]) for name, field in self._fields.items()}

        return {name: self._select(values) for name, values in on_root(self._comm, read).items()}
