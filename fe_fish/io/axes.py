"""Which of a NetCDF variable's axes are longitude, latitude and time, and what its times mean."""

import re
import warnings
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import cftime
import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Month
from fe_fish.errors import InputError

type Records = tuple[tuple[int, float], ...]  # the index and the weight of each record that makes up a month

_MARKS = {
    "longitude": (r"degrees?[_ ]?e(ast)?", r"(nav_|geo|[tuv])?lon(g|gitude)?(_\w+)?", "x"),
    "latitude": (r"degrees?[_ ]?n(orth)?", r"(nav_|geo|[tuv])?lat(itude)?(_\w+)?", "y"),
}


def attribute(variable: Any, name: str) -> str:
    return str(getattr(variable, name, "")).strip()


def numbers(variable: Any, index: Any = ...) -> Array:
    """Unpacked values, with NaN for missing ones and for fill values that the file forgot to declare."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # netCDF4 warns of fill values that do not fit the packed type
        values = np.ma.filled(np.ma.asarray(variable[index]).astype(float), np.nan)
    return np.where(abs(values) < 1e19, values, np.nan)


def horizontal_axis(dataset: Any, variable: Any, kind: str) -> Any:
    """The variable that holds the longitude or latitude of `variable`."""
    unit, name, letter = _MARKS[kind]
    found = []
    for other in dataset.variables.values():
        if other is variable or other.ndim not in (1, 2) or not set(other.dimensions) <= set(variable.dimensions):
            continue
        units, standard = attribute(other, "units").lower(), attribute(other, "standard_name")
        in_degrees = standard in ("", kind) and (not units or units.startswith("deg"))
        listed = other.name in attribute(variable, "coordinates").split()
        if standard == kind or re.fullmatch(unit, units) or (in_degrees and re.fullmatch(name, other.name.lower())):
            found.append(((other.ndim, not listed), other))  # files that were regridded keep stale 2D coordinates
        elif in_degrees and other.name.lower() == letter:
            found.append(((3, True), other))
    if not found:
        raise InputError(f"'{variable.name}' has no {kind}; add a coordinate with standard_name = '{kind}'")
    return min(found, key=lambda candidate: candidate[0])[1]


@dataclass(frozen=True)
class TimeAxis:
    """The records of each month. A climatology is keyed by month number, a series by month."""

    dimension: str | None
    months: dict[Any, Records]
    repeats: bool = True

    def records(self, month: Month) -> Records:
        key = month.number if self.repeats else month
        if key in self.months:
            return self.months[key]
        if self.repeats:
            raise InputError(f"the climatology has months {sorted(self.months)}, but the run needs {month}")
        raise InputError(
            f"the file runs from {min(self.months)} to {max(self.months)} and has no record for {month}; "
            "change time.start or time.months, or add climatology = true to repeat its mean year"
        )


def time_axis(dataset: Any, dimensions: list[str], climatology: bool | None) -> TimeAxis:
    """Find time among `dimensions`. Without it, or with a single record, the field is constant."""
    for name in dimensions:
        size = len(dataset.dimensions[name])
        along = [other for other in dataset.variables.values() if other.dimensions == (name,)]
        dated = [other for other in along if " since " in attribute(other, "units").lower()]
        if size == 1 or not (dated or re.match(r"time|month|mon$|t$", name.lower())):
            continue
        if size == 0:
            raise InputError(f"the axis '{name}' has no records")
        if dated:
            return _dated(dataset, min(dated, key=lambda other: other.name != name), climatology)
        labels = numbers(dataset[name]) if name in dataset.variables else np.arange(size)
        if size == 12 and not np.isin(labels, range(1, 13)).all():
            labels = np.arange(1, 13)
        if (name.lower().startswith("mon") or climatology) and np.isin(labels, range(1, 13)).all():
            return TimeAxis(name, _average([(int(label), index, 1.0) for index, label in enumerate(labels)]))
        raise InputError(
            f"the axis '{name}' has no units like 'days since 2000-01-01'; "
            "add them, or add climatology = true if it holds January to December"
        )
    return TimeAxis(None, dict.fromkeys(range(1, 13), ((0, 1.0),)))


def _dated(dataset: Any, time: Any, climatology: bool | None) -> TimeAxis:
    if climatology is None:
        stamps, labelled = _in_months(time, numbers(time)), {"climatology", "modulo"} & set(time.ncattrs())
        climatology = bool(labelled or (np.ptp(stamps) < 12 and stamps.max() < 24))  # or one year, dated 0 or 1
    return series(time.dimensions[0], shares_of_months(dataset, time), climatology)


def dates_of(dataset: Any, variable: Any) -> Any:
    """The times of a variable in one file of a series, which may hold a single record."""
    dated = [other for other in dataset.variables.values() if " since " in attribute(other, "units").lower()]
    fitting = [other for other in dated if other.ndim < 2 and set(other.dimensions) <= set(variable.dimensions)]
    if not fitting:
        raise InputError("it has no times with units like 'days since 2000-01-01', which each file of a series needs")
    return min(fitting, key=lambda other: (-other.ndim, other.name not in (*other.dimensions, "time")))


def shares_of_months(dataset: Any, time: Any) -> list[tuple[int, int, float]]:
    """The month, counted from year 0, the record and its weight, for each month that a record touches."""
    stamps = _in_months(time, numbers(time).ravel())
    shares = [(int(stamp), index, 1.0) for index, stamp in enumerate(stamps)]
    if attribute(time, "bounds") in dataset.variables and "climatology" not in time.ncattrs():
        spans = np.sort(_in_months(time, numbers(dataset[attribute(time, "bounds")]).reshape(-1, 2)), axis=1)
        if (spans[:, 1] > spans[:, 0]).all():
            shares = [
                (month, index, min(end, month + 1) - max(start, month))
                for index, (start, end) in enumerate(spans)
                for month in range(int(start), int(np.ceil(end)))
            ]
    return shares


def series(dimension: str | None, shares: list[tuple[int, int, float]], climatology: bool) -> TimeAxis:
    dated = [(Month(0, 1) + month, index, share) for month, index, share in shares]
    keyed = [(month.number if climatology else month, index, share) for month, index, share in dated]
    return TimeAxis(dimension, _average(keyed), climatology)


def _in_months(time: Any, values: Array) -> Array:
    """Times as months since the start of year 0, with fractions."""
    units = re.sub(r"\s+", " ", attribute(time, "units").lower().replace("t00", " 00"))
    calendar = attribute(time, "calendar").lower() or "standard"
    calendar = {"360": "360_day", "365": "noleap"}.get(calendar, calendar)
    if not np.isfinite(values).all():
        raise InputError(f"the axis '{time.name}' has missing times")
    if found := re.match(r"(month|year)s? since (\d+)-(\d+)", units):
        return 12 * int(found[2]) + int(found[3]) - 1 + values * (12 if found[1] == "year" else 1)
    year_zero = {"calendar": "proleptic_gregorian" if calendar in ("standard", "gregorian") else calendar}
    options = year_zero | {"has_year_zero": True} if re.search(r"since 0+-", units) else {"calendar": calendar}
    try:
        dates = cftime.num2date(values.ravel(), units, **options)
    except (ValueError, OverflowError) as error:
        raise InputError(f"the times of '{time.name}', in '{units}', cannot be read: {error}") from None
    months = [12 * d.year + d.month - 1 + (d.day - 1 + d.hour / 24 + d.minute / 1440) / d.daysinmonth for d in dates]
    return np.reshape(months, values.shape)


def _average(shares: list[tuple[Any, int, float]]) -> dict[Any, Records]:
    grouped = defaultdict(list)
    for key, index, share in shares:
        grouped[key].append((index, share))
    totals = {key: sum(share for _, share in group) for key, group in grouped.items()}
    return {key: tuple((index, share / totals[key]) for index, share in group) for key, group in grouped.items()}
