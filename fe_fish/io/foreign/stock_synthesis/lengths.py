"""The length compositions of a Stock Synthesis data file as a table, and how each fleet's are to be weighted."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.io.foreign.stock_synthesis.data_file import DataFile
from fe_fish.io.foreign.stock_synthesis.rows import WHEN_AND_WHERE, RowPlacer

_DISCARDED = 1  # a part of the catch; 0 is all of it, and 2 what is retained
_FEMALES, _MALES = 1, 2  # a sample's sex; 0 is both added up, and 3 both apart
_LINEAR_DIRICHLET = 1  # a type of error; 0 is multinomial, and 2 the Dirichlet-multinomial that saturates


class LengthWeighting(NamedTuple):
    """The likelihood for one fleet's length samples: Dirichlet-multinomial or multinomial, and its largest sample."""

    is_dirichlet: bool
    largest_sample: int  # in fish


def length_edges(data: DataFile) -> Array:
    """Return the edges of the data's length bins in cm, with the first and last widened to the population's range.

    A file without length data gives just the two ends of that range, or an empty array if it has none.
    """
    bins = data.length_bins
    if not len(bins):
        return np.array(data.length_range or ())
    edges = np.append(bins, 2 * bins[-1] - bins[-2])
    smallest, largest = data.length_range or edges[[0, -1]]
    return np.array([min(smallest, edges[0]), *edges[1:-1], max(largest, edges[-1])])


def length_table(placer: RowPlacer, catch: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, LengthWeighting]]:
    """Return a table with a row for each length sample and bin, and the weighting of each fleet that has samples.

    `catch` holds the placed rows of catch; a sample is left out if its fleet has no catch in its season. The table has
    the columns WHEN_AND_WHERE, `length_cm`, `length_to_cm` and `count`. Sexes are added up, and each sample's counts
    are scaled to its sample size. Samples of discards or of surveys are left out too, and all omissions are listed in
    `placer.left_out`.
    """
    data = placer.data
    if data.lengths.empty:
        return data.lengths, {}
    rows = placer.keep_fisheries(placer.place_observations(data.lengths, "lengths"), "lengths")
    placer.refuse(~rows["part"].isin(range(3)), "its partition is not 0, 1 or 2")
    rows = placer.without(rows, rows["part"] == _DISCARDED, "lengths of discards")
    when = ["fleet", "step"]
    has_catch = pd.MultiIndex.from_frame(rows[when]).isin(pd.MultiIndex.from_frame(catch[when]))
    rows = placer.without(rows, ~has_catch, "lengths in seasons in which their fleet has no catch")
    numbers = _sum_over_sexes(placer, rows)
    is_empty = (numbers.sum(axis=1) == 0) | (rows["sample_size"] <= 0).to_numpy()
    rows, numbers = placer.without(rows, is_empty, "lengths without fish"), numbers[~is_empty]
    if data.sexes > 1:
        placer.note(rows["sex"].isin([_FEMALES, _MALES]), "lengths of one sex, which stand for both")
    placer.note(rows["is_of_a_day"], "lengths of one day, which stand for the catch of its month")
    placer.note(rows.duplicated(WHEN_AND_WHERE), "lengths that repeat a fleet and period, and are added to the first")

    settings = data.length_settings.set_index(["fleet", "part"])
    rows = rows.join(settings, ["number", "part"])
    smallest = settings["smallest_sample"].xs(0, level="part")  # Stock Synthesis takes this for all parts
    rows = rows.assign(sample_size=np.maximum(rows["sample_size"], smallest[rows["number"]].to_numpy()))
    _list_unsupported_settings(placer, rows)
    largest = rows.groupby(WHEN_AND_WHERE)["sample_size"].sum().groupby("fleet").max()
    weightings = {
        str(fleet): LengthWeighting(bool(errors.any()), math.ceil(largest[fleet]))
        for fleet, errors in rows.groupby("fleet")["errors"]
    }
    fish = numbers * (rows["sample_size"].to_numpy() / numbers.sum(axis=1))[:, None]
    edges = length_edges(data)
    bins = pd.DataFrame({"length_cm": edges[:-1], "length_to_cm": edges[1:]})
    return rows[WHEN_AND_WHERE].merge(bins, how="cross").assign(count=fish.ravel()), weightings


def _sum_over_sexes(placer: RowPlacer, rows: pd.DataFrame) -> Array:
    """Return the numbers at length (sample, bin), summed over the sexes that each sample says it has.

    `rows` are the length samples of the file that `placer` holds. A negative number is refused.
    """
    sexes, count = placer.data.sexes, len(placer.data.length_bins)
    by_sex = rows[list(range(sexes * count))].to_numpy().reshape(len(rows), sexes, count)
    is_read = np.array([rows["sex"] != _MALES, rows["sex"] >= _MALES]).T[:, :sexes] | (sexes == 1)
    by_sex = by_sex * is_read[:, :, None]
    placer.refuse(pd.Series((by_sex < 0).any(axis=(1, 2)), rows.index), "a number at length is negative")
    return by_sex.sum(axis=1)


def _list_unsupported_settings(placer: RowPlacer, rows: pd.DataFrame) -> None:
    """Add to `placer.left_out` each setting of these length samples that the case's likelihoods lack.

    `rows` are the samples, joined with their fleets' settings. Those listed are the compression of tails, an added
    constant, and errors that saturate, are shared among fleets or differ by partition.
    """
    is_dirichlet = rows["errors"] > 0
    sharers = rows[is_dirichlet].groupby("parameter")["fleet"].nunique()
    kinds = rows.groupby("fleet")[["errors", "parameter"]].transform("nunique").max(axis=1)
    for chosen, column, what in (
        (rows["tail"] >= 0, "tail", "the compression of the lengths' tails up to a share of {}"),
        (rows["constant"] > 0, "constant", "the constant of {} that is added to the shares at length"),
        (rows["compressed"] > 0, "compressed", "the compression of the last {} length bin(s)"),
        (rows["errors"] > _LINEAR_DIRICHLET, "errors", "the lengths' error of type {}, for which type 1 stands"),
        (
            is_dirichlet & (rows["parameter"].map(sharers) > 1),
            "parameter",
            "the sharing of the Dirichlet-multinomial parameter {} among fleets",
        ),
        (is_dirichlet & (kinds > 1), "part", "the lengths' separate error for the partition {}"),
    ):
        for value, fleets in rows[chosen.to_numpy()].groupby(column)["fleet"]:
            placer.left_out.append(f"{what.format(f'{value:g}')}, for {', '.join(fleets.unique())}")
