"""Assess a simulated yellowfin stock with an ensemble of ocean-size models, and write its spawning_biomass.csv."""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd
from mpi4py import MPI

import fe_fish
from demos.yellowfin import stock, tables

CASE = Path(__file__).with_name("case.toml")
OUT = Path("results/yellowfin")

_ROUGH_ITERATIONS = 70
_GREATEST_HARVEST = {"max_effort": 1, "catchability": "0.95 / quarter"}  # of the fish that a gear selects in a cell
_WITH_PROXY_FORCING = {"indices.longline.sd": 0.05, "indices.longline.place_sd": 0.12}  # beyond each row's own error


def load(source: Path, folder: Path, changes: dict[str, Any] | None = None) -> fe_fish.Case:
    """Write the tables of the stock in the folder `source` into another, and return its case with any changes."""
    given = stock.read(source)
    if MPI.COMM_WORLD.rank == 0:
        tables.write(given, folder)
    MPI.COMM_WORLD.Barrier()
    entries: dict[str, Any] = {"size.range": ["30 cm", f"{given.biology['length_cm'].max()} cm"]}
    if given.is_experiment:
        fleets = given.catch["fleet"].unique()
        entries |= {f"fleets.{fleet}.{key}": value for fleet in fleets for key, value in _GREATEST_HARVEST.items()}
        entries |= _WITH_PROXY_FORCING
    return fe_fish.load(CASE, entries | (changes or {}), folder=folder)


def from_a_rough_fit(case: fe_fish.Case) -> fe_fish.Case:
    """Return a case that starts from the estimates of its own fit on a coarser mesh, whose runs take far less time."""
    settings = case.settings
    own = {"size.cells": settings.size.cells, "time.step": f"{settings.time.step} s"}
    own |= {
        f"estimate.{key}": getattr(settings.estimate, key) for key in ("interval_runs", "deviations", "max_iterations")
    }
    rough = {"size.cells": settings.size.cells // 2, "time.step": "90 day", "estimate.interval_runs": 0}
    rough["estimate.deviations"] = "fitted"
    rough["estimate.max_iterations"] = min(_ROUGH_ITERATIONS, settings.estimate.max_iterations)
    return fe_fish.fit(case.with_entries(rough), progress=show_progress).case.with_entries(own)


def spawning_biomass(series: dict[str, Any]) -> pd.DataFrame:
    """Return the tonnes of mature fish at the start of each quarterly step, from the series of a fit or an ensemble.

    They are by region and in `total`. The column `unfished` is B0, and `total_lower` and `total_upper` are the ends of
    a 90% interval. The first step is unfished, and has the second's shares by region.
    """
    at_ends, b0 = series["by_month"], series["unfished_spawning_biomass_t"]
    table = pd.DataFrame({f"region_{name}": tonnes for name, tonnes in at_ends["regions"].items()})
    table = table.assign(total=at_ends["value"], total_lower=at_ends["lower"], total_upper=at_ends["upper"])
    periods_in_a_step = len(table) // (4 * len(series["year"]))
    table = pd.concat([table[:1] * b0 / at_ends["value"][0], table[:-1]])[::periods_in_a_step]
    table.index = pd.RangeIndex(1, len(table) + 1, name="step")
    table.insert(table.columns.get_loc("total") + 1, "unfished", b0)
    return table


def show_progress(label: str, done: int, total: int | None) -> None:
    """Print a step of a fit on the first rank."""
    if MPI.COMM_WORLD.rank == 0:
        print(f"{done:3} {label}", flush=True)


def write_result(summary: Any, out: Path) -> pd.DataFrame:
    """Write the table of spawning biomass of a fit's or an ensemble's summary into a folder, and return that table."""
    table = spawning_biomass(summary["series"])
    if MPI.COMM_WORLD.rank == 0:
        table.to_csv(out / "spawning_biomass.csv", float_format="%.0f")
        total, b0 = table.iloc[-1][["total", "unfished"]]
        print(*summary["warnings"], sep="\n")
        print(f"Spawning biomass at the end: {total / 1e3:,.0f} kt, or {total / b0:.0%} of B0.")
    return table


def main(folder: Path | None = None, out: Path = OUT, changes: dict[str, Any] | None = None) -> pd.DataFrame:
    """Fit the ensemble to the stock in a folder, by default the experiment's, and return its spawning biomass."""
    case = load(folder or stock.experiment(), out / "tables", changes)
    return write_result(fe_fish.ensemble(from_a_rough_fit(case), out, force=True, progress=show_progress), out)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="a stock's files; by default the blinded experiment's")
    parser.add_argument("--out", type=Path, default=OUT)
    main(**vars(parser.parse_args()))
