"""Assess the simulated yellowfin with the ocean-size model, and write results/yellowfin/spawning_biomass.csv.

usage: python -m demos.yellowfin.assess
"""

from pathlib import Path
from typing import Any

import pandas as pd

import fe_fish
from demos.yellowfin import tables

CASE = Path(__file__).with_name("case.toml")
OUT = Path("results/yellowfin")


def load(folder: Path, changes: dict[str, Any] | None = None) -> fe_fish.Case:
    """Write the case's tables into a folder, and return the case with any changes to its entries."""
    tables.write(folder)
    return fe_fish.load(CASE, changes or {}, folder=folder)


def spawning_biomass(series: dict[str, Any]) -> pd.DataFrame:
    """Return the tonnes of mature fish in each quarterly step, by region and in total, from a fit's series.

    The column `unfished` is B0, and `total_lower` and `total_upper` are the ends of a 90% interval.

    The simulation counts its fish before a quarter's fishing, which it takes at once. The model's catch is spread over
    the quarter, so that instant is taken as the end of its first month.
    """
    monthly = series["by_month"]
    table = pd.DataFrame({f"region_{name}": tonnes for name, tonnes in monthly["regions"].items()})
    table = table.assign(total=monthly["value"], unfished=series["unfished_spawning_biomass_t"])
    table = table.assign(total_lower=monthly["lower"], total_upper=monthly["upper"])[::3]
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="step"))


def fit_and_write(case: fe_fish.Case, out: Path) -> pd.DataFrame:
    """Fit a case, write its table of spawning biomass beside the fit's files in `out`, and return that table."""

    def show(label: str, done: int, total: int | None) -> None:
        print(f"{done:3} {label}", flush=True)

    fit = fe_fish.fit(case, out, force=True, progress=show)
    table = spawning_biomass(fit.summary["series"])
    table.to_csv(out / "spawning_biomass.csv", float_format="%.0f")
    last = table.iloc[-1]
    print(*fit.summary["warnings"], sep="\n")
    print(
        f"Spawning biomass at the end: {last['total'] / 1e3:,.0f} kt, or {last['total'] / last['unfished']:.0%} of B0."
    )
    return table


def main(out: Path = OUT, changes: dict[str, Any] | None = None) -> pd.DataFrame:
    """Fit the case with any changes to its entries, and return its table of spawning biomass."""
    return fit_and_write(load(out / "tables", changes), out)


if __name__ == "__main__":
    main()
