"""The length compositions of a Stock Synthesis data file as a table, and how each fleet's are to be weighted."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.io.foreign.stock_synthesis.data_file import DataFile
from fe_fish.io.foreign.stock_synthesis.rows import WHEN_AND_WHERE, SynthesisRows

_DISCARDED = 1  # a part of the catch; 0 is all of it, and 2 what is retained
_FEMALES, _MALES = 1, 2  # a sample's sex; 0 is both added up, and 3 both apart
_LINEAR_DIRICHLET = 1  # a type of error; 0 is multinomial, and 2 the Dirichlet-multinomial that saturates


class LengthWeighting(NamedTuple):
    """The likelihood of one fleet's length samples."""

    is_dirichlet: bool
    largest_sample: int  # in fish


def length_edges(data: DataFile) -> Array:
    """The edges of the data's bins in cm, or none. The first and the last bin take all shorter and all longer fish."""
    bins = data.length_bins
    if not len(bins):
        return np.array(data.length_range or ())
    edges = np.append(bins, 2 * bins[-1] - bins[-2])
    smallest, largest = data.length_range or edges[[0, -1]]
    return np.array([min(smallest, edges[0]), *edges[1:-1], max(largest, edges[-1])])


def length_table(source: SynthesisRows, catch: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, LengthWeighting]]:
    """A row for each sample and bin, and the weighting of each fleet that has any. `catch` has the placed catches."""
    data = source.data
    if data.lengths.empty:
        return data.lengths, {}
    rows = source.of_fisheries(source.observed(data.lengths, "lengths"), "lengths")
    source.refuse(~rows["part"].isin(range(3)), "its partition is not 0, 1 or 2")
    rows = source.without(rows, rows["part"] == _DISCARDED, "lengths of discards")
    when = ["fleet", "step"]
    has_catch = pd.MultiIndex.from_frame(rows[when]).isin(pd.MultiIndex.from_frame(catch[when]))
    rows = source.without(rows, ~has_catch, "lengths in seasons in which their fleet has no catch")
    numbers = _both_sexes(source, rows)
    is_empty = (numbers.sum(axis=1) == 0) | (rows["sample_size"] <= 0).to_numpy()
    rows, numbers = source.without(rows, is_empty, "lengths without fish"), numbers[~is_empty]
    if data.sexes > 1:
        source.note(rows["sex"].isin([_FEMALES, _MALES]), "lengths of one sex, which stand for both")
    source.note(rows["is_of_a_day"], "lengths of one day, which stand for the catch of its month")
    source.note(rows.duplicated(WHEN_AND_WHERE), "lengths that repeat a fleet and period, and are added to the first")

    settings = data.length_settings.set_index(["fleet", "part"])
    rows = rows.join(settings, ["number", "part"])
    smallest = settings["smallest_sample"].xs(0, level="part")  # Stock Synthesis takes this for all parts
    rows = rows.assign(sample_size=np.maximum(rows["sample_size"], smallest[rows["number"]].to_numpy()))
    _list_settings(source, rows)
    largest = rows.groupby(WHEN_AND_WHERE)["sample_size"].sum().groupby("fleet").max()
    weightings = {
        str(fleet): LengthWeighting(bool(errors.any()), math.ceil(largest[fleet]))
        for fleet, errors in rows.groupby("fleet")["errors"]
    }
    fish = numbers * (rows["sample_size"].to_numpy() / numbers.sum(axis=1))[:, None]
    edges = length_edges(data)
    bins = pd.DataFrame({"length_cm": edges[:-1], "length_to_cm": edges[1:]})
    return rows[WHEN_AND_WHERE].merge(bins, how="cross").assign(count=fish.ravel()), weightings


def _both_sexes(source: SynthesisRows, rows: pd.DataFrame) -> Array:
    """The numbers (sample, bin), summed over the sexes that each sample says it has."""
    sexes, count = source.data.sexes, len(source.data.length_bins)
    by_sex = rows[list(range(sexes * count))].to_numpy().reshape(len(rows), sexes, count)
    is_read = np.array([rows["sex"] != _MALES, rows["sex"] >= _MALES]).T[:, :sexes] | (sexes == 1)
    by_sex = by_sex * is_read[:, :, None]
    source.refuse(pd.Series((by_sex < 0).any(axis=(1, 2)), rows.index), "a number at length is negative")
    return by_sex.sum(axis=1)


def _list_settings(source: SynthesisRows, rows: pd.DataFrame) -> None:
    """List each setting of these samples that the case's likelihoods lack, with the fleets that have it."""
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
            source.left_out.append(f"{what.format(f'{value:g}')}, for {', '.join(fleets.unique())}")
