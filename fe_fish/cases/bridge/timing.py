"""When the observations of a Stock Synthesis model were made, and which of them it fits."""

import numpy as np
import pandas as pd

from fe_fish.cases.bridge.source import Source
from fe_fish.io.foreign.stock_synthesis.data_file import SURVEY

WHEN = ["year", "season", "month", "fleet"]
_ON_THE_DAY = 1000  # added to a month, this makes a fishery's observation one of that very day


class Timing:
    """Places the rows of a data file in their seasons.

    All observations of one fleet in one subseason have the timing of the first, as in Stock Synthesis.
    """

    def __init__(self, source: Source) -> None:
        """Raises InputError for a row of an unknown fleet or beyond its year, and for a mean over several periods."""
        self._source, data = source, source.data
        kinds = data.indices, data.discards, data.mean_sizes, data.lengths, data.ages, data.sizes_at_age
        tables = [*kinds, *(each.rows for each in data.size_frequencies)]
        placed = [self._own_timing(rows)[["key", "month"]] for rows in tables if len(rows)]
        self._months = pd.concat(placed).drop_duplicates("key").set_index("key")["month"] if placed else pd.Series()

    def _own_timing(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the rows in the model's years with their `season`, a `key` to their subseason, and their own `month`.

        That is NaN for an observation of a whole season.
        """
        source, data = self._source, self._source.data
        rows = rows[rows["year"].between(data.first_year, source.last_observed_year)]
        fleets = rows["fleet"].abs()
        source.refuse_rows(rows, ~fleets.isin(data.fleets.index), "there is no fleet of this number")
        source.refuse_options(rows, rows["month"] < 0, "a mean over several periods (a super-period)")
        of_fleet = data.fleets.loc[fleets]
        is_instant = (rows["month"] >= _ON_THE_DAY).to_numpy() | (
            (of_fleet["type"] == SURVEY) | (of_fleet["timing"] >= 0)
        ).to_numpy()
        month = (
            (rows["month"] % _ON_THE_DAY).clip(lower=1).to_numpy()
            if source.cycle == 1
            else np.full(len(rows), 1 + 6 * source.cycle)
        )
        source.refuse_rows(rows, month >= 13, "its month is not below 13")
        months, parts = source.season_months, max(data.subseasons, 2)
        ends = np.cumsum(np.repeat(months / parts, parts))
        moment = np.minimum(np.searchsorted(ends, month - 1 + 1e-8), len(ends) - 1)
        moment = np.where(is_instant, moment, moment // parts * parts + parts // 2)
        key = (fleets * 10_000 + rows["year"].astype(int)) * len(ends) + moment
        return rows.assign(
            year=rows["year"].astype(int),
            season=moment // parts + 1,
            month=np.where(is_instant, month, np.nan),
            key=key,
        )

    def fitted(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the rows that the source fits, with the columns WHEN. Their fleet is in `number` and `fleet`."""
        if not len(rows):
            return pd.DataFrame(columns=[*dict.fromkeys([*WHEN, "number", *rows.columns])])
        rows = self._own_timing(rows)
        rows = rows[rows["fleet"] > 0]
        numbers = rows["fleet"].astype(int)
        return rows.assign(month=rows["key"].map(self._months), number=numbers, fleet=numbers.map(self._source.names))
