"""Fit the movement of Pacific skipjack to the tags of 1977-82, and write results/pacific-tags/fitted.toml.

A third of the release events is first left out and predicted, by the model and by three simple rivals. The fit to all
events then starts from that one. To predict other releases:

    fe-fish run results/pacific-tags/fitted.toml --set tags.file=OTHER.csv --out DIR

usage: python -m demos.pacific_tags.fit
"""

from pathlib import Path
from typing import Any

import fe_fish
from demos.pacific_tags.data import TAGS
from demos.pacific_tags.structures import case_of, fit_and_score, for_forecasts, rival_scores
from demos.real_data import find

STRUCTURE = "diffusion"


def main(out: Path = Path("results/pacific-tags"), changes: dict[str, Any] | None = None) -> dict[str, float]:
    """Returns the scores on the events that were left out."""
    scores = rival_scores(fold=0)
    start, scores["the model"] = fit_and_score(case_of(STRUCTURE).with_entries(changes or {}), 0, out / "left-out")
    print("Mean log chance of a recapture's 5-degree cell, on releases that were not fitted:")
    print(*(f"  {score:.3f}  {name}" for name, score in scores.items()), sep="\n", flush=True)

    fit = fe_fish.fit(start.with_entries({"tags.file": str(find(*TAGS))}), out, force=True)
    (out / "fitted.toml").write_text(for_forecasts(fit.case).to_toml())
    print(f"The fit to all releases is in {out}; see report.html there.")
    return scores


if __name__ == "__main__":
    main()
