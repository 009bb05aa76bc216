"""Which records of a gridded variable make up each month."""

import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.errors import InputError, warn
from fe_fish.io.grids.axes import bounds_variable
from fe_fish.io.grids.files import attribute, numbers
from fe_fish.io.tables import parsing

type Records = tuple[tuple[int, float], ...]  # the index and the weight of each record that makes up a month

_TIME_NAME = re.compile(r".*time.*|.*date.*|months?.*|mon|t|years?|seasons?|quarter|day(ofyear)?", re.IGNORECASE)
_WRITTEN_DATE = r"^((?:1[6-9]|2\d)\d\d)[-/]?(\d\d|(?<=[-/])\d)(?:[-/]?(\d\d?))?(?:$|[T ])"
_MONTH_INITIALS = "JFMAMJJASOND"
_COVERAGE = ("time_coverage_start", "time_coverage_end"), ("start_date", "stop_date"), ("start_time", "stop_time")


@dataclass(frozen=True)
class RecordTimes:
    """The start and the end of each record of a file, in months since the start of year 0.

    A record that has only a time stamp starts and ends at that time. `dimension` is the one along which the records
    lie, or None for a file that is one record.
    """

    dimension: Hashable | None
    starts: Array
    ends: Array
    is_climatology: bool = False  # according to the file's attributes
    has_years: bool = True

    def shares(self, first_record: int = 0) -> list[tuple[int, int, float]]:
        """Return (month, record, weight) for each pair of a record and a month that it overlaps.

        Months count from January of year 0, and records from `first_record`. The weight is the fraction of the month
        that the record covers, or 1 for a time stamp.
        """
        overlaps = []
        for record, (start, end) in enumerate(zip(self.starts + 1e-9, self.ends - 1e-9, strict=True), first_record):
            months = range(int(np.floor(start)), int(np.ceil(end))) if end > start else ()
            if months:
                overlaps += [(month, record, min(end, month + 1) - max(start, month)) for month in months]
            else:
                overlaps.append((int(start), record, 1.0))
        return overlaps


@dataclass(frozen=True)
class TimeAxis:
    """The records that make up each month of a gridded variable.

    The keys of `months` are the numbers 1 to 12 if the year `repeats`, as in a climatology, and otherwise Months.
    """

    dimension: Hashable | None
    months: dict[Any, Records]
    repeats: bool = True
    meant_for: Sequence[Month] = ()  # the months that a file's only record is dated in; other months get a warning

    def records(self, month: Month) -> Records:
        """Return the index and the weight of each record that makes up a month, or refuse a month that has none.

        The weights add up to 1. A file's only record serves every month, with a warning if it is dated in another.
        """
        key = month.number if self.repeats else month
        if self.meant_for and month not in self.meant_for:
            warn(f"the file's only record is of {self.meant_for[0]}, and is used for other months too.")
        if key in self.months:
            return self.months[key]
        if self.repeats:
            raise InputError(f"the climatology has months {sorted(self.months)}, but the run needs {month}")
        raise InputError(
            f"the file runs from {min(self.months)} to {max(self.months)} and has no record for {month}; "
            "change time.start or time.months, or add climatology = true to repeat its mean year"
        )


