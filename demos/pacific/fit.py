"""Fit the purse-seine catch of Pacific skipjack in 1996-2015, and predict where it was taken in 2016-21.

The structure is the one that did best within the fitted years: see structures.py. It is also fitted without the fish's
dynamics, to show how much is owed to them, and with days as they are, as the two simplest rivals have them.

usage: python -m demos.pacific.fit
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from demos.pacific import rivals
from demos.pacific.structures import STRUCTURES, fit, score, split

CHOSEN = "power-of-days"
LAST_FITTED, LAST_SCORED = 2015, 2021


def main(
    out: Path = Path("results/pacific"),
    names: Sequence[str] = (CHOSEN, "no-dynamics", "catchability-map"),
    changes: dict[str, Any] | None = None,
) -> dict[str, float]:
    """Fit the named structures, and return the deviance of each rival and each structure on the held-out years."""
    fitted, held_out = split(LAST_FITTED, LAST_SCORED)
    scores = rivals.scores(fitted, held_out)
    for name in names:
        folder = out if name == CHOSEN else out / name
        scores[f"the model: {name}"] = score(fit(STRUCTURES[name], LAST_FITTED, folder, changes), held_out)
    (out / "comparison.json").write_text(json.dumps(scores, indent=2))
    print("Poisson deviance of 2016-21 in kt:", *(f"{value:8,.0f}  {name}" for name, value in scores.items()), sep="\n")
    return scores


if __name__ == "__main__":
    main()
