"""Assess real skipjack from catches, lengths and tags, then evaluate a closure of the western purse-seine grounds.

usage: python -m demos.indian-ocean-assessment.assess
"""

from pathlib import Path
from typing import Any

import fe_fish
from demos.formatting import format_estimate
from demos.real_data import find
from demos.satellite_forcing import SOURCE

from . import tables

OUT = Path("results/indian-ocean-assessment")
IOTC = {"b0_t": 1.59e6, 2005: 1.07e6, 2019: 0.64e6, "msy_t": 487e3}  # one run of its assessment of 2020, in tonnes


def load(folder: Path, changes: dict[str, Any]) -> fe_fish.Case:
    """Write the case's tables into a folder, and return the case with these changes to its entries."""
    tables.write(folder)
    file = str(find("indian-ocean/forcing_1deg.nc", SOURCE))
    variables = {"temperature": "sst", "forage": "chl"}
    ocean = {
        "forcing": {name: {"file": file, "variable": key, "mask": "indian_ocean"} for name, key in variables.items()},
        "domain.mask": {"file": file, "variable": "indian_ocean"},
    }
    return fe_fish.load(Path(__file__).with_name("case.toml"), ocean | changes, folder=folder)


def compare(result: fe_fish.Result) -> list[tuple[str, str, str]]:
    """Return the rows of a table that sets a projection's figures beside the IOTC's. The first row is the header."""
    past = result.data.isel(scenario=0)
    status = result.summary["status"]
    rows = [("", "Here, with 90% intervals", "IOTC, 2020")]

    def add(name: str, by_draw: Any, theirs: float, style: str = ",.0f") -> None:
        """Add a row: the fitted value with its interval over the draws, and the IOTC's value."""
        ours = {"value": by_draw[0], "interval": list(fe_fish.interval(by_draw)) if len(by_draw) > 1 else None}
        rows.append((name, format_estimate(ours, style), format(theirs, style)))

    for key, name in {"b0_t": "B0 (t)", "msy_t": "MSY (t a year)"}.items():
        rows.append((name, format_estimate(status[key], ",.0f") if key in status else "none", f"{IOTC[key]:,.0f}"))
    for year in sorted({2005, 2019} & set(past["year"].values.tolist())):
        add(f"Spawning biomass in {year} (t)", past["spawning_biomass"].sel(year=year).values / 1e3, IOTC[year])
        add(f"SSB/B0 in {year}", past["b_over_b0"].sel(year=year).values, IOTC[year] / IOTC["b0_t"], ".0%")
    history = past.isel(draw=0).sel(year=slice(None, result.summary["last_year_of_history"]))
    taken, missed = (float(history[name].sum()) for name in ("catch", "shortfall"))
    return [*rows, ("Share of the reported catch that is taken", f"{taken / (taken + missed):.2%}", "")]


def advise(case: fe_fish.Case, out: Path) -> fe_fish.Result:
    """Project a fitted case, and add to the report how it compares with the IOTC's assessment."""
    result = fe_fish.project(case, out, force=True)
    table = compare(result)
    beside = fe_fish.Section(
        "Beside the IOTC's assessment", Path(__file__).with_name("comparison.txt").read_text(), table=table
    )
    fe_fish.write_report(result, out / "report.html", [beside])
    print(*(f"{a:45}{b:>40}{c:>12}" for a, b, c in table), f"Report: {out / 'report.html'}", sep="\n")
    return result


def main(out: Path = OUT, changes: dict[str, Any] | None = None) -> fe_fish.Result:
    """Fit the case with any changes to its entries, and return the projection of the fitted case."""
    return advise(fe_fish.fit(load(out / "tables", changes or {}), out / "fit", force=True).case, out)


if __name__ == "__main__":
    main()