def time_axis(files: Sequence[RecordTimes | None], climatology: bool | None) -> TimeAxis:
    """Return the records of each month, given the record times of each file of a series, or None for an undated file.

    Records are numbered on through the files, and a single record serves every month. `climatology` says whether the
    mean year repeats; with None the files' attributes decide. A record's weight is in proportion to the part of the
    month that it covers, and each month's weights add up to 1. Raises InputError if `climatology` is false for records
    without years.
    """
    dated = [times for times in files if times is not None]
    if sum(len(times.starts) for times in dated) < 2:
        spans = dated[0].shares() if dated and dated[0].ends[0] > dated[0].starts[0] else []
        months = [Month(0, 1) + month for month, _, _ in spans] if len(spans) < 11 and not climatology else []
        dimension = dated[0].dimension if dated else None
        only_record = ((0, 1.0),)
        return TimeAxis(dimension, dict.fromkeys(range(1, 13), only_record), repeats=True, meant_for=months)
    if climatology is False and not all(times.has_years for times in dated):
        raise InputError("climatology is false, but the file's records have no years; remove this key")
    repeats = all(times.is_climatology for times in dated) if climatology is None else climatology
    # A record that several files hold, such as the day on which one ends and the next starts, counts once.
    spans_of_all = [tuple(span) for times in dated for span in np.c_[times.starts, times.ends].round(4).tolist()]
    copies = Counter(spans_of_all)
    grouped = defaultdict(list)
    first = 0
    for times in dated:
        for index, record, share in times.shares(first):
            month = Month(0, 1) + index
            grouped[month.number if repeats else month].append((record, share / copies[spans_of_all[record]]))
        first += len(times.starts)
    totals = {key: sum(share for _, share in group) for key, group in grouped.items()}
    months_of = {key: tuple((record, share / totals[key]) for record, share in group) for key, group in grouped.items()}
    return TimeAxis(dated[0].dimension, months_of, repeats)


def record_times(dataset: xr.Dataset, dimensions: Sequence[Hashable], climatology: bool | None) -> RecordTimes | None:
    """Return the times of a file's records, or None if it is undated.

    The records lie along whichever of `dimensions` is time; if none is, the file is one record. With `climatology`
    true, an axis without dates may be read as the months of the year. Raises InputError for a time axis that is empty
    or whose dates cannot be read.
    """
    for name in sorted(dimensions, key=lambda name: dataset.sizes[name] == 1):
        along = [dataset[other] for other, variable in dataset.variables.items() if variable.dims == (name,)]
        along.sort(key=lambda other: other.name != name)
        is_time = _TIME_NAME.fullmatch(str(name)) or any(attribute(other, "axis") == "T" for other in along)
        if dataset.sizes[name] == 0:
            raise InputError(f"the axis '{name}' has no records")
        if times := _times_from_units(dataset, along, name) or _times_from_written_dates(along, name, bool(is_time)):
            return times
        if is_time and dataset.sizes[name] > 1:
            return _climatology_times(dataset, name, climatology)
    scalars = [dataset[name] for name, variable in dataset.variables.items() if variable.ndim == 0]
    unused = [dataset[name] for name, size in dataset.sizes.items() if size == 1 and name in dataset.variables]
    lone = sorted([*scalars, *unused], key=lambda other: other.name != "time")
    return _times_from_units(dataset, lone, None) or _times_from_attributes(dataset)


def _times_from_units(
    dataset: xr.Dataset, candidates: list[xr.DataArray], dimension: Hashable | None
) -> RecordTimes | None:
    """Return record times from the first of `candidates` with CF units such as "days since 2000-01-01", or None.

    The coordinate's bounds are used if it has any. `dimension` is the one along which the records lie.
    """
    time = next((other for other in candidates if " since " in attribute(other, "units").lower()), None)
    if time is None:
        return None
    stamps = _decode_months(time, time).ravel()
    is_labelled = "climatology" in time.attrs or "modulo" in time.attrs
    is_climatology = is_labelled or (np.ptp(stamps) < 12 and stamps.max() < 24)  # or dated in year 0 or 1
    if attribute(time, "climatology") in dataset.variables:
        spans = _decode_months(dataset[attribute(time, "climatology")], time).reshape(-1, 2)
        lengths = np.round(spans[:, 1] - spans[:, 0], 6) % 12  # the bounds run from the first year to the last
        if ((stamps - spans[:, 0]) % 12 <= lengths).all() and lengths.all():
            return RecordTimes(dimension, spans[:, 0], spans[:, 0] + lengths, is_climatology=True)
    elif (bounds := bounds_variable(dataset, time)) is not None:
        spans = np.sort(_decode_months(bounds, time).reshape(-1, 2), axis=1)
        return RecordTimes(dimension, spans[:, 0], spans[:, 1], is_climatology)
    elif attribute(time, "bounds") and np.allclose(stamps, np.round(stamps), atol=1e-3, rtol=0):
        warn(
            f"the file lacks '{attribute(time, 'bounds')}', which it names as the bounds of its times. Each record is "
            "taken for the month that starts on its date; if it is of the month that ends then, restore the bounds."
        )
    if is_climatology and len(stamps) == 4 and np.allclose(np.diff(np.sort(stamps % 12)), 3, atol=0.2):
        is_centred = (abs(stamps % 1 - 0.5) < 0.2).all()
        if is_centred:  # seasons without their bounds
            return RecordTimes(dimension, np.floor(stamps) - 1, np.floor(stamps) + 2, is_climatology=True)
    return RecordTimes(dimension, stamps, stamps, is_climatology)


