"""The error of each row of an index of abundance, from whichever column gives it."""

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import InputError, warn
from fe_fish.io.tables.rows import ColumnTitles, Rows

ERROR_COLUMNS: ColumnTitles = {
    "sd": ("log_sd", "sd_log", "log_se", "se_log", "logsd", "sdlog", "logse", "selog"),  # of the index's logarithm
    "cv": (),
    "index_se": (),  # in the unit of the index
    "se": ("stderr", "std_err", "std_error", "standard_error"),  # of the index or of its logarithm
}
_LARGEST_RELATIVE_ERROR = 5.0
_USUAL_RELATIVE_ERRORS = 0.01, 1.5  # the range of the median relative error of an index


def log_errors(rows: Rows, index: Array, reads_se: bool) -> Array | None:
    """Return the standard deviation of the logarithm of each row's `index`, or None if the table gives no errors.

    The errors come from a column `sd` (of the logarithm), `cv`, `index_se` (in the index's unit) or `se` (either). A
    column `se` serves only if `reads_se` is true and no other column gives the errors. A coefficient of variation, or
    an error in the index's unit, is converted as for a lognormal distribution. Raises InputError if two columns give
    errors, or if an observed row's relative error is not between 0 and 5.
    """
    stated = [name for name in ("sd", "cv", "index_se") if name in rows]
    if len(stated) > 1:
        first, second = map(rows.title, stated[:2])
        raise InputError(f"{rows.path} gives errors both as '{first}' and as '{second}'; list one under `ignore`")
    if not stated and not (reads_se and "se" in rows):
        return None
    column = stated[0] if stated else "se"
    errors = rows.numbers(column)
    if column == "se" and np.isnan(errors).all():
        return None
    over_index = errors / np.where(index > 0, index, np.nan)
    is_absolute = column == "index_se" or (column == "se" and _is_in_unit_of_index(rows, errors, over_index))
    relative = over_index if is_absolute else errors
    limit = (
        f"{_LARGEST_RELATIVE_ERROR:g} times the index" if is_absolute else f"{_LARGEST_RELATIVE_ERROR:g}: 0.2 is 20%"
    )
    is_observed = index > 0 if is_absolute else ~np.isnan(index)
    rows.refuse(
        column,
        is_observed & ~((relative > 0) & (relative < _LARGEST_RELATIVE_ERROR)),
        f"must be above 0 and below {limit}",
    )
    return np.sqrt(np.log1p(relative**2)) if is_absolute or column == "cv" else relative


def _is_in_unit_of_index(rows: Rows, errors: Array, over_index: Array) -> bool:
    """Return whether the column `se` is in the unit of the index, rather than of its logarithm as in Stock Synthesis.

    `errors` holds the column's values, and `over_index` those divided by the index. The meaning is clear if only one of
    the two has the usual size of relative errors. Otherwise the result is False, with a warning.
    """
    known = np.isfinite(over_index)
    suits_logarithm, suits_index = (
        bool(
            known.any()
            and _USUAL_RELATIVE_ERRORS[0] <= np.median(relative[known]) <= _USUAL_RELATIVE_ERRORS[1]
            and relative[known].max() < _LARGEST_RELATIVE_ERROR
        )
        for relative in (errors, over_index)
    )
    if suits_logarithm == suits_index:
        title = rows.title("se")
        warn(
            f"the column '{title}' is read as the standard error of the index's logarithm. Confirm that with "
            f'columns = {{ sd = "{title}" }}, or say columns = {{ index_se = "{title}" }} if it has the index\'s unit.'
        )
    return suits_index and not suits_logarithm
