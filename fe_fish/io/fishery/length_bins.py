"""The length bins of a table's rows, whose ends may be open, or may have to be inferred from their starts."""

import re

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.amount_units import agreed_unit, length_unit, unit_in_title
from fe_fish.case.tables import FisheryTable
from fe_fish.errors import InputError, warn
from fe_fish.io.tables.rows import Rows

_DIGITS = 9  # of a length in metres; beyond them two lengths differ only by rounding
# The marks of an open end, as in "70+", ">= 70" and "<30", and the words for an end that is infinite.
_OR_MORE = re.compile(r"^'?(>=?|≥)|(?<=[\d a-z])(\+(?!\d)|plus$|(and|or|&) (over|more|above|up)$)", re.IGNORECASE)
_OR_LESS = re.compile(r"^'?(<=?|≤)|(and|or|&) (under|less|below)$", re.IGNORECASE)
_INFINITE = re.compile(r"^'?([-+]?(inf(inity)?|∞)|\+)$", re.IGNORECASE)
_LEAST_PLUS_GROUP_SHARE = 0.01  # of all fish, for an unmarked last bin to be taken as a plus group


def metres_in(rows: Rows, column: str, given: str | None) -> float | None:
    """Return the metres in one unit of a column of lengths, or None if nothing states the unit.

    The unit may be in the title, in the cells or `given` in the case. Units that disagree are refused.
    """
    title = rows.title(column)
    stated = [unit_in_title(title, length_unit), *rows.stated_units(column), given or ""]
    unit = agreed_unit(title, stated, length_unit)
    return unit.scale if unit else None


def length_bins(rows: Rows, source: FisheryTable, sample: Array, counts: Array) -> dict[str, Array]:
    """Return the ends of each row's length bin in metres, as the columns `shortest` and `longest`.

    An open first bin starts at 0, and an open last bin ends at infinity. `sample` is equal for the rows of one place
    and period, and `counts` holds each row's number of fish. Without a column `length_to`, each length is a bin's
    start, and the width is the case's `bin` or is inferred; an unmarked last bin with many fish may then be taken as
    open, with a warning. Lengths are in cm unless the table or `source`, the case's entry, states a unit. Marks of open
    ends, as in "70+", are removed from the cells of `rows`.
    """
    rows.strip_marks("length", _INFINITE)
    is_last = rows.strip_marks("length", _OR_MORE)
    is_first = rows.strip_marks("length", _OR_LESS)
    if "length_to" in rows:
        shortest, longest = _given_ends(rows, source, is_first, is_last)
    else:
        shortest, longest = _inferred_ends(rows, source, is_first, is_last, sample, counts)
    longest = np.round(longest, _DIGITS)
    closed_end = pd.Series(np.where(np.isinf(longest), 0.0, longest)).groupby(sample).transform("max").to_numpy()
    rows.refuse("length", is_last & (closed_end > shortest), "starts an open bin that overlaps another of its sample")
    return {"shortest": shortest, "longest": longest}


def _read_metres(rows: Rows, column: str, scale: float, required: bool) -> Array:
    """Return a column's lengths in metres, where `scale` is the metres in its unit.

    A missing length is NaN, or is refused if they are `required`.
    """
    return np.round(scale * rows.numbers(column, required=required, with_unit=True), _DIGITS)


def _given_ends(rows: Rows, source: FisheryTable, is_first: Array, is_last: Array) -> tuple[Array, Array]:
    """Return the start and the end of each bin, in metres, from a table that has a column for each.

    `is_first` and `is_last` tell which rows' starts are marked as open bins. The lowest bin may also leave its start
    empty, and the highest its end. Open ends become 0 and infinity. Other missing ends, and widths that differ from the
    case's `bin`, are refused.
    """
    is_last = is_last | rows.strip_marks("length_to", _INFINITE) | rows.strip_marks("length_to", _OR_MORE)
    start_scale, end_scale = (metres_in(rows, column, source.unit) for column in ("length", "length_to"))
    starts = _read_metres(rows, "length", start_scale or end_scale or 0.01, required=False)
    ends = _read_metres(rows, "length_to", end_scale or start_scale or 0.01, required=False)
    ends = np.where(is_first & np.isnan(ends), starts, ends)
    is_first = is_first | (np.isnan(starts) & (ends == pd.Series(ends).min()))
    is_last = is_last | (np.isnan(ends) & (starts == pd.Series(starts).max()))
    shortest = np.where(is_first, 0.0, starts)
    longest = np.where(is_last, np.inf, ends)
    rows.refuse("length", np.isnan(shortest), "is missing")
    rows.refuse("length_to", np.isnan(longest), "is missing")
    rows.refuse("length_to", longest <= shortest, "is not above the bin's start")
    if source.bin and not np.allclose((longest - shortest)[~is_first & ~is_last], source.bin):
        raise InputError(f"bin: {rows.path} gives its bins other widths; remove this key")
    return shortest, longest


