"""Growth from real otoliths: Celtic Sea cod, then each species of an ICES DATRAS extract.

usage: python -m demos.otoliths [SPECIES ...]
"""

import sys
from pathlib import Path
from typing import Any

import pandas as pd

import fe_fish
from demos.real_data import find

GROWTH = ["growth_coefficient", "asymptotic_length", "dispersion"]


def cod() -> fe_fish.Case:
    """Return the cohort model's case for the otoliths of Celtic Sea cod."""
    file = find("otoliths/celtic_sea_cod.csv", "the cod of growthEstimation, by J. Westworth and G. Delius")
    entries = {
        "title": "Celtic Sea cod",
        "notes": "Otoliths: J. Westworth and G. Delius, growthEstimation.",
        "otoliths": {"file": str(file), "columns": {"date": "survey_date", "length": "Length", "rings": "K"}},
        "parameters": {"max_age": "9 year"},  # the other defaults suit cod
        "estimate": {},  # by default: growth, dispersion and mortality
    }
    return fe_fish.load("simulated-otoliths", entries)


def datras(out: Path, species: list[str]) -> dict[str, Any]:
    """Fit growth to the named species (all, if none is named). Return each one's summary, or why its fit failed."""
    file = find("otoliths/datras_celtic_sea.csv.gz", "ICES DATRAS age records of the Celtic Sea")
    table, outcomes = pd.read_csv(file, usecols=["Scientific_name", "LngtClass", "Age"]), dict[str, Any]()
    for name, fish in table.groupby("Scientific_name"):
        if species and name not in species:
            continue
        # Old fish are few and hard to read, so pool them; and start from a rough curve through the data.
        plus, longest = min(8, int(fish["Age"].max())), fish["LngtClass"].quantile(0.995)
        start = {"growth_coefficient": "0.3 / year", "asymptotic_length": f"{longest} cm", "dispersion": "1 cm / year"}
        entries = {
            "title": name,
            "notes": "Otoliths: ICES DATRAS. The spawning season is a guess, the same for every species.",
            "otoliths": {"file": str(file), "species": name, "plus_group": plus},
            "parameters": start | {"spawning_peak": 0.25, "spawning_concentration": 3, "max_age": f"{plus + 6} year"},
            "resolution": {"cells": 240, "steps": 60},
            "estimate": {"parameters": GROWTH, "max_iterations": 60},
        }
        try:
            summary = outcomes[name] = fe_fish.fit(
                fe_fish.load("simulated-otoliths", entries), out / name, force=True
            ).summary
            values = ", ".join(f"{key} {estimate['value']:.3g}" for key, estimate in summary["estimates"].items())
            print(f"{name}: {values}", *summary["warnings"], sep="\n    ", flush=True)
        except fe_fish.FishError as error:
            outcomes[name] = str(error)
            print(f"{name} cannot be fitted: {error}", flush=True)
    return outcomes


if __name__ == "__main__":
    if not sys.argv[1:]:
        summary = fe_fish.fit(cod(), "results/otoliths/cod", force=True).summary
        print(
            f"Cod: negative log-likelihood {summary['negative_log_likelihood']:.2f}", *summary["warnings"], sep="\n    "
        )
    datras(Path("results/otoliths"), sys.argv[1:])
