"""Fit an ensemble of structures to the purse-seine catch of Pacific skipjack, and predict six later years by each."""

import argparse
import json
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from mpi4py import MPI

import fe_fish
from demos.pacific import rivals
from demos.pacific.data import FIRST_YEAR, FLEET, fished_cells, load

_YEARS_SCORED = 6
_WITH_POWER_OF_DAYS = "power-of-days", "no-dynamics"  # among the structures of case.toml


def _ending_in(year: int) -> dict[str, int]:
    """Return the change to the case that ends its run with December of this year."""
    return {"time.months": 12 * (year + 1 - FIRST_YEAR)}


def split(last_fitted: int, last_scored: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the fished cells up to the year `last_fitted`, and those of the later years up to `last_scored`."""
    cells = fished_cells()
    return cells[cells["year"] <= last_fitted], cells[cells["year"].between(last_fitted + 1, last_scored)]


def case_up_to(last_year: int, folder: Path) -> fe_fish.Case:
    """Return the case that ends with this year, after writing the table of effective days into a folder.

    The power of days is the one that best fits those years.
    """
    cells, path = fished_cells(), (folder / "effective_days.csv").resolve()
    if MPI.COMM_WORLD.rank == 0:
        effort = rivals.effective_days(cells, rivals.best_exponent(cells[cells["year"] <= last_year]))
        folder.mkdir(parents=True, exist_ok=True)
        cells.drop(columns=["days", "tonnes"]).assign(effort=effort).to_csv(path, index=False)
    MPI.COMM_WORLD.Barrier()
    efforts = {
        f"ensemble.axes.structure.{name}.changes.fleets.{FLEET}.effort": str(path) for name in _WITH_POWER_OF_DAYS
    }
    return load(_ending_in(last_year) | efforts)


def score(fitted: fe_fish.Case, held_out: pd.DataFrame) -> float:
    """Return the deviance of a fitted case's catches in the held-out years, given their temperatures and effort."""
    catch = fe_fish.run(fitted.with_entries(_ending_in(held_out["year"].max()))).data["catch"].sel(fleet=FLEET)
    month = 12 * (held_out["year"] - FIRST_YEAR) + held_out["month"] - 1
    centres = {"lon": held_out["west"] + 2.5, "lat": held_out["south"] + 2.5}
    forecast = catch.isel(time=xr.Variable("row", month)).sel({x: xr.Variable("row", centres[x]) for x in centres})
    return rivals.deviance(held_out, forecast.to_numpy())


def main(
    last_year: int = 2015, out: Path = Path("results/pacific"), changes: dict[str, Any] | None = None
) -> dict[str, float]:
    """Fit the structures up to the `last_year`, and return the deviance of each rival and structure after that."""
    fitted, held_out = split(last_year, last_year + _YEARS_SCORED)
    scores = rivals.scores(fitted, held_out)
    summary = fe_fish.ensemble(case_up_to(last_year, out / "tables").with_entries(changes or {}), out, force=True)
    for member in summary["members"]:
        if not member["failure"]:
            case = fe_fish.load(out / member["folder"] / "fitted.toml")
            scores[f"the model: {member['choices']['structure']}"] = score(case, held_out)
    if MPI.COMM_WORLD.rank == 0:
        (out / "comparison.json").write_text(json.dumps(scores, indent=2))
        print(
            *summary["warnings"], f"Poisson deviance of {last_year + 1} to {held_out['year'].max()}, in kt:", sep="\n"
        )
        print(*(f"{value:8,.0f}  {name}" for name, value in scores.items()), sep="\n")
    return scores


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--last-year", type=int, default=2015, help="the last year that is fitted")
    parser.add_argument("--out", type=Path, default=Path("results/pacific"))
    main(**vars(parser.parse_args()))
