"""Samples of lengths, ages and mean sizes as datasets, whatever the model that predicts them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import special

from fe_fish.arrays import Array
from fe_fish.case.samples import LIKELIHOOD_KEYS, UNSEXED, Samples
from fe_fish.errors import InputError
from fe_fish.io.tables.tally import Tally
from fe_fish.observations.datasets import DataKind, Dataset
from fe_fish.observations.likelihoods.stated_errors import MeansOfSamples, MeansWithErrors

KINDS = {  # by the key of the table in a gear
    "lengths": DataKind("lengths", is_by_length=True, is_forecast=True),
    "ages": DataKind("ages", is_by_age=True, is_forecast=True),
    "mean_sizes": DataKind("mean sizes", is_forecast=True),
    "sizes_at_age": DataKind("sizes at age"),
}
MOMENTS = 3  # the predictions of a mean size: the fish, and the sums of their sizes and of their squared sizes

_LENGTH_BIN, _AGE_BIN = ["shortest", "longest"], ["youngest", "oldest"]


def as_compositions(tally: Tally, key: str, occasion: Sequence[str]) -> pd.DataFrame:
    """Return the rows of a table of frequencies, one for each bin and sex of each `sample`, with zeros filled in.

    `key` is "lengths" or "ages", and `occasion` names the columns that give a row's place and time. A sample's values
    are scaled to its `sample_size`, if the table has one. Rows without a value and samples without fish are dropped
    from the `tally`. A bin whose value is missing stays out of its sample.
    """
    bins = _LENGTH_BIN if key == "lengths" else _AGE_BIN
    same_sample = [*occasion, "part", "label", "ageing_error", *(_AGE_BIN if key == "lengths" else _LENGTH_BIN)]
    tally.rows = tally.rows.assign(sample=tally.rows.groupby(same_sample, dropna=False).ngroup())
    listed = tally.rows[["sample", "sex", *bins]].drop_duplicates()
    tally.drop_missing()
    tally.drop("in_empty_samples", tally.rows.groupby("sample")["value"].transform("sum") == 0)
    rows = tally.rows.groupby(["sample", "sex", *bins], as_index=False)["value"].sum()
    zeros = unlisted_bins(listed[listed["sample"].isin(rows["sample"])], bins).assign(value=0.0)
    rows = pd.concat([rows, zeros]).sort_values(["sample", "sex", *bins])
    tally.require_all_in(rows)
    by_sample = tally.rows.groupby("sample")
    if "sample_size" in tally.rows:
        if (differing := by_sample["sample_size"].transform("nunique") > 1).any():
            raise InputError(
                f"line {differing.idxmax()}: the rows of one sample differ in sample_size; "
                "tell samples of one place and time apart by a column `sample`"
            )
        rows["value"] *= rows["sample"].map(by_sample["sample_size"].first() / by_sample["value"].sum())
    rows = rows.join(by_sample[same_sample].first(), on="sample").drop(columns="label")
    return rows.assign(sample=pd.factorize(rows["sample"])[0]).reset_index(drop=True)


def unlisted_bins(listed: pd.DataFrame, bins: list[str]) -> pd.DataFrame:
    """Return the `sample`, `sex` and bin of each of a table's bins that a sample leaves out, as having no fish.

    `listed` has those columns for the rows that it does list, and `bins` names the two ends of a bin. The result is
    empty if the table's bins overlap, since its samples then have different ones.
    """
    every = listed[bins].drop_duplicates().sort_values(bins)
    if (every[bins[0]].to_numpy()[1:] < every[bins[1]].to_numpy()[:-1]).any():
        return listed[:0]
    sexes = listed[["sample", "sex"]].drop_duplicates()
    sexes = sexes[(sexes["sex"] != UNSEXED) | ~sexes["sample"].duplicated(keep=False)]
    wanted = sexes.merge(every, how="cross")
    for covering in (listed, listed[listed["sex"] == UNSEXED].drop(columns="sex")):
        wanted = wanted[(wanted.merge(covering, "left", indicator=True)["_merge"] == "left_only").to_numpy()]
    return wanted


def drop_outside_the_sizes(tally: Tally, lengths: Sequence[float]) -> None:
    """Drop the rows of a table of samples whose fish all lie outside the range of these two `lengths`, in m."""
    smallest, largest = np.round(lengths, 9)  # as the tables' lengths are
    tally.drop("outside_the_sizes", (tally.rows["longest"] <= smallest) | (tally.rows["shortest"] >= largest))


def sample_dataset(path: str, key: str, gear: Samples, rows: pd.DataFrame) -> Dataset:
    """Return the dataset of a gear's table of samples, with its likelihood.

    `path` is the gear's dotted name, and `key` that of the table in it. Each of the `rows` of mean sizes must have
    the first of its MOMENTS predictions as its `slot`.
    """
    likelihood, prefix = getattr(gear, LIKELIHOOD_KEYS[key]), f"{path}.{LIKELIHOOD_KEYS[key]}."
    distribution = {"mean_sizes": MeansWithErrors, "sizes_at_age": MeansOfSamples}.get(key)
    parts = MOMENTS if distribution else 1
    return Dataset(f"{path}.{key}", KINDS[key], rows, likelihood, prefix, distribution=distribution, parts=parts)


def as_reported(rows: pd.DataFrame, key: str, lengths: Sequence[float], oldest: float) -> pd.DataFrame:
    """Return the rows of a table of samples with this `key`, without the columns that say nothing of them.

    Open bins end where the model does: at the first and the last of its `lengths` in m, and at the age `oldest`.
    """
    has_lengths = key == "lengths" or np.isfinite(rows["longest"]).any() or rows["shortest"].any()
    unneeded = _LENGTH_BIN * (not has_lengths) + [*_AGE_BIN, "ageing_error"] * (key in ("lengths", "mean_sizes"))
    ends = {column: rows[column].clip(lengths[0], lengths[-1]) for column in _LENGTH_BIN}
    open_end = np.where(rows["youngest"] < oldest, oldest, rows["youngest"] + 1)
    return rows.assign(**ends, oldest=rows["oldest"].where(np.isfinite(rows["oldest"]), open_end)).drop(
        columns=unneeded
    )


def shares_read_in(bins: pd.DataFrame, middles: Array, year: float, errors: Mapping[str, pd.DataFrame]) -> Array:
    """Return the share (bin, class) of the fish of each class whose age is read as being in each of some bins.

    `bins` has the columns `youngest` and `oldest` in years, and the name of their `ageing_error` among the `errors`.
    The classes' true ages are their `middles`. An error's row is for the fish from its `age` to one `year` older, which
    is the length of the model's year. Without `errors` every age is read truly. Raises InputError for an unknown error.
    """
    shares = np.empty((len(bins), len(middles)))
    for name, chosen in bins.groupby("ageing_error").indices.items():
        mean, sd = middles, 1e-9
        if errors or name:
            error = _error_named(str(name), errors)
            true = error["age"] + year / 2
            bias = (error["mean"] - true).fillna(0.0)
            mean, sd = middles + np.interp(middles, true, bias), np.interp(middles, true, error["sd"])
        youngest, oldest = bins[_AGE_BIN].to_numpy(float)[chosen].T[:, :, None]
        below = np.where(youngest > 0, special.ndtr((youngest - mean) / sd), 0.0)
        shares[chosen] = special.ndtr((oldest - mean) / sd) - below
    return shares


def _error_named(name: str, errors: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the ageing error of this name, or the only one if no name is given. Raises InputError if there is none."""
    if not name and len(errors) == 1:
        return next(iter(errors.values()))
    if name not in errors:
        wanted = f"the ageing error '{name}', which the table `ageing_error` lacks" if name else "no `ageing_error`"
        raise InputError(f"a row names {wanted}; the errors are: {', '.join(filter(None, errors)) or 'none'}")
    return errors[name]
