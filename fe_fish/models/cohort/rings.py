"""From true age to the rings in an otolith. Dates are fractions of the year, and ages are in years."""

import numpy as np

from fe_fish.arrays import Array


def ring_ages(date: float, ring_date: float, first_ring_age: float, rule: str, oldest: float) -> Array:
    """Return the ages below `oldest` at which the number of rings of a fish caught on `date` goes up by one.

    Under the `rule` "counted", a ring forms on every `ring_date` strictly between birth and capture at which the fish
    is at least `first_ring_age` old. The rule "printed" takes only the calendar years strictly between those of birth
    and of capture. Ages are in years, and the two dates are fractions of the year.
    """
    years_ago = np.arange(np.ceil(oldest) + 2)
    ages = date - ring_date + years_ago + first_ring_age
    passed = date - ring_date + years_ago > 0
    ages = np.maximum(ages, date + years_ago)[1:] if rule == "printed" else ages[passed]
    return ages[ages < oldest]