def _times_from_written_dates(along: list[xr.DataArray], dimension: Hashable, is_time: bool) -> RecordTimes | None:
    """Return record times from dates written as 20000131, 200001 or "2000-01-31", or from years, or else None.

    `along` holds the variables along `dimension`. Years may have fractions, or come with a variable of months. Unless
    the dimension `is_time` by its name or attributes, dates are looked for only in its axis.
    """
    named = {str(other.name).lower(): other for other in along if other.dtype.kind in "iuf"}
    if "year" in named and numbers(named["year"]).min() > 1000:
        years = numbers(named["year"])
        if "month" in named:
            starts = 12 * years + numbers(named["month"]) - 1
            return RecordTimes(dimension, starts, starts + 1)
        has_fractions = (years % 1).any()
        if has_fractions or len(set(years)) == len(years):
            length = 0 if has_fractions else 12
            starts = np.round(12 * years, 2)  # so that 2000.083 is February, as in single precision
            return RecordTimes(dimension, starts, starts + length)
    for other in along:
        if other.dtype.kind in "iuf":
            texts = [f"{value:.0f}" for value in np.floor(numbers(other))]
        else:
            texts = [
                value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in other.values
            ]
        dates = pd.Series(texts, dtype=object).str.extract(_WRITTEN_DATE)  # of any calendar, so 30 February is one
        year, month, day = dates.astype(float).to_numpy().T
        if (is_time or other.name == dimension) and ((month >= 1) & (month <= 12) & ~(day > 31)).all():
            stamps = 12 * year + month - 1 + (np.nan_to_num(day, nan=16) - 0.5).clip(0) / 31
            return RecordTimes(dimension, stamps, stamps)
    return None


def _climatology_times(dataset: xr.Dataset, name: Hashable, climatology: bool | None) -> RecordTimes:
    """Return the record times of a climatology, whose dimension `name` holds months, seasons or days of the year.

    With `climatology` true, any axis of twelve records is January to December. Any other axis is refused.
    """
    size = dataset.sizes[name]
    axis = dataset[name]
    title = str(name).lower()

    def in_any_year(starts: Array, ends: Array) -> RecordTimes:
        """Return record times without years, from their starts and ends in months since 1 January."""
        return RecordTimes(name, starts, ends, is_climatology=True, has_years=False)

    if axis.dtype.kind not in "iuf":
        texts = [(value.decode() if isinstance(value, bytes) else str(value)).upper() for value in axis.values]
        if all(len(text) > 1 and text in 2 * _MONTH_INITIALS for text in texts):  # such as DJF
            starts = np.array([(2 * _MONTH_INITIALS).index(text) for text in texts], float)
            return in_any_year(starts, starts + list(map(len, texts)))
        try:
            labels = np.array(parsing.ordinals(texts))
        except parsing.Unreadable:
            labels = np.zeros(0)
    else:
        labels = numbers(axis)
    if size == 12 and len(labels) and not np.isin(labels, range(1, 13)).all() and labels.max() < 1000:
        labels = np.arange(1, 13)
    if title == "dayofyear" and len(labels):
        stamps = np.searchsorted(np.cumsum([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30]), labels) + 0.5
        return in_any_year(stamps, stamps)
    if title == "quarter" and len(labels) and np.isin(labels, range(1, 5)).all():
        return in_any_year(3.0 * labels - 3, 3.0 * labels)
    is_monthly = title.startswith("mon") or (climatology and not title.startswith("season"))
    if is_monthly and len(labels) and np.isin(labels, range(1, 13)).all():
        return in_any_year(labels - 1.0, labels + 0.0)
    if climatology and size == 12:
        return in_any_year(np.arange(12.0), np.arange(12.0) + 1)
    cure = ", or add climatology = true if it holds January to December" if size == 12 else ""
    raise InputError(f"the dates of the axis '{name}' cannot be read; give it units like 'days since 2000-01-01'{cure}")


