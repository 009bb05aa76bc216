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
from fe_fish.io.tables import spellings

type Records = tuple[tuple[int, float], ...]  # the index and the weight of each record that makes up a month

_TIME_NAME = re.compile(r".*time.*|.*date.*|months?.*|mon|t|years?|seasons?|quarter|day(ofyear)?", re.IGNORECASE)
_WRITTEN_DATE = r"^((?:1[6-9]|2\d)\d\d)[-/]?(\d\d|(?<=[-/])\d)(?:[-/]?(\d\d?))?(?:$|[T ])"
_INITIALS = "JFMAMJJASOND"
_COVERAGE = ("time_coverage_start", "time_coverage_end"), ("start_date", "stop_date"), ("start_time", "stop_time")


@dataclass(frozen=True)
class Periods:
    """When each record of a file holds, in months since the start of year 0. A mere stamp starts as it ends."""

    dimension: Hashable | None
    starts: Array
    ends: Array
    is_climatology: bool = False  # as its labels say
    has_years: bool = True

    def shares(self, first_record: int = 0) -> list[tuple[int, int, float]]:
        """The month, the record and its weight, for each month that a record touches."""
        found = []
        for record, (start, end) in enumerate(zip(self.starts + 1e-9, self.ends - 1e-9, strict=True), first_record):
            months = range(int(np.floor(start)), int(np.ceil(end))) if end > start else ()
            if months:
                found += [(month, record, min(end, month + 1) - max(start, month)) for month in months]
            else:
                found.append((int(start), record, 1.0))
        return found


@dataclass(frozen=True)
class TimeAxis:
    """The records of each month. A climatology is keyed by month number, a series by month."""

    dimension: Hashable | None
    months: dict[Any, Records]
    repeats: bool = True
    meant_for: Sequence[Month] = ()  # of a single record that serves every month, if its labels give it a few

    def records(self, month: Month) -> Records:
        """The index and the weight of each record that makes up a month. A month that the file lacks is refused."""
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


def time_axis(files: Sequence[Periods | None], climatology: bool | None) -> TimeAxis:
    """The axis of one file, or of several whose records follow each other. A single record is constant."""
    dated = [periods for periods in files if periods is not None]
    if sum(len(periods.starts) for periods in dated) < 2:
        spans = dated[0].shares() if dated and dated[0].ends[0] > dated[0].starts[0] else []
        months = [Month(0, 1) + month for month, _, _ in spans] if len(spans) < 11 and not climatology else []
        dimension = dated[0].dimension if dated else None
        only_record = ((0, 1.0),)
        return TimeAxis(dimension, dict.fromkeys(range(1, 13), only_record), repeats=True, meant_for=months)
    if climatology is False and not all(periods.has_years for periods in dated):
        raise InputError("climatology is false, but the file's records have no years; remove this key")
    repeats = all(periods.is_climatology for periods in dated) if climatology is None else climatology
    # A record that several files hold, such as the day on which one ends and the next starts, counts once.
    spans_of_all = [tuple(span) for periods in dated for span in np.c_[periods.starts, periods.ends].round(4).tolist()]
    copies = Counter(spans_of_all)
    grouped = defaultdict(list)
    first = 0
    for periods in dated:
        for index, record, share in periods.shares(first):
            month = Month(0, 1) + index
            grouped[month.number if repeats else month].append((record, share / copies[spans_of_all[record]]))
        first += len(periods.starts)
    totals = {key: sum(share for _, share in group) for key, group in grouped.items()}
    months_of = {key: tuple((record, share / totals[key]) for record, share in group) for key, group in grouped.items()}
    return TimeAxis(dated[0].dimension, months_of, repeats)


def periods_of(dataset: xr.Dataset, dimensions: Sequence[Hashable], climatology: bool | None) -> Periods | None:
    """The periods of a file's records, or None if it is undated.

    The records are those along whichever of these dimensions is time, or else the file's only one.
    """
    for name in sorted(dimensions, key=lambda name: dataset.sizes[name] == 1):
        along = [dataset[other] for other, variable in dataset.variables.items() if variable.dims == (name,)]
        along.sort(key=lambda other: other.name != name)
        is_time = _TIME_NAME.fullmatch(str(name)) or any(attribute(other, "axis") == "T" for other in along)
        if dataset.sizes[name] == 0:
            raise InputError(f"the axis '{name}' has no records")
        if found := _from_units(dataset, along, name) or _from_numerals(along, name, bool(is_time)):
            return found
        if is_time and dataset.sizes[name] > 1:
            return _of_any_year(dataset, name, climatology)
    scalars = [dataset[name] for name, variable in dataset.variables.items() if variable.ndim == 0]
    unused = [dataset[name] for name, size in dataset.sizes.items() if size == 1 and name in dataset.variables]
    lone = sorted([*scalars, *unused], key=lambda other: other.name != "time")
    return _from_units(dataset, lone, None) or _from_attributes(dataset)


