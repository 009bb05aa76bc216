"""The growth of western Indian Ocean skipjack, from the lengths of the IOTC's tagged fish at release and recapture.

The release events are dealt into three folds, and each is predicted by a fit to the other two. The rival is Fabens'
least-squares fit of von Bertalanffy's curve to the same fish.

usage: python -m demos.tag_growth
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

import fe_fish
from demos.real_data import find

FOLDS = 3
CASE = """
model = "ocean-size"
title = "Growth of tagged skipjack"
notes = "Tags: IOTC, Regional Tuna Tagging Project. Only lengths are fitted, so the sea is a plain box."
domain = { box = { west = 30, east = 65, south = -25, north = 25 }, resolution = "20 degree" }
size = { range = ["20 cm", "100 cm"], cells = 2 }  # the curve is a straight line in length, so two cells are exact
time = { start = "2005-01", months = 84, step = "1 month" }
forcing = { temperature = "28 degC", forage = 1000 }
parameters.growth = { law = "von-bertalanffy", rate = "0.5 / year", asymptote = "75 cm" }
estimate.parameters = ["growth.rate", "growth.asymptote", "tags.growth.sd"]
tags = { file = "fitted.csv", alone = true, length = "50 cm", likelihood = "none", growth = { min_days = 30 } }
"""
BY_YEAR = {"varying": {"growth.asymptote": {"by": "year", "sd": 0.05}}}
STRUCTURES: dict[str, dict[str, Any]] = {"von Bertalanffy": {}, "its asymptote by year": BY_YEAR}


def fabens(fish: pd.DataFrame, rate: float, asymptote: float) -> Any:
    """Return each fish's length at recapture (m) by von Bertalanffy's curve. `rate` is per year, `asymptote` in m."""
    return fish["release_length"] + (asymptote - fish["release_length"]) * -np.expm1(-rate * fish["days"] / 365.25)


def errors_in(folder: Path, changes: dict[str, Any]) -> pd.DataFrame:
    """Fit the folder's fitted.csv, and return the errors (cm) in the lengths of its held_out.csv.

    The table has a row for each fish, and the columns "model" and "Fabens". `changes` are made to the case first.
    """
    case = fe_fish.load(folder / "case.toml", changes)
    estimated = [*case.settings.estimate.parameters, *(f"varying.{name}" for name in case.settings.varying)]
    fit = fe_fish.fit(case.with_entries({"estimate.parameters": estimated}))
    unchanged = {"parameters": ["tags.growth.sd"], "max_iterations": 0}  # so this fit only predicts
    forecast = fe_fish.fit(fit.case.with_entries({"tags.file": "held_out.csv", "estimate": unchanged}))
    seen, unseen = (each.tables["tags.growth"] for each in (fit, forecast))
    best = optimize.least_squares(
        lambda x: np.sqrt(seen["tags"]) * (fabens(seen, *x) - seen["observed"]), [0.5, 0.75]
    ).x
    errors = {"model": unseen["predicted"] - unseen["observed"], "Fabens": fabens(unseen, *best) - unseen["observed"]}
    return (100 * pd.DataFrame(errors)).loc[unseen.index.repeat(unseen["tags"].astype(int))]


def main(out: Path = Path("results/tag-growth")) -> dict[str, float]:
    """Return the root mean square error (cm) of each structure and of Fabens' fit, over all held-out fish."""
    tags = pd.read_csv(find("tags/iotc_tags.csv", "the IOTC's tags, as the R package FLTag keeps them"), dtype=str)
    tags = tags[(tags["species"] == "SKJ") & (tags["rel_lon"].astype(float) < 65)]
    events = np.random.default_rng(0).permutation(tags["event"].unique())
    out.mkdir(parents=True, exist_ok=True)
    (out / "case.toml").write_text(CASE)
    errors: dict[str, list[pd.DataFrame]] = {name: [] for name in STRUCTURES}
    for fold in range(FOLDS):
        is_held_out = tags["event"].isin(events[fold::FOLDS])
        tags[~is_held_out].to_csv(out / "fitted.csv", index=False)
        tags[is_held_out].to_csv(out / "held_out.csv", index=False)
        for name, changes in STRUCTURES.items():
            errors[name].append(errors_in(out, changes))
    scores = {}
    for name, parts in errors.items():
        fish = pd.concat(parts)
        scores["Fabens"], scores[name] = np.sqrt((fish[["Fabens", "model"]] ** 2).mean())
    print(f"Root mean square error over {len(fish):,} fish that were not fitted:")
    print(*(f"  {error:.3f} cm  {name}" for name, error in scores.items()), sep="\n")
    return scores


if __name__ == "__main__":
    main()
