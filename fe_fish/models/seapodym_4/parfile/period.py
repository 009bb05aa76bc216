"""The months of a parameter file's run, by SEAPODYM's rules for dates."""

from fe_fish.case.months import Month
from fe_fish.errors import warn
from fe_fish.models.seapodym_4.parfile.document import Document
from fe_fish.models.seapodym_4.parfile.draft import Draft
from fe_fish.models.seapodym_4.settings import MIDDLE_DAY

_DATES = "save_first_date", "save_last_date"
_DECIMAL_YEARS = "save_first_yr", "save_last_yr"  # read only if there is no first date
_RECRUITMENT = "first_recruitment_date"


def add_period(draft: Draft) -> None:
    """Add the run's first month, its number of months and its day of the month.

    The month of the last date is included, whatever that date's day. A first date after the 29th starts the run in the
    next month, with a warning. Raises InputError if the dates are in the wrong order, or if a date of first recruitment
    is outside the first month. The first month is also set as `trends_from`, in which the fleets' trends start.
    """
    document = draft.document
    draft.unused.update(_DATES, _DECIMAL_YEARS)
    if document.has(_DECIMAL_YEARS[0]) and not document.text(_DATES[0], "year", ""):
        elements = _DECIMAL_YEARS
        first, last = (_month_of_decimal_year(document.number(element)) for element in elements)
        day = MIDDLE_DAY
    else:
        elements = _DATES
        first, last = (_month_of_date(document, element) for element in elements)
        day = _day_of_date(document, elements[0], MIDDLE_DAY)
    if day >= 30:
        first, day = first + 1, day - 30
        warn(f"<{elements[0]}>: as in SEAPODYM, a date after the 29th starts the run in the next month, {first}.")
    if last < first:
        raise document.wrong(elements[1], f"it is before {elements[0]}")
    draft.entries |= {"time.start": str(first), "time.months": last.index - first.index + 1, "trends_from": str(first)}
    if day != MIDDLE_DAY:
        draft.entries["day_of_month"] = day
    if document.text(_RECRUITMENT, "year", ""):
        recruitment = _month_of_date(document, _RECRUITMENT), _day_of_date(document, _RECRUITMENT)
        if not (first, day) <= recruitment < (first + 1, day):
            raise document.wrong(_RECRUITMENT, "only a date in the first step is supported: fish age from then on")


def _month_of_date(document: Document, element: str) -> Month:
    """Return the month that an element gives by its attributes `year` and `month`, or raise an InputError."""
    if not 1 <= (number := document.whole(element, "month")) <= 12:
        raise document.wrong(element, f"there is no month {number}")
    return Month(document.whole(element, "year"), number)


def _day_of_date(document: Document, element: str, default: int | None = None) -> int:
    """Return the day of the month that an element gives by its attribute `day`, or `default` if that is missing.

    Raises InputError for a day outside 1 to 31, or a missing one without a default.
    """
    if not 1 <= (day := document.whole(element, "day", default)) <= 31:
        raise document.wrong(element, f"there is no day {day}")
    return day


def _month_of_decimal_year(year: float) -> Month:
    """Return the last month whose middle a decimal year has reached: January for 2000.042, but December for 2000.0."""
    return Month(int(year), 1) + (int(12 * (year % 1) + 0.505) - 1)
