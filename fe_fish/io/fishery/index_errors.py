"""The error of each row of an index of abundance, from whichever column gives it."""

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import InputError, warn
from fe_fish.io.tables.rows import Rows, Spellings

ERROR_COLUMNS: Spellings = {
    "sd": ("log_sd", "sd_log", "log_se", "se_log", "logsd", "sdlog", "logse", "selog"),  # of the index's logarithm
    "cv": (),
    "index_se": (),  # in the unit of the index
    "se": ("stderr", "std_err", "std_error", "standard_error"),  # which may be either
}
_LARGEST = 5.0  # of a relative error
_USUAL = 0.01, 1.5  # the range of the median relative error of an index


def log_errors(rows: Rows, index: Array, reads_se: bool) -> Array | None:
    """The standard deviation of the logarithm of each row's `index`, or None if the table gives no errors.

    A column `se` serves only if `reads_se` is true and no other column gives the errors.
    """
    stated = [name for name in ("sd", "cv", "index_se") if name in rows]
    if len(stated) > 1:
        first, second = map(rows.title, stated[:2])
        raise InputError(f"{rows.path} gives errors both as '{first}' and as '{second}'; list one under `ignore`")
    if not stated and not (reads_se and "se" in rows):
        return None
    column = stated[0] if stated else "se"
    given = rows.numbers(column)
    if column == "se" and np.isnan(given).all():
        return None
    over_index = given / np.where(index > 0, index, np.nan)
    is_absolute = column == "index_se" or (column == "se" and _is_in_unit_of_index(rows, given, over_index))
    relative = over_index if is_absolute else given
    limit = f"{_LARGEST:g} times the index" if is_absolute else f"{_LARGEST:g}: 0.2 is 20%"
    is_observed = index > 0 if is_absolute else ~np.isnan(index)
    rows.refuse(column, is_observed & ~((relative > 0) & (relative < _LARGEST)), f"must be above 0 and below {limit}")
    return np.sqrt(np.log1p(relative**2)) if is_absolute or column == "cv" else relative


def _is_in_unit_of_index(rows: Rows, errors: Array, over_index: Array) -> bool:
    """Whether the column `se` is in the unit of the index, rather than of its logarithm as in Stock Synthesis.

    The meaning is clear if only one of the two gives errors of a usual size. Otherwise a warning names the choice.
    """
    known = np.isfinite(over_index)
    suits_logarithm, suits_index = (
        bool(known.any() and _USUAL[0] <= np.median(each[known]) <= _USUAL[1] and each[known].max() < _LARGEST)
        for each in (errors, over_index)
    )
    if suits_logarithm == suits_index:
        title = rows.title("se")
        warn(
            f"the column '{title}' is read as the standard error of the index's logarithm. Confirm that with "
            f'columns = {{ sd = "{title}" }}, or say columns = {{ index_se = "{title}" }} if it has the index\'s unit.'
        )
    return suits_index and not suits_logarithm
