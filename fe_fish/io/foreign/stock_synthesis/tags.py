"""The tag releases and recaptures of a Stock Synthesis data file as tables."""

import numpy as np
import pandas as pd

from fe_fish.io.foreign.stock_synthesis.rows import WHEN_AND_WHERE, RowPlacer


def tag_tables(placer: RowPlacer, catch: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the tables "releases" and "recaptures" by name, or an empty dictionary if the file has no tags.

    "releases" has `event` (from 1), `year`, `month`, `day`, `region`, `age_months`, `tags` and `mixing`, and
    "recaptures" has `event`, WHEN_AND_WHERE and `tags`. `catch` holds the placed rows of catch; recaptures by fleets
    without any are left out. Fish are released on the first day of their season. A release's `mixing` counts the months
    from then to the first season that is fitted. Releases with fewer recaptures than the file's minimum are left out,
    and all omissions are listed in `placer.left_out`.
    """
    data, calendar = placer.data, placer.calendar
    if data.releases.empty:
        return {}
    numbered = data.releases.assign(event=np.arange(1, len(data.releases) + 1))  # whatever their first column says
    placer.refuse(~data.recaptures["event"].isin(numbered["event"]), "there is no tag group of this number")
    releases = placer.place_in_seasons(numbered, "tag releases")
    recaptures = placer.place_in_seasons(data.recaptures.astype({"event": int}), "tag recaptures")
    at_liberty = recaptures["step"] - recaptures["event"].map(releases.set_index("event")["step"])
    placer.refuse(at_liberty < 0, "the recapture is before its release")

    after_mixing = recaptures["tags"].where(at_liberty.clip(upper=data.tracked_seasons) >= data.mixing_seasons, 0)
    counts = releases["event"].map(after_mixing.groupby(recaptures["event"].to_numpy()).sum()).fillna(0)
    too_few = f"tag releases with fewer recaptures than the file's minimum of {data.fewest_recaptures}"
    releases = placer.without(releases, counts < data.fewest_recaptures, too_few)
    is_of_others = ~recaptures["event"].isin(releases["event"])
    recaptures = placer.without(recaptures, is_of_others, "tag recaptures of releases that are left out")
    is_by_others = ~recaptures["fleet"].isin(catch["fleet"])
    recaptures = placer.without(recaptures, is_by_others, "tag recaptures by fleets without catch")

    if data.sexes > 1:
        placer.note(releases["sex"] > 0, "tag releases of one sex, which stand for both")
    pooled_from = calendar.months_of(releases["step"].to_numpy() + data.tracked_seasons + 1)[0]
    if (pooled_from < calendar.first_month + calendar.months).any():
        placer.left_out.append(
            f"the pooling of recaptures after {data.tracked_seasons} season(s) at liberty: each season is fitted apart"
        )
    first = releases["first"].to_numpy()
    months_into_the_year = (first - calendar.first_month) % calendar.year_months
    age = calendar.year_months * releases["age"] + months_into_the_year  # all fish have their birthday at New Year
    releases = releases.assign(
        day=1,
        age_months=age.clip(upper=calendar.year_months * data.oldest),
        mixing=calendar.months_of(releases["step"].to_numpy() + data.mixing_seasons)[0] - first,
    )
    return {
        "releases": releases[["event", "year", "month", "day", "region", "age_months", "tags", "mixing"]],
        "recaptures": recaptures[["event", *WHEN_AND_WHERE, "tags"]],
    }
