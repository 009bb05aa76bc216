"""The units of a table's amounts, as its column titles, its cells and the case state them. All must agree."""

import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

from fe_fish.case.unit_names import split_factor
from fe_fish.case.units import conversion
from fe_fish.errors import InputError, warn

KG, FISH = "kg", "fish"

_NUMBERS = re.compile(r"fish|n|nr|no\.?|nos|num|numbers?( of fish)?|counts?|ind(ividuals)?|pieces", re.IGNORECASE)
# Any letter or two is some unit to pint, so a title's last word counts only if it is one of these.
_ENDS_A_TITLE = re.compile(
    rf"(\S*000s?|\S*\d)?({_NUMBERS.pattern}|[mk]?t|k?gs?|lbs?|pounds|[mc]?m|in|inch(es)?|years?|quarters?|months?|days?"
    r"|(kilo)?(ton(ne)?|gram)s?|(milli|centi)?met(er|re)s?)",
    re.IGNORECASE,
)
_ANY_FACTOR = re.compile(r"000|thousand|million|hundred|10 ?\^|\de\d", re.IGNORECASE)


class Unit(NamedTuple):
    """A unit as a multiple of a base unit: a tonne has the `measure` "kg" and the `scale` 1000."""

    measure: str
    scale: float

    def agrees_with(self, other: "Unit") -> bool:
        """Return whether the other unit has the same base unit and the same scale."""
        return self.measure == other.measure and math.isclose(self.scale, other.scale, rel_tol=1e-9)


def catch_unit(text: str) -> Unit:
    """Return the unit of catch that a text names, as a multiple of a kg or of one fish.

    "t" gives ("kg", 1000), and "1000 fish" gives ("fish", 1000). Raises InputError if the text is neither a weight nor
    a number of fish.
    """
    factor, word = split_factor(text.replace("_", " "))
    if _NUMBERS.fullmatch(word):
        return Unit(FISH, factor)
    try:
        return Unit(KG, conversion(text, "kg")[0])
    except InputError as error:
        raise InputError(f'{error}; catches are weights, such as "t", or else "fish"') from None


def length_unit(text: str) -> Unit:
    """Return the unit of length that a text names, as a multiple of a metre. Raises InputError for any other text."""
    return Unit("m", conversion(text, "m")[0])


def effort_unit(text: str) -> Unit:
    """Return the unit of effort that a text names: "100 hooks" has the measure "hook" and the scale 100.

    Any word will do, since catchability is for whatever effort is counted in.
    """
    factor, word = split_factor(text.replace("_", " "))
    return Unit(word.casefold().removesuffix("s"), factor)


def unit_in_title(title: str, read: Callable[[str], Unit]) -> str:
    """Return the text of the unit that ends a column title such as "Catch (1000 t)" or "length_mm", or "" if none does.

    `read` parses a unit of the wanted kind, as `catch_unit` does, and raises InputError for any other text. The result
    is also "" if the title has a factor that cannot be parsed. "Mt" is returned as "t", with a warning.
    """
    words = re.sub(r"[_()\[\]]|,(?!000)", " ", title).split()
    if not words or not _ENDS_A_TITLE.fullmatch(words[-1]):
        return ""
    for first in range(len(words)):
        ending = " ".join(words[first:])
        with suppress(InputError):
            read(ending)
            start_without_years = re.sub(r"\b(19|20)\d\d\b", "", " ".join(words[:first]))
            if _ANY_FACTOR.search(start_without_years):
                return ""  # a factor that was not understood must not be lost
            if ending == "Mt":
                warn(f"the title '{title}' is taken to mean metric tonnes, not megatonnes.")
                return "t"
            return ending
    return ""


def agreed_unit(title: str, stated: Iterable[str], read: Callable[[str], Unit]) -> Unit | None:
    """Return the unit that all `stated` texts name for the column with this title, or None if all are empty.

    `read` parses one text, as `catch_unit` does. Raises InputError if two texts name different units.
    """
    texts = [text for text in stated if text]
    for other in texts[1:]:
        if not read(other).agrees_with(read(texts[0])):
            raise InputError(
                f"the column '{title}' is said to be in '{texts[0]}' and also in '{other}'; "
                "mend the table's label or the key `unit`, whichever is wrong"
            )
    return read(texts[0]) if texts else None
