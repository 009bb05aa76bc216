"""Calibrate real skipjack, then evaluate a seasonal closure of the western purse-seine grounds.

usage: python -m demos.indian-ocean-assessment.assess
"""

from pathlib import Path
from typing import Any

from scipy.optimize import brentq

import fe_fish
from demos.real_data import find
from demos.satellite_forcing import SOURCE
from fe_fish.report.page import Section
from fe_fish.report.projection import comparison, projection_page

from . import tables

LAWS = Path(__file__).with_name("laws.py")
# One run of the IOTC's assessment of 2020 (tonnes).
IOTC = {"unfished": 1.59e6, 2005: 1.07e6, 2019: 0.64e6, "msy": 487e3}
# Near the IOTC's single, well-mixed area: fish cross the ocean in about a year.
MIXED = {"parameters.diffusion_min": "1e6 m^2/s", "parameters.diffusion_max": "1e6 m^2/s", "projection.draws": 0}


def load(folder: Path, changes: dict[str, Any]) -> fe_fish.Case:
    tables.write(folder)
    file = str(find("indian-ocean/forcing_1deg.nc", SOURCE))
    variables = {"temperature": "sst", "forage": "chl"}
    ocean = {
        "forcing": {name: {"file": file, "variable": key, "mask": "indian_ocean"} for name, key in variables.items()},
        "domain.mask": {"file": file, "variable": "indian_ocean"},
    }
    return fe_fish.load(Path(__file__).with_name("case.toml"), ocean | changes, folder=folder, laws=LAWS)


def scaled(case: fe_fish.Case) -> fe_fish.Case:
    """Lengths do not tell the stock's size: left free, it grows without limit. So match the IOTC's in 2019."""
    past = {"scenarios": {}, "projection": {"years": 1, "reference_points": False, "impact": False}}
    settings = case.settings

    def times(factor: float) -> fe_fish.Case:
        most, start = factor * settings.parameters.recruitment_max, factor * settings.initial.density
        return case.with_entries(
            {"parameters.recruitment_max": f"{most} / m^3 / s", "initial.density": f"{start} / m^3"}
        )

    def excess(factor: float) -> float:
        stock = fe_fish.project(times(factor).with_entries(past)).data["spawning_biomass"][0, 0]
        return float(stock.sel(year=2019)) / 1e3 - IOTC[2019]

    return times(brentq(excess, 0.5, 2, xtol=1e-3))


def compare(result: fe_fish.Result) -> list[tuple[str, float, float]]:
    stock, points = result.data["spawning_biomass"][0, 0] / 1e3, result.summary["reference_points"]
    unfished, rows = points["unfished_spawning_biomass_t"], []
    for year in sorted({2005, 2019} & set(stock["year"].values.tolist())):
        ours = float(stock.sel(year=year))
        rows.append((f"Spawning biomass in {year} (kt){', fitted' * (year == 2019)}", ours / 1e3, IOTC[year] / 1e3))
        rows.append((f"Depletion in {year} (%)", 100 * ours / unfished, 100 * IOTC[year] / IOTC["unfished"]))
    rows += [("MSY (kt)", points["msy"]["yield_t"] / 1e3, IOTC["msy"] / 1e3)] if points["msy"] else []
    return [("Unfished spawning biomass (kt)", unfished / 1e3, IOTC["unfished"] / 1e3), *rows]


def advise(case: fe_fish.Case, out: Path) -> Any:
    """Project, and add to the report how that compares with the IOTC's figures, and with fish that mix much faster."""
    result = fe_fish.project(scaled(case), out, force=True)
    mixed = fe_fish.project(scaled(case.with_entries(MIXED)), out / "mixed", force=True)
    rows = [
        (name, ours, other[1], theirs)
        for (name, ours, theirs), other in zip(compare(result), compare(mixed), strict=True)
    ]
    table = [
        ("", "Here", "If fish mixed fast", "IOTC, 2020"),
        *((name, *(f"{x:,.0f}" for x in row)) for name, *row in rows),
    ]
    sections = (
        Section("Beside the IOTC's assessment", Path(__file__).with_name("comparison.txt").read_text(), table=table),
        Section("The scenarios, if fish mixed fast", table=comparison(mixed.summary)),
    )
    projection_page(result, sections).write(out / "report.html")
    print(*(f"{a:40}{b:>8}{c:>20}{d:>12}" for a, b, c, d in table), f"Report: {out / 'report.html'}", sep="\n")
    return rows


def main(out: Path = Path("results/indian-ocean-assessment"), changes: dict[str, Any] | None = None) -> Any:
    # Fit growth and selectivity to the lengths. The stock's size is set before that, and again after it.
    return advise(fe_fish.fit(scaled(load(out / "tables", changes or {})), out / "fit", force=True).case, out)


if __name__ == "__main__":
    main()
