"""Compare structures of the model with each other and with the rivals, on release events that a fit has not seen.

The events are dealt into three folds. Each is predicted by a fit to the other two.

usage: python -m demos.pacific_tags.structures [STRUCTURE ...] [--folds 0 1 2]
"""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fe_fish
from demos.pacific_tags.data import EFFORT, TAGS, load
from demos.pacific_tags.rivals import Rivals, model_weights, score, scored
from demos.real_data import find

FOLDS = 3
_OTHERS = {"tags.other_fleets": {"by": "place", "sd": 2, "range": "20 degree", "spacing": "7.5 degree"}}
_DIFFUSION = {"diffusion_min": {"by": "place", "sd": 1.2, "range": "25 degree", "spacing": "10 degree"}}
_DRIFT = {"by": "place", "sd": "0.03 m/s", "range": "40 degree", "spacing": "20 degree"}
STRUCTURES: dict[str, dict[str, Any]] = {  # what varies in each
    "even": {},
    "other-fleets": _OTHERS,
    "diffusion": _OTHERS | _DIFFUSION,
    "drift": _OTHERS | _DIFFUSION | {"drift_east": _DRIFT, "drift_north": _DRIFT},
}


def case_of(structure: str) -> fe_fish.Case:
    """Return the case with all tags, set up to estimate the maps of one of the STRUCTURES."""
    maps = STRUCTURES[structure]
    case = load({f"parameters.{name}": "0 m/s" for name in maps if name.startswith("drift")})
    estimated = [*case.settings.estimate.parameters, *(f"varying.{name}" for name in maps)]
    return case.with_entries({"varying": maps, "estimate.parameters": estimated})


def split(fold: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the tags of the release events that are fitted in this fold, and the tags of those that are held out."""
    tags = pd.read_csv(find(*TAGS))
    events = np.random.default_rng(0).permutation(tags["event"].unique())
    is_held_out = tags["event"].isin(events[fold::FOLDS])
    return tags[~is_held_out], tags[is_held_out]


def for_forecasts(fitted: fe_fish.Case) -> fe_fish.Case:
    """Return the fitted case with its tags followed to the end of the run.

    A fit follows them for only two years, which hold 98% of the recaptures.
    """
    return fitted.with_entries({"tags.follow": None})


def fit_and_score(case: fe_fish.Case, fold: int, folder: Path) -> float:
    """Fit the other two folds, and return the score of this fold, from the recaptures.csv of a run."""
    folder.mkdir(parents=True, exist_ok=True)
    fitted, held_out = split(fold)
    fitted.to_csv(folder / "fitted.csv", index=False)
    held_out.filter(regex="^(event|rel_|tags)").to_csv(folder / "releases.csv", index=False)
    fit = fe_fish.fit(
        case.with_entries({"tags.file": str((folder / "fitted.csv").resolve())}), folder / "fit", force=True
    )
    forecast = for_forecasts(fit.case).with_entries({"tags.file": str((folder / "releases.csv").resolve())})
    fe_fish.run(forecast, folder / "forecast", force=True).data.close()
    expected = pd.read_csv(folder / "forecast/recaptures.csv")
    return score(model_weights(expected, scored(held_out)), scored(held_out))


def rival_scores(fold: int) -> dict[str, float]:
    """Return each rival's score on a fold, after tuning it on the other two folds."""
    fitted, held_out = map(scored, split(fold))
    return Rivals(fitted, pd.read_csv(find(*EFFORT))).scores(held_out)


def main(structures: Sequence[str], folds: Sequence[int], out: Path) -> pd.DataFrame:
    """Return a table of scores, with a row for each rival and structure and a column for each fold."""
    table = pd.DataFrame({f"fold {fold}": rival_scores(fold) for fold in folds})
    for name in structures:
        scores = [fit_and_score(case_of(name), fold, out / f"{name}-{fold}") for fold in folds]
        table.loc[f"the model: {name}"] = scores
    fish = np.array([scored(split(fold)[1])["tags"].sum() for fold in folds])
    table["all"] = table @ fish / fish.sum()
    (out / "scores.json").write_text(json.dumps(table.T.to_dict(), indent=2))
    print("Mean log chance of a recapture's 5-degree cell, on releases that were not fitted:", table.round(3), sep="\n")
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("structures", nargs="*", choices=list(STRUCTURES), help="by default all")
    parser.add_argument("--folds", nargs="+", type=int, choices=range(FOLDS), default=range(FOLDS))
    asked = parser.parse_args()
    main(asked.structures or list(STRUCTURES), asked.folds, Path("results/pacific-tags/structures"))
