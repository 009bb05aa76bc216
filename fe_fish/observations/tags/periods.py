"""The periods in which each release group's recaptures are counted.

They are made from the table's own periods, whatever their starts and lengths, so that every dated row lies in exactly
one. A period without a row has no recaptures.
"""

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.simulation.tags.tagged_fish import TaggedFish

WHEN = ["group", "first", "months"]  # the columns that say which group is counted, and in which period


def counting_periods(dated: pd.DataFrame, tagged: TaggedFish) -> pd.DataFrame:
    """The periods of every group, from its release until it is no longer followed, in the columns WHEN and in order.

    Where rows of a group overlap, as a month's and a quarter's may, their periods are joined.
    """
    starts = _calendar_starts(dated)
    spans = {group: each.to_numpy() for group, each in dated[WHEN].drop_duplicates().groupby("group")}
    found = []
    for group, (released, last) in enumerate(zip(tagged.groups.month, tagged.last, strict=True)):
        _, firsts, lengths = spans.get(group, np.empty((0, 3), int)).T
        months = np.arange(firsts.min(initial=released) - 12, (firsts + lengths).max(initial=last) + 13)
        is_inside_a_row = ((months[:, None] > firsts) & (months[:, None] < firsts + lengths)).any(axis=1)
        edges = months[np.isin(months % 12, starts) & ~is_inside_a_row]
        periods = np.column_stack([np.full(len(edges) - 1, group), edges[:-1], np.diff(edges)])
        found.append(periods[edges[1:] > released])
    return pd.DataFrame(np.vstack(found), columns=WHEN)


def _calendar_starts(dated: pd.DataFrame) -> Array:
    """The months of the year, from 0, in which the table's periods start or end.

    Periods of one length that divide the year, such as quarters, go on through the seasons that have no row.
    """
    firsts, lengths = (dated[column].to_numpy(int) for column in ("first", "months"))
    length = lengths[0] if len(lengths) else 1
    phase = firsts[0] % length if len(firsts) else 0
    if (lengths == length).all() and 12 % length == 0 and (firsts % length == phase).all():
        return np.arange(phase, 12, length)
    return np.unique(np.concatenate([firsts, firsts + lengths]) % 12)


def in_periods(dated: pd.DataFrame, periods: pd.DataFrame) -> pd.DataFrame:
    """Some dated rows, each with the `first` month and the number of `months` of the period that holds it."""

    def code(group: pd.Series, month: pd.Series) -> Array:
        return group.to_numpy(np.int64) * 1_000_000 + month.to_numpy(np.int64)

    last_month = dated["first"] + dated["months"] - 1
    holder = np.searchsorted(code(periods["group"], periods["first"]), code(dated["group"], last_month), "right") - 1
    return dated.assign(**{column: periods[column].to_numpy()[holder] for column in ("first", "months")})


def have_mixed(periods: pd.DataFrame, tagged: TaggedFish) -> Array:
    """Whether each period comes wholly after the mixing of its group."""
    released = tagged.groups.month[periods["group"]]
    return np.maximum(periods["first"].to_numpy(), released) >= released + tagged.mixing[periods["group"]]


def are_followed(periods: pd.DataFrame, tagged: TaggedFish) -> Array:
    """Whether each period's group is followed to the end of that period."""
    return (periods["first"] + periods["months"] - 1).to_numpy() <= tagged.last[periods["group"]]
