"""Fit a case to a table of quarterly catches in 10-degree cells. The table here is synthetic: a run with noise."""

from pathlib import Path

import numpy as np
import pandas as pd

import fe_fish


def main(out: Path = Path("results/fit-your-data"), resolution: str = "3 degree") -> fe_fish.Fit:
    """Write a synthetic table of catches into the folder `out`, fit three parameters to it, and return the fit."""
    coarse = {"domain.resolution": resolution, "size.cells": 7, "time.step": "5 day", "output.grid": "10 degree"}
    case = fe_fish.load("box-basin", coarse)
    fe_fish.run(case, out / "truth", force=True)

    # Your own table needs a time, a place and a catch whose title ends in its unit. The cells need not suit the mesh.
    monthly = pd.read_csv(out / "truth/catch.csv")
    monthly = monthly.assign(quarter=(monthly["month"] + 2) // 3, lon=monthly["west"] + 5, lat=monthly["south"] + 5)
    table = monthly.groupby(["year", "quarter", "lon", "lat"])["catch_kg"].sum().rename("catch_t") / 1000
    (table * np.random.default_rng(1).lognormal(0, 0.2, len(table))).to_csv(out / "catches.csv")

    # The same entries can stand in the case file, for `fe-fish fit`.
    entries = {
        "fleets.purse_seine.catch": {"file": str(out.resolve() / "catches.csv"), "cell": "10 degree"},
        "fleets.purse_seine.catch_likelihood": {"type": "lognormal", "sd": 0.2},
        "parameters.swim_speed": "6 m/s",  # the truth is 10
        "estimate.parameters": ["swim_speed", "natural_mortality", "fleets.purse_seine.catchability"],
        "estimate.bounds.swim_speed": ["1 m/s", "20 m/s"],
        "estimate.priors.natural_mortality": {"sd": "30 %"},
    }
    fit = fe_fish.fit(case.with_entries(entries), out / "fit", force=True)
    for name, estimate in fit.summary["estimates"].items():
        print(f"{name}: {estimate['value']:.3g} +- {estimate['sd']:.2g} {estimate['unit']}")
    return fit


if __name__ == "__main__":
    main()
