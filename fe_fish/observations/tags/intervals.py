"""The intervals of time in which each release group's recaptures are counted.

An interval is a number of `months` from a `first` one, which is counted from January of year 0. The intervals are made
from those of the table's rows, whatever their starts and lengths, so that every dated row lies in exactly one. An
interval without a row has no recaptures.
"""

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.simulation.tags.tagged_fish import TaggedFish

WHEN = ["group", "first", "months"]  # the columns that say which group is counted, and in which interval


def counting_intervals(dated: pd.DataFrame, tagged: TaggedFish) -> pd.DataFrame:
    """Return the intervals of every group, in order and in the columns WHEN, given the `dated` recaptures.

    They run from the group's release until after it ceases to be followed. Where rows of a group overlap, as a month's
    and a quarter's may, their intervals are joined, and so are those within one of the case's seasons.
    """
    firsts_of_periods = np.subtract(list(tagged.fishery.settings.time.season_lengths()), 1)
    starts = np.intersect1d(_calendar_starts(dated), firsts_of_periods)
    starts = starts if len(starts) else firsts_of_periods
    spans = {group: each.to_numpy() for group, each in dated[WHEN].drop_duplicates().groupby("group")}
    of_groups = []
    for group, (released, last) in enumerate(zip(tagged.groups.month, tagged.last, strict=True)):
        _, firsts, lengths = spans.get(group, np.empty((0, 3), int)).T
        months = np.arange(firsts.min(initial=released) - 12, (firsts + lengths).max(initial=last) + 13)
        is_inside_a_row = ((months[:, None] > firsts) & (months[:, None] < firsts + lengths)).any(axis=1)
        edges = months[np.isin(months % 12, starts) & ~is_inside_a_row]
        intervals = np.column_stack([np.full(len(edges) - 1, group), edges[:-1], np.diff(edges)])
        of_groups.append(intervals[edges[1:] > released])
    return pd.DataFrame(np.vstack(of_groups), columns=WHEN)


def _calendar_starts(dated: pd.DataFrame) -> Array:
    """Return the months of the year, from 0, at which the intervals of the `dated` rows start or end.

    Intervals of one length that divides the year, such as quarters, are continued through the seasons that have no row.
    """
    firsts, lengths = (dated[column].to_numpy(int) for column in ("first", "months"))
    length = lengths[0] if len(lengths) else 1
    phase = firsts[0] % length if len(firsts) else 0
    if (lengths == length).all() and 12 % length == 0 and (firsts % length == phase).all():
        return np.arange(phase, 12, length)
    return np.unique(np.concatenate([firsts, firsts + lengths]) % 12)


def in_intervals(dated: pd.DataFrame, intervals: pd.DataFrame) -> pd.DataFrame:
    """Return the `dated` rows, with `first` and `months` replaced by those of the interval that contains each.

    `intervals` is from `counting_intervals`. A row goes to its group's interval that holds its last month.
    """

    def code(group: pd.Series, month: pd.Series) -> Array:
        """Return one integer for each pair of a group and a month, which sorts by group and then by month."""
        return group.to_numpy(np.int64) * 1_000_000 + month.to_numpy(np.int64)

    last_month = dated["first"] + dated["months"] - 1
    holder = (
        np.searchsorted(code(intervals["group"], intervals["first"]), code(dated["group"], last_month), "right") - 1
    )
    return dated.assign(**{column: intervals[column].to_numpy()[holder] for column in ("first", "months")})


def have_mixed(intervals: pd.DataFrame, tagged: TaggedFish) -> Array:
    """Return whether each row's interval begins only once the tagged fish of its group have mixed with the stock.

    The rows need the columns `group` and `first`. An interval that begins before the release counts from the release.
    """
    released = tagged.groups.month[intervals["group"]]
    return np.maximum(intervals["first"].to_numpy(), released) >= released + tagged.mixing[intervals["group"]]


def are_followed(intervals: pd.DataFrame, tagged: TaggedFish) -> Array:
    """Return whether each row's group is followed to the end of that row's interval."""
    return (intervals["first"] + intervals["months"] - 1).to_numpy() <= tagged.last[intervals["group"]]