def _times_from_attributes(dataset: xr.Dataset) -> RecordTimes | None:
    """Return the time span that a file's global attributes give its one record, as in satellite products, or None.

    A span of three days or less counts as a time stamp at its middle. One of over two years that covers the same season
    in each is a climatology of that season.
    """
    for names in _COVERAGE:
        try:
            start, end = (pd.Timestamp(attribute(dataset, name).removesuffix(" UTC")) for name in names)
        except ValueError:
            continue
        if pd.isna(start) or pd.isna(end):
            continue
        if end - start > pd.Timedelta(days=3):  # an orbit that spills into the next month does not count there
            start = start.round("D")
            end = end.round("D")
        else:
            start = end = start + (end - start) / 2
        first, last = (_in_months(xr.DataArray([date.tz_localize(None)])) for date in (start, end))
        if last - first > 24 and 0 < (last - first) % 12 < 11:  # the same months of many years
            return RecordTimes(None, first, first + (last - first) % 12, is_climatology=True)
        return RecordTimes(None, first, last)
    return None


def _in_months(dates: xr.DataArray) -> Array:
    """Convert dates to months since the start of year 0, with fractions."""
    date = dates.dt
    days_gone = date.day - 1 + date.hour / 24 + date.minute / 1440
    return np.asarray(12 * date.year + date.month - 1 + days_gone / date.days_in_month, float)


def _decode_months(variable: xr.DataArray, time: xr.DataArray) -> Array:
    """Decode a time coordinate, or its bounds, to months since the start of year 0, in the shape of `variable`.

    Bounds without a unit or a calendar take those of the coordinate `time`. Raises InputError if a time is missing or
    cannot be decoded.
    """
    labelled = variable if " since " in attribute(variable, "units").lower() else time
    units = " ".join(attribute(labelled, "units").split())
    calendar = (attribute(variable, "calendar") or attribute(time, "calendar") or "standard").lower()
    if np.isnan(numbers(variable)).any():
        raise InputError(f"the axis '{variable.name}' has missing times")
    try:
        with warnings.catch_warnings(action="ignore"):  # of years with few digits, and of dates beyond NumPy's
            dates = xr.coders.CFDatetimeCoder().decode(_as_cf(variable.values.ravel(), units, calendar))
            return _in_months(xr.DataArray(dates.load())).reshape(variable.shape)
    except (ValueError, OverflowError):
        raise InputError(
            f"the times of '{variable.name}', in '{units}' and the calendar '{calendar}', cannot be read; "
            "give them units like 'days since 2000-01-01'"
        ) from None


def _as_cf(values: Array, units: str, calendar: str) -> xr.Variable:
    """Return times as a variable that xarray can decode, rewriting units and calendars that CF does not define.

    Steps of months or years become days of the 360-day calendar, the only one in which they are even. An origin in year
    0, which the standard calendar lacks, gets the proleptic Gregorian calendar.
    """
    step, origin = re.split(" since ", units, maxsplit=1, flags=re.IGNORECASE)
    step = step.lower()
    origin = re.sub(r"^\d+-\d+$", r"\g<0>-1", origin)
    calendar = {"360": "360_day", "365": "noleap"}.get(calendar, calendar)
    if step.startswith(("month", "year")):
        values = np.round(values * (360.0 if step.startswith("year") else 30.0), 1)
        step, origin, calendar = "days", re.sub(r"-31\b", "-30", origin), "360_day"
    elif re.match("0+-", origin) and calendar in ("standard", "gregorian"):
        calendar = "proleptic_gregorian"
    return xr.Variable("time", values, {"units": f"{step} since {origin}", "calendar": calendar})
