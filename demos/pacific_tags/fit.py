"""Fit the movement of Pacific skipjack to the tags of 1977-82, and write results/pacific-tags/fitted.toml.

Meanwhile a second process leaves out a third of the release events, and predicts them by the model and by three simple
rivals. To predict other releases:

    fe-fish run results/pacific-tags/fitted.toml --set tags.file=OTHER.csv --out DIR

usage: python -m demos.pacific_tags.fit
"""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import fe_fish
from demos.pacific_tags.data import for_forecasts, load


def fit_all(out: Path, changes: dict[str, Any] | None = None) -> None:
    """Fit the chosen structure to all release events, and write the fit into the folder `out`."""
    fit = fe_fish.fit(load(changes or {}), out, force=True)
    (out / "fitted.toml").write_text(for_forecasts(fit.case).to_toml())
    print(f"The fit to all releases is in {out}; see report.html there.", flush=True)


def main() -> None:
    """Fit all releases, while a second process compares the model with its rivals on the first fold."""
    comparison = [sys.executable, "-m", "demos.pacific_tags.folds", "--chosen-only", "--folds", "0"]
    with subprocess.Popen(comparison, env=os.environ) as beside:
        try:
            fit_all(Path("results/pacific-tags"))
        except BaseException:
            beside.terminate()
            raise
    sys.exit(beside.returncode)


if __name__ == "__main__":
    main()
