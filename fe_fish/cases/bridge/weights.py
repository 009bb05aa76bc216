"""The file of weights at age of a Stock Synthesis model, as a table in which each row holds until the next."""

import numpy as np
import pandas as pd

from fe_fish.cases.bridge.biology import group_name
from fe_fish.cases.bridge.draft import Draft
from fe_fish.errors import InputError
from fe_fish.io.foreign.stock_synthesis.values import Unsupported

_SPAWNING, _MID_SEASON = -2, -1  # in place of a fleet's number


def add_weights(draft: Draft) -> None:
    """Add the table `weights_at_age`, if the model has a file of them. Raises InputError if that has gaps."""
    source, data = draft.source, draft.source.data
    if not source.control.biology.has_stated_weights:
        return
    weights, lines = _filled(draft)
    uses = {_SPAWNING: "spawning", _MID_SEASON: "stock", **source.names.to_dict()}
    spawning_season = np.searchsorted(np.cumsum(source.season_months), data.spawning_month - 1 + 1e-8)
    tables = []
    for fleet, season, number in np.ndindex(weights.shape[:3]):
        of, group, by_year = (
            uses.get(fleet + _SPAWNING),
            source.control.biology.groups[number],
            weights[fleet, season, number],
        )
        is_as_stock = fleet + _SPAWNING > 0 and np.array_equal(
            by_year, weights[_MID_SEASON - _SPAWNING, season, number]
        )
        if of is None or is_as_stock or (of == "spawning" and (group.sex or season != spawning_season)):
            continue
        if (is_missing := np.isnan(by_year[:, 0])).any():
            raise InputError(
                f"{source.files[-1]}, line {source.weights.index.max()}: the file ends without weights for fleet "
                f"{fleet + _SPAWNING} in season {season + 1} of {data.first_year + is_missing.argmax()}."
            )
        year, age = np.nonzero(
            np.diff(by_year, axis=0, prepend=np.nan).any(axis=1)[:, None] & np.ones(by_year.shape, bool)
        )
        columns = {"of": of, "group": group_name(source, group), "season": season + 1, "year": data.first_year + year}
        tables.append(
            pd.DataFrame(
                columns | {"age": source.cycle * age, "weight_kg": by_year[year, age]},
                lines[fleet, season, number, year],
            )
        )
    draft.tables["weights_at_age.csv"] = pd.concat(tables)
    draft.set("weights_at_age", "weights_at_age.csv")


def _filled(draft: Draft) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights (fleet from -2, season, group, year, class), and the line that gives each year's.

    A negative year fills all later ones, and so does a fleet's last year if none is negative. A negative season fills
    all later fleets. Weights that no row gives are NaN.
    """
    source, data, biology = draft.source, draft.source.data, draft.source.control.biology
    shape = (
        len(data.fleets) + 1 - _SPAWNING,
        len(source.season_months),
        len(biology.groups),
        data.last_year + 1 - data.first_year,
    )
    weights, lines = np.full((*shape, data.oldest + 1), np.nan), np.zeros(shape, int)
    rows = source.weights
    is_known = rows["fleet"].isin(range(_SPAWNING, len(data.fleets) + 1)) & rows["season"].abs().isin(
        range(1, shape[1] + 1)
    )
    rows = rows[
        is_known & rows["sex"].isin(range(1, data.sexes + 1)) & rows["morph"].isin(range(1, biology.morphs + 1))
    ]
    if len(biology.timings) > 1 and (later := rows["birth"] > 1).any():
        raise Unsupported(source.files[-1], later.idxmax(), "weights at age that differ by season of birth")
    years = rows["year"].groupby(rows["fleet"])
    fills_on = (rows["year"] < 0) | ((rows["year"] == years.transform("max")) & (years.transform("min") >= 0))
    ages = np.minimum(np.arange(data.oldest + 1), rows.columns[-1])
    for (line, row), values, is_filling in zip(rows.iterrows(), rows[list(ages)].to_numpy(), fills_on, strict=True):
        year, fleet = max(int(abs(row["year"])) - data.first_year, 0), int(row["fleet"]) - _SPAWNING
        group = int((row["sex"] - 1) * biology.morphs + row["morph"] - 1)
        where = (
            slice(fleet, None if row["season"] < 0 else fleet + 1),
            int(abs(row["season"])) - 1,
            group,
            slice(year, None if is_filling else year + 1),
        )
        weights[where], lines[where] = values, line
    return weights, lines
