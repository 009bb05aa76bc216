"""Cases with tagged fish. All tags here are synthetic."""

import numpy as np
import pandas as pd

import fe_fish
from tests.helpers import uniform_sea

MONTH = 30 * 86400
METRES = 6371e3 * np.pi / 180  # in a degree
DEATHS, FISHING = 0.1, 0.05  # a month


def even_sea(folder, releases, changes=None):
    """Return a case with these `releases` in an empty equatorial sea, in which nothing depends on place or length."""
    pd.DataFrame(releases).to_csv(folder / "tags.csv", index=False)
    entries = {
        "domain": {"box": {"west": 50, "east": 80, "south": -12, "north": 12}, "resolution": "3 degree"},
        "size.cells": 2,
        "time": {"start": "2000-01", "months": 6, "step": "10 day", "calendar": "360_day"},
        "output": {"grid": "3 degree", "tables": False},
        "parameters": {"diffusion_min": "1e4 m^2/s", "diffusion_max": "1e4 m^2/s"},
        "parameters.natural_mortality": f"{DEATHS / MONTH} / s",
        "fleets.net": {"catchability": f"{FISHING / MONTH} / s", "effort": 1},
        "tags": {"file": "tags.csv", "alone": True, "length": "80 cm", "grows": False},
    }
    return uniform_sea(folder, entries).with_entries(changes or {})


def release(**columns):
    """Return one row of a table of releases, with any `columns` changed or added."""
    return {"event": "A", "rel_date": "2000-01", "rel_lon": 62.3, "rel_lat": 0.4, "tags": 1000} | columns


def recaptures(case, folder):
    """Run a case, and return its table of expected recaptures and its summary."""
    result = fe_fish.run(case, folder / "out", force=True)
    result.data.close()
    return pd.read_csv(folder / "out/recaptures.csv", dtype={"event": str}), result.summary