def _inferred_ends(
    rows: Rows, source: FisheryTable, is_first: Array, is_last: Array, sample: Array, counts: Array
) -> tuple[Array, Array]:
    """Return the start and the end of each row's bin in metres, from a table that has one length in each row.

    That length is the bin's start, except in the rows that `is_first` marks as open below; `is_last` marks those open
    above. Open ends become 0 and infinity. The width is the case's `bin`, or is inferred from the starts. `sample` is
    equal for rows of one place and period, and `counts` holds each row's number of fish.
    """
    lengths = _read_metres(rows, "length", metres_in(rows, "length", source.unit) or 0.01, required=True)
    starts, number = np.unique(lengths[~is_first], return_inverse=True)
    is_closed = ~is_first & ~is_last
    widths = np.full(len(rows), source.bin or np.nan)
    if not source.bin and is_closed.any():
        if len(starts) < 2:
            raise InputError(f"{rows.path} has one length only, so the bin's width is unknown; add length_to, or `bin`")
        listed = pd.Series(number).groupby(sample[~is_first]).nunique()
        lists_empty_bins = (counts == 0).any() or (len(listed) > 1 and (listed == len(starts)).all())
        widths[~is_first] = _infer_widths(starts, bool(lists_empty_bins))[number]
    if not is_last.any() and _detect_plus_group(starts, np.bincount(number, np.nan_to_num(counts[~is_first])), source):
        is_last = lengths == starts[-1]
    # An open first bin reaches to the next start, so that "<=29" and "<30" both end at 30.
    next_start = np.append(starts, np.inf)[np.searchsorted(starts, lengths)]
    first_end = np.where(next_start - lengths < np.nanmin(widths, initial=np.inf) + 1e-9, next_start, lengths)
    longest = np.select(
        [is_first, is_last], [np.where(np.isinf(first_end), lengths, first_end), np.inf], lengths + widths
    )
    return np.where(is_first, 0.0, lengths), longest


def _detect_plus_group(starts: Array, fish: Array, source: FisheryTable) -> bool:
    """Return whether an unmarked last bin is taken to hold all longer fish too.

    `starts` holds the bins' ascending starts in metres, and `fish` their totals. Of three or more bins, a last one with
    more fish than the one before, and over 1% of all, gets a warning, and is taken as open unless the case gives the
    bins' width as `bin`.
    """
    if len(starts) < 3 or fish[-1] <= max(fish[-2], _LEAST_PLUS_GROUP_SHARE * fish.sum()):
        return False
    start = f"{100 * starts[-1]:g}"
    finding = f"the last bin, from {start} cm, holds more fish than the one before"
    if source.bin:
        warn(f"{finding}. If it holds all longer fish too, put a + after its length.")
    else:
        warn(
            f"{finding}, and is taken to hold all longer fish too. "
            "Confirm that with a + after its length, or give `bin`."
        )
    return not source.bin


def _infer_widths(starts: Array, lists_empty_bins: bool) -> Array:
    """Return the width in metres of the bin at each of two or more distinct, ascending `starts` (m).

    Uneven steps between the starts are either wider bins, or bins of one width with empty ones left out, and a warning
    says which is assumed. Wider bins lie towards the ends of the range, and come several in a row, or in a table that
    `lists_empty_bins`.
    """
    steps = np.round(np.diff(starts), _DIGITS - 1)
    narrowest = steps.min()
    middle = steps.argmin()
    if (steps == narrowest).all():
        return np.full(len(starts), narrowest)
    widens_outwards = (np.diff(steps[: middle + 1]) <= 0).all() and (np.diff(steps[middle:]) >= 0).all()
    repeats = ((steps[1:] == steps[:-1]) & (steps[1:] > narrowest)).any()
    fit_one_width = np.allclose(steps / narrowest, np.round(steps / narrowest), atol=1e-3)
    cure = "If that is wrong, add a column length_to, or give their one width as `bin`."
    if not fit_one_width or (widens_outwards and (repeats or lists_empty_bins)):
        warn(f"the lengths are unevenly spaced, so each bin is taken to reach to the next. {cure}")
        return np.append(steps, steps[-1])
    warn(
        f"the lengths are unevenly spaced, and taken as bins of {100 * narrowest:g} cm with empty ones left out. {cure}"
    )
    return np.full(len(starts), narrowest)