def _from_units(dataset: xr.Dataset, candidates: list[xr.DataArray], dimension: Hashable | None) -> Periods | None:
    """Periods from a time in CF's units, such as "days since 2000-01-01", and its bounds. None if there is none."""
    time = next((other for other in candidates if " since " in attribute(other, "units").lower()), None)
    if time is None:
        return None
    stamps = _decoded(time, time).ravel()
    is_labelled = "climatology" in time.attrs or "modulo" in time.attrs
    is_climatology = is_labelled or (np.ptp(stamps) < 12 and stamps.max() < 24)  # or dated in year 0 or 1
    if attribute(time, "climatology") in dataset.variables:
        spans = _decoded(dataset[attribute(time, "climatology")], time).reshape(-1, 2)
        lengths = np.round(spans[:, 1] - spans[:, 0], 6) % 12  # the bounds run from the first year to the last
        if ((stamps - spans[:, 0]) % 12 <= lengths).all() and lengths.all():
            return Periods(dimension, spans[:, 0], spans[:, 0] + lengths, is_climatology=True)
    elif (bounds := bounds_variable(dataset, time)) is not None:
        spans = np.sort(_decoded(bounds, time).reshape(-1, 2), axis=1)
        return Periods(dimension, spans[:, 0], spans[:, 1], is_climatology)
    elif attribute(time, "bounds") and np.allclose(stamps, np.round(stamps), atol=1e-3, rtol=0):
        warn(
            f"the file lacks '{attribute(time, 'bounds')}', which it names as the bounds of its times. Each record is "
            "taken for the month that starts on its date; if it is of the month that ends then, restore the bounds."
        )
    if is_climatology and len(stamps) == 4 and np.allclose(np.diff(np.sort(stamps % 12)), 3, atol=0.2):
        is_centred = (abs(stamps % 1 - 0.5) < 0.2).all()
        if is_centred:  # seasons without their bounds
            return Periods(dimension, np.floor(stamps) - 1, np.floor(stamps) + 2, is_climatology=True)
    return Periods(dimension, stamps, stamps, is_climatology)


def _from_numerals(along: list[xr.DataArray], dimension: Hashable, is_time: bool) -> Periods | None:
    """Periods from dates written out, as 20000131, 200001 or "2000-01-31", or from years. None if there are none.

    Years may come with months, or with fractions.
    """
    named = {str(other.name).lower(): other for other in along if other.dtype.kind in "iuf"}
    if "year" in named and numbers(named["year"]).min() > 1000:
        years = numbers(named["year"])
        if "month" in named:
            starts = 12 * years + numbers(named["month"]) - 1
            return Periods(dimension, starts, starts + 1)
        has_fractions = (years % 1).any()
        if has_fractions or len(set(years)) == len(years):
            length = 0 if has_fractions else 12
            starts = np.round(12 * years, 2)  # so that 2000.083 is February, as in single precision
            return Periods(dimension, starts, starts + length)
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
            return Periods(dimension, stamps, stamps)
    return None


def _of_any_year(dataset: xr.Dataset, name: Hashable, climatology: bool | None) -> Periods:
    """The periods of a climatology, from an axis of months, seasons or days of the year."""
    size = dataset.sizes[name]
    axis = dataset[name]
    title = str(name).lower()

    def in_any_year(starts: Array, ends: Array) -> Periods:
        return Periods(name, starts, ends, is_climatology=True, has_years=False)

    if axis.dtype.kind not in "iuf":
        texts = [(value.decode() if isinstance(value, bytes) else str(value)).upper() for value in axis.values]
        if all(len(text) > 1 and text in 2 * _INITIALS for text in texts):  # such as DJF
            starts = np.array([(2 * _INITIALS).index(text) for text in texts], float)
            return in_any_year(starts, starts + list(map(len, texts)))
        try:
            labels = np.array(spellings.ordinals(texts))
        except spellings.Unreadable:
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


def _from_attributes(dataset: xr.Dataset) -> Periods | None:
    """The one period that the file as a whole says it covers, as satellite products do; or None."""
    for names in _COVERAGE:
        try:
            start, end = (pd.Timestamp(attribute(dataset, name).removesuffix(" UTC")) for name in names)
        except ValueError:
            continue
        if pd.isna(start) or pd.isna(end):
            continue
        if end - start > pd.Timedelta(days=3):  # an orbit's worth of the months beside it is no share of those
            start = start.round("D")
            end = end.round("D")
        else:
            start = end = start + (end - start) / 2
        first, last = (_in_months(xr.DataArray([date.tz_localize(None)])) for date in (start, end))
        if last - first > 24 and 0 < (last - first) % 12 < 11:  # the same months of many years
            return Periods(None, first, first + (last - first) % 12, is_climatology=True)
        return Periods(None, first, last)
    return None


def _in_months(dates: xr.DataArray) -> Array:
    """Dates as months since the start of year 0, with fractions."""
    date = dates.dt
    days_gone = date.day - 1 + date.hour / 24 + date.minute / 1440
    return np.asarray(12 * date.year + date.month - 1 + days_gone / date.days_in_month, float)


def _decoded(variable: xr.DataArray, time: xr.DataArray) -> Array:
    """A time or its bounds as xarray decodes them, in months since the start of year 0.

    Bounds without labels of their own have those of the `time`.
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
    """Times with their labels, rewritten where the producer's have no meaning in CF's calendars.

    Months and years are even only in the 360-day calendar, and the standard calendar has no year 0.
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
