"""The index of a simulated stock: its longline catch rates, by cell or standardised over boxes."""

import numpy as np
import pandas as pd

from demos.yellowfin.stock import SIDE

_CPUE_CV = 0.2
_SOUTHERN_BOXES = (20, 60, -30, -15), (20, 40, -40, -30), (40, 60, -40, -30), (60, 105, -40, -15)  # each in one region


def standardised(rates: pd.DataFrame) -> pd.DataFrame:
    """Return one area's `index` and its relative error `sd`, by year and quarter, from its cells' catch rates.

    A catch rate is taken as the cell's level in that season times the area's trend in that quarter. The index is the
    sum over all the area's cells, whether or not they were fished.
    """
    seasons, quarters = ([rates[key] for key in keys] for keys in (["lon", "lat", "quarter"], ["year", "quarter"]))
    cpue = rates["cpue"]
    trend = pd.Series(1.0, rates.index)
    for _ in range(50):
        level = cpue.groupby(seasons).transform("sum") / trend.groupby(seasons).transform("sum")
        trend = cpue.groupby(quarters).transform("sum") / level.groupby(quarters).transform("sum")
    levels = level.groupby(seasons).first().unstack()
    area_level = levels.where(levels.notna(), levels.mean(axis=1), axis=0).sum()  # by season
    dispersion = np.sqrt(((cpue - level * trend) ** 2).sum() / ((level * trend) ** 2).sum())
    errors = dispersion * np.sqrt((level**2).groupby(quarters).sum()) / level.groupby(quarters).sum()
    index = (trend * rates["quarter"].map(area_level)).groupby(quarters).first()
    return pd.DataFrame({"index": index, "sd": errors})


def by_cell(rates: pd.DataFrame) -> pd.DataFrame:
    """Return the table of an index that has a row for each of some catch rates, with its cell's edges."""
    west, south = (rates[axis] - SIDE / 2 for axis in ("lon", "lat"))
    edges = {"west": west, "east": west + SIDE, "south": south, "north": south + SIDE}
    return rates[["year", "quarter"]].assign(**edges, index=rates["cpue"])


def with_the_south_in_boxes(rates: pd.DataFrame) -> pd.DataFrame:
    """Return the table of an index that has the catch rates of the north by cell, and the south's summed over boxes."""
    cells = by_cell(rates[rates["lat"] > max(box[-1] for box in _SOUTHERN_BOXES)])
    medians = cells["index"] * np.sqrt(1 + _CPUE_CV**2)  # so that their logarithms are unbiased, as the sums' are
    parts = [cells.assign(index=medians, sd=_CPUE_CV)]
    for west, east, south, north in _SOUTHERN_BOXES:
        inside = rates[rates["lon"].between(west, east) & rates["lat"].between(south, north)]
        parts.append(standardised(inside).reset_index().assign(west=west, east=east, south=south, north=north))
    return pd.concat(parts)
