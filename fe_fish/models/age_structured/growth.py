"""The lengths of one lineage's fish: their mean at each age, and their spread over the length bins."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe_fish.elementwise import exp, maximum, where_below
from fe_fish.models.age_structured.arrays import Numbers, concatenate, normal_below
from fe_fish.models.age_structured.case.biology import Growth
from fe_fish.models.age_structured.layout import Layout

_SHORTEST = 1e-5  # m, so that the newly settled have a spread even if the bins start at zero


class Lengths(NamedTuple):
    """The lengths of a lineage, in m."""

    mean: Numbers  # (moment, class)
    shares: Numbers  # (moment, class, bin): the share of each class that is in each length bin
    asymptote: Numbers
    last_rate: Numbers  # von Bertalanffy's rate of the oldest class, per year


def lengths_of(layout: Layout, lineage: int, growth: Growth, value_of: Callable[[str], Numbers]) -> Lengths:
    """Return the Lengths of the lineage with this number. `value_of` gives each parameter of `growth` by its key."""
    young, old = value_of("young"), value_of("old")
    shape = 1 if growth.shape is None else value_of("shape")
    rates = [value_of("rate")]
    for number in range(len(growth.rate_ages)):
        rates.append(rates[-1] * value_of(f"rate_factors.{number}"))
    starts = np.array([-np.inf, *growth.rate_ages, np.inf])

    def growth_between(earlier: Numbers, later: Numbers) -> Numbers:
        """Return the integral of the rate between two ages, which are counted from the start of the year of class 0."""
        spans = (np.clip(later, *starts[n : n + 2]) - np.clip(earlier, *starts[n : n + 2]) for n in range(len(rates)))
        return sum(rate * span for rate, span in zip(rates, spans, strict=True))

    # Length to the power of the shape follows von Bertalanffy's curve.
    first, limit = young**shape, old**shape
    if growth.old_age is not None:
        limit = first + (limit - first) / (1 - exp(-rates[-1] * (growth.old_age - growth.young_age)))
    asymptote = limit ** (1 / shape)
    age = layout.since_settlement[:, lineage]
    born = layout.lineages[lineage].birth + layout.ages[layout.lineages[lineage].first_class]
    grown = growth_between(born + growth.young_age, born + np.maximum(age, growth.young_age))
    mean = (limit + (first - limit) * exp(-grown)) ** (1 / shape)
    plus_group = _plus_group_length(layout, growth, mean[0, -1], asymptote, rates[-1])
    through_year = (limit + (plus_group**shape - limit) * exp(-rates[-1] * layout.moments)) ** (1 / shape)
    mean = concatenate([mean[:, :-1], through_year[:, None]], axis=1)
    if growth.young_age:
        smallest = max(layout.edges[0], _SHORTEST)
        mean = where_below(age, growth.young_age, smallest + (young - smallest) * age / growth.young_age, mean)

    last_age = min(growth.old_age or np.inf, layout.ages[-1])
    progress = (
        (mean - young) / (old - young)
        if growth.spread_by == "length"
        else (age - growth.young_age) / (last_age - growth.young_age)
    )
    progress = where_below(age, growth.young_age, 0.0, where_below(age, last_age - 1e-9, progress, 1.0))
    least, most = (value_of(f"{end}_{'cv' if growth.young_cv else 'sd'}") for end in ("young", "old"))
    sd = value_of("added_sd") + (least + (most - least) * progress) * (
        maximum(mean, _SHORTEST) if growth.young_cv else 1
    )
    below = normal_below((layout.edges[1:-1] - mean[..., None]) / sd[..., None])
    ends = np.zeros((*age.shape, 1))
    return Lengths(
        mean, concatenate([below, ends + 1], axis=2) - concatenate([ends, below], axis=2), asymptote, rates[-1]
    )


def _plus_group_length(layout: Layout, growth: Growth, first: Numbers, asymptote: Numbers, rate: Numbers) -> Numbers:
    """Return the plus group's mean length at the year's start, given the length of its `first` age.

    Its older fish approach the `asymptote` as `growth.plus_group` says, on the curve at this `rate` per year.
    """
    if growth.plus_group == "none":
        return first
    oldest = layout.ages[-1]
    further = layout.ages if growth.plus_group == "linear" else layout.cycle * np.arange(2 * len(layout.ages) - 1)
    progress = further / oldest if growth.plus_group == "linear" else 1 - exp(-rate * further)
    weights = np.exp(-growth.plus_group_mortality * further)
    return first + (asymptote - first) * (progress * weights).sum() / weights.sum()
