"""Tables that drive a fleet month by month: of its effort, or of its catch."""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.months import Month, single_months
from fe_fish.case.units import METRES_PER_DEGREE
from fe_fish.errors import InputError, blame, warn
from fe_fish.fishing.grounds import Grounds
from fe_fish.fishing.reader import reader_of
from fe_fish.io.tables.tally import GAPS, Tally

SQUARE_DEGREE = METRES_PER_DEGREE**2  # m^2; the model's effort is that of a mean month on this much sea


class MonthlyTable:
    """A fleet's table of catch or effort, with each row's amount spread evenly over the months of its period.

    A *zone* is the set of cells that a row refers to. Call `place` before `by_zone`. `tally` has the rows that are
    used, and `unit` is that of their amounts. A table without dates, or with `climatology`, repeats its mean year.
    """

    def __init__(self, settings: FishedSettings, fleet: str, key: str, months: Sequence[Month]) -> None:
        """Read the rows for some `months`. `key` is the fleet's key for the table: "catch", "effort" or "grounds".

        Rows without a value or outside the months are dropped. An InputError is raised if the table does not span the
        months, unless it repeats or has `zero_outside`.
        """
        self.entry = f"fleets.{fleet}.{key}"
        months = single_months(months)
        source = getattr(settings.fleets[fleet], key)
        with blame(self.entry):
            kind = "catch" if key == "catch" else "effort"
            rows = reader_of(settings).fishery(source, kind, fleet)
            assert rows is not None
            self.unit: str = rows.attrs["unit"]
            self._repeats = source.climatology or not rows.attrs["dated"]
            first, last = min(months), max(months)
            if not rows.attrs.get("is_idle"):
                ends = rows["first"].min(), (rows["first"] + rows["months"]).max() - 1
                first, last = (Month(0, 1) + int(index) for index in ends)
            if not (self._repeats or source.zero_outside) and not (first <= min(months) and max(months) <= last):
                raise InputError(
                    f"the table runs from {first} to {last}, but the run needs {min(months)} to {max(months)}; "
                    "change the period, or add zero_outside = true if there was no fishing then, or climatology = true "
                    "to repeat its mean year"
                )
        self._years = np.bincount(np.arange(first.index, last.index + 1) % 12, minlength=12).clip(1)
        self.tally = Tally(rows)
        covered = set[int]()
        for start, span in rows[["first", "months"]].drop_duplicates().itertuples(index=False):
            covered.update(range(start, start + span))
        gaps = {month for month in months if first <= month <= last and month.index not in covered}
        self._gaps = {GAPS: len(gaps)} if gaps and not (self._repeats or rows.attrs.get("is_idle")) else {}
        self.tally.drop_missing()
        if not self._repeats:
            rows = self.tally.rows
            needed = (rows["first"] + rows["months"] > min(months).index) & (rows["first"] <= max(months).index)
            self.tally.drop("outside_the_period", ~needed)

    def place(self, zone: Array, zones: sparse.csr_array, monthly: Array | None = None) -> None:
        """Store where the rows lie: `zone` has each row's number in the matrix `zones` (zone, cell).

        `monthly` has each row's amount in one month, if that is not an even share of its value.
        """
        rows = self.tally.rows
        self._zone = zone
        self.zones = zones
        self._first = rows["first"].to_numpy()
        self._months = rows["months"].to_numpy()
        self._order = np.argsort(self._first, kind="stable")
        self._sorted_first = self._first[self._order]
        self._longest = int(self._months.max(initial=0))
        self._monthly = rows["value"].to_numpy() / self._months if monthly is None else monthly

    def counts(self) -> dict[str, int]:
        """Return the number of rows used and left out for each reason, and of months that no row covers."""
        return self.tally.counts() | self._gaps

    def key(self, month: Month) -> Hashable:
        """Return a value that is equal for months that have the same amounts."""
        return month.number if self._repeats else month

    def by_zone(self, period: Month) -> Array:
        """Return the amount in each zone in a month, or in all months of a longer period."""
        first, *later = map(self._in_month, period.each_month())
        return sum(later, first)

    def _in_month(self, month: Month) -> Array:
        """Return a month's amount in each zone, which is zero where no row covers it.

        If the table repeats, it is the mean over the table's years for that calendar month.
        """
        if self._repeats:
            active = (month.index - self._first) % 12 < self._months
        else:
            low, high = self._sorted_first.searchsorted([month.index - self._longest, month.index], "right")
            begun = self._order[low:high]
            active = begun[month.index - self._first[begun] < self._months[begun]]
        total = np.bincount(self._zone[active], self._monthly[active], self.zones.shape[0])
        return total / (self._years[month.number - 1] if self._repeats else 1)


class TableEffort(MonthlyTable):
    """A table of effort, with each row spread evenly over the sea of its place. Call `on_grounds` before `read`.

    `is_intensity` says whether its values are intensities already, and not totals over a place and period.
    """

    def __init__(self, settings: FishedSettings, fleet: str, key: str, months: Sequence[Month]) -> None:
        """Read the rows for some `months`, as MonthlyTable does. `key` is the fleet's "effort" or "grounds"."""
        super().__init__(settings, fleet, key, months)
        self.is_intensity = getattr(settings.fleets[fleet], key).intensity
        self._calendar = settings.time.calendar

    def on_grounds(self, grounds: Grounds) -> None:
        """Find each row's cells among those of the `grounds`, and convert its effort to an intensity.

        Rows without sea are dropped. Unless the table has intensities, a warning gives their share if it exceeds 0.05%.
        """
        zone, zones = grounds.zones(self.tally.rows)
        self.tally.rows = self.tally.rows.assign(zone=zone)
        total = self.tally.rows["value"].sum()
        grounds.drop_rows_without_sea(self.tally, zones)
        rows = self.tally.rows
        if not self.is_intensity and rows["value"].sum() < (1 - 5e-4) * total:
            lost = 1 - rows["value"].sum() / total
            warn(f"{self.entry}: {lost:.1%} of its total is on land or outside the domain, and is not applied.")
        area = (zones @ grounds.areas)[rows["zone"]] / SQUARE_DEGREE
        intensity = rows["value"] if self.is_intensity else rows["value"] / area / rows["months"]
        self.place(rows["zone"].to_numpy(), zones, intensity.to_numpy())

    def _crowding(self, month: Month) -> float:
        """Return the factor by which a total effort is more intense in this month than in one of mean length."""
        return 1.0 if self.is_intensity else 1 / month.relative_length(self._calendar)

    def key(self, month: Month) -> Hashable:
        """Return a value that is equal for months with the same intensities. For totals, their lengths count too."""
        return super().key(month), self._crowding(month)

    def read(self, month: Month) -> Array:
        """Return a month's intensity of effort in each cell of the raster, with the shape (1, cell).

        For a table of totals, it is the effort per square degree of sea in a month of mean length.
        """
        return self._crowding(month) * (self.zones.T @ self.by_zone(month))[None]
