"""Compare the structures of case.toml and their rivals, on release events that a fit has not seen.

The events are dealt into three folds. Each is predicted by an ensemble that is fitted to the other two.
"""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fe_fish
from demos.pacific_tags.data import EFFORT, TAGS, for_forecasts, load
from demos.pacific_tags.rivals import Rivals, model_weights, score, scored
from demos.real_data import find

FOLDS = 3


def split(fold: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the tags of the release events that are fitted in this fold, and the tags of those that are held out."""
    tags = pd.read_csv(find(*TAGS))
    events = np.random.default_rng(0).permutation(tags["event"].unique())
    is_held_out = tags["event"].isin(events[fold::FOLDS])
    return tags[~is_held_out], tags[is_held_out]


def _model_score(fit_folder: Path, held_out: pd.DataFrame) -> float:
    """Return the score of the fit in a folder on some tags, from the recaptures.csv of a run with their releases."""
    held_out.filter(regex="^(event|rel_|tags)").to_csv(fit_folder / "releases.csv", index=False)
    forecast = for_forecasts(fe_fish.load(fit_folder / "fitted.toml", {"tags.file": "releases.csv"}))
    fe_fish.run(forecast, fit_folder / "forecast", force=True).data.close()
    expected = pd.read_csv(fit_folder / "forecast/recaptures.csv")
    return score(model_weights(expected, scored(held_out)), scored(held_out))


def fold_scores(fold: int, folder: Path, chosen_only: bool, changes: dict[str, Any] | None = None) -> dict[str, float]:
    """Return the score on one fold of each rival and each structure, or of the chosen structure only, by name.

    Any `changes` are made to the case.
    """
    fitted, held_out = split(fold)
    folder.mkdir(parents=True, exist_ok=True)
    fitted.to_csv(folder / "tags.csv", index=False)
    case = load({"tags.file": str((folder / "tags.csv").resolve())} | (changes or {}))
    if chosen_only:
        fe_fish.fit(case, folder / "fit", force=True)
        fits = {"drift": folder / "fit"}
    else:
        members = fe_fish.ensemble(case, folder / "ensemble", force=True)["members"]
        fits = {
            each["choices"]["structure"]: folder / "ensemble" / each["folder"] for each in members if each["weight"]
        }
    rivals = Rivals(scored(fitted), pd.read_csv(find(*EFFORT))).scores(scored(held_out))
    return rivals | {f"the model: {name}": _model_score(fit, held_out) for name, fit in fits.items()}


def main(folds: Sequence[int], chosen_only: bool, out: Path = Path("results/pacific-tags/folds")) -> pd.DataFrame:
    """Return a table of scores, with a row for each rival and structure and a column for each fold."""
    table = pd.DataFrame({f"fold {fold}": fold_scores(fold, out / str(fold), chosen_only) for fold in folds})
    fish = np.array([scored(split(fold)[1])["tags"].sum() for fold in folds])
    table["all"] = table @ fish / fish.sum()
    (out / "scores.json").write_text(json.dumps(table.T.to_dict(), indent=2))
    print("Mean log chance of a recapture's 5-degree cell, on releases that were not fitted:", table.round(3), sep="\n")
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folds", nargs="+", type=int, choices=range(FOLDS), default=range(FOLDS))
    parser.add_argument("--chosen-only", action="store_true", help="fit only the case as it stands")
    main(**vars(parser.parse_args()))
