"""The length bins of a table's rows, whose ends may have to be inferred from their starts."""

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.tables import FisheryTable
from fe_fish.errors import InputError, warn
from fe_fish.io.amount_units import agreed_unit, length_unit, unit_in_title
from fe_fish.io.tables import Rows

_DIGITS = 9  # of a length in metres; beyond them two lengths differ only by rounding


def metres_in(rows: Rows, column: str, given: str | None) -> float | None:
    """The metres in a column's unit, as its title, its cells and the case's `given` unit agree; None if none says."""
    title = rows.title(column)
    stated = [unit_in_title(title, length_unit), *rows.stated_units(column), given or ""]
    unit = agreed_unit(title, stated, length_unit)
    return unit.scale if unit else None


def length_bins(rows: Rows, source: FisheryTable, sample: Array, counts: Array) -> dict[str, Array]:
    """The ends of each row's length bin in metres, as the columns `shortest` and `longest`.

    `sample` is equal for the rows of one place and period, and `counts` holds each row's number of fish.
    """
    start_scale = metres_in(rows, "length", source.unit)
    end_scale = metres_in(rows, "length_to", source.unit) if "length_to" in rows else None
    start_scale = start_scale or end_scale or 0.01
    shortest = np.round(start_scale * rows.numbers("length", required=True, with_unit=True), _DIGITS)
    if "length_to" in rows:
        longest = (end_scale or start_scale) * rows.numbers("length_to", required=True, with_unit=True)
        rows.refuse("length_to", longest <= shortest, "is not above the bin's start")
        if source.bin and not np.allclose(longest - shortest, source.bin):
            raise InputError(f"bin: {rows.path} gives its bins other widths; remove this key")
    elif source.bin:
        longest = shortest + source.bin
    else:
        starts, number = np.unique(shortest, return_inverse=True)
        if len(starts) < 2:
            raise InputError(f"{rows.path} has one length only, so the bin's width is unknown; add length_to, or `bin`")
        listed = pd.Series(number).groupby(sample).nunique()
        lists_empty_bins = (counts == 0).any() or (len(listed) > 1 and (listed == len(starts)).all())
        longest = shortest + _widths(starts, bool(lists_empty_bins))[number]
    return {"shortest": shortest, "longest": np.round(longest, _DIGITS)}


def _widths(starts: Array, lists_empty_bins: bool) -> Array:
    """The width of the bin at each of these distinct, ascending starts.

    Uneven steps between the starts are either wider bins, or bins of one width with empty ones left out. Wider bins lie
    towards the ends of the range, and come several in a row, or in a table that leaves none out.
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
