"""Compare structures of the model within the fitted years: each is fitted to 1996-2009, and scored on 2010-15.

usage: python -m demos.pacific.structures [STRUCTURE ...]
"""

import json
import sys
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

import fe_fish
from demos.pacific import rivals
from demos.pacific.data import FIRST_YEAR, FLEET, fished_cells, load

_CATCHABILITY = f"fleets.{FLEET}.catchability"
_YEARS = {"by": "year", "sd": 0.3, "correlation": 0.7}
_MAP = {"by": "place", "sd": 0.3, "range": "25 degree", "spacing": "5 degree"}


class Structure(NamedTuple):
    """One variant of the model: what it adds to case.toml, whose fish follow the sea's temperature."""

    varying: dict[str, Any]  # the tables [varying.NAME], whose deviations are estimated
    power_of_days: bool = False  # whether effort is `rivals.effective_days`
    has_dynamics: bool = True  # if not, the stock is EVEN_STOCK


STRUCTURES = {
    "temperature": Structure({"recruitment_max": _YEARS}),
    "recruitment-map": Structure({"recruitment_max": _MAP | {"sd": 0.6}, _CATCHABILITY: _YEARS}),
    "catchability-map": Structure({"recruitment_max": _YEARS, _CATCHABILITY: _MAP}),
    "power-of-days": Structure({"recruitment_max": _YEARS, _CATCHABILITY: _MAP}, power_of_days=True),
    "no-dynamics": Structure({"recruitment_max": _YEARS, _CATCHABILITY: _MAP}, power_of_days=True, has_dynamics=False),
}
EVEN_STOCK = {  # whose fish follow nothing, and are too many to be fished down
    "parameters.swim_speed": "0 m/s",
    "parameters.recruitment_max": "1.5 / m^3 / year",
    "initial.density": "0.2 / m^3",
    _CATCHABILITY: "6e-6 / month",
    "estimate.parameters": [_CATCHABILITY],
    "estimate.bounds": {},
}


def _ending_in(year: int) -> dict[str, int]:
    """Return the change to the case that ends its run with December of this year."""
    return {"time.months": 12 * (year + 1 - FIRST_YEAR)}


def fit(structure: Structure, last_year: int, folder: Path, changes: dict[str, Any] | None = None) -> fe_fish.Case:
    """Fit a structure to the data up to `last_year`, write the fit into a folder, and return the fitted case."""
    case = load(_ending_in(last_year) | ({} if structure.has_dynamics else EVEN_STOCK))
    entries: dict[str, Any] = {
        "varying": structure.varying,
        "estimate.parameters": [*case.settings.estimate.parameters, *(f"varying.{name}" for name in structure.varying)],
    }
    if structure.power_of_days:
        cells = fished_cells()
        exponent = rivals.best_exponent(cells[cells["year"] <= last_year])
        folder.mkdir(parents=True, exist_ok=True)
        table = cells.drop(columns=["days", "tonnes"]).assign(effort=rivals.effective_days(cells, exponent))
        table.to_csv(folder / "effective_days.csv", index=False)
        entries[f"fleets.{FLEET}.effort"] = str((folder / "effective_days.csv").resolve())
    return fe_fish.fit(case.with_entries(entries).with_entries(changes or {}), folder, force=True).case


def score(fitted: fe_fish.Case, held_out: pd.DataFrame) -> float:
    """Return the deviance of a fitted case's catches in the held-out years, given their temperatures and effort."""
    catch = fe_fish.run(fitted.with_entries(_ending_in(held_out["year"].max()))).data["catch"].sel(fleet=FLEET)
    month = 12 * (held_out["year"] - FIRST_YEAR) + held_out["month"] - 1
    centres = {"lon": held_out["west"] + 2.5, "lat": held_out["south"] + 2.5}
    forecast = catch.isel(time=xr.Variable("row", month)).sel({x: xr.Variable("row", centres[x]) for x in centres})
    return rivals.deviance(held_out, forecast.to_numpy())


def split(last_fitted: int, last_scored: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the fished cells up to the year `last_fitted`, and those of the later years up to `last_scored`."""
    cells = fished_cells()
    return cells[cells["year"] <= last_fitted], cells[cells["year"].between(last_fitted + 1, last_scored)]


def main(*names: str, out: Path = Path("results/pacific/structures")) -> dict[str, float]:
    """Fit the named structures (by default all), and return the deviance of each of them and of each rival."""
    fitted, held_out = split(2009, 2015)
    scores = rivals.scores(fitted, held_out)
    for name in names or STRUCTURES:
        scores[name] = score(fit(STRUCTURES[name], 2009, out / name), held_out)
    (out / "scores.json").write_text(json.dumps(scores, indent=2))
    print("Poisson deviance of 2010-15 in kt:", *(f"{value:8,.0f}  {name}" for name, value in scores.items()), sep="\n")
    return scores


if __name__ == "__main__":
    main(*sys.argv[1:])
