"""Calibrate real skipjack, then evaluate a seasonal closure of the western purse-seine grounds.

usage: python -m demos.indian-ocean-assessment.assess
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import ufl

import fe_fish
from demos.real_data import find
from demos.satellite_forcing import SOURCE
from fe_fish.case.units import YEAR
from fe_fish.report.page import Section
from fe_fish.report.projection import projection_page

from . import tables

# The IOTC's asymptotic length (m) and steepness, and one run of its assessment of 2020 (tonnes).
LONGEST, STEEPNESS = 0.7035, 0.8
IOTC = {"unfished": 1.59e6, 2005: 1.07e6, 2019: 0.64e6, "msy": 487e3}
FITTED_PERIOD = {"time.start": "1998-01", "time.months": 180, "spin_up.years": 4}  # the years that have most samples


def growth(length, growth_coefficient):
    return growth_coefficient * (LONGEST - length)


def fecundity(longer_than, maturity_length):
    return longer_than(maturity_length)


def recruitment(spawning_biomass, recruitment_max, temperature, spawners_per_recruit):
    """Beverton and Holt's, with the IOTC's steepness in a uniform sea, and none in water well below 24 degrees."""
    half = recruitment_max * spawners_per_recruit * (1 - STEEPNESS) / (4 * STEEPNESS)
    return recruitment_max * spawning_biomass / (half + spawning_biomass) / (1 + ufl.exp(24 - temperature))


def with_steepness(case: fe_fish.Case, k: float) -> fe_fish.Case:
    """`k` is the growth coefficient, a year. Recruits arrive over 3 cm of length, around 21.5 cm."""
    age = np.arange(0.005, 15, 0.01)
    length = 100 * LONGEST - (100 * LONGEST - 21.5) * np.exp(-k * age)
    kg_years = 0.01 * np.sum(np.exp(-0.8 * age) * 4.97e-6 * length**3.39292 * (length > 38))
    return case.with_law("recruitment", recruitment, spawners_per_recruit=f"{0.03 * kg_years * YEAR} kg m s")


def scaled(case: fe_fish.Case) -> fe_fish.Case:
    """Lengths alone say little of a stock's size, so take the unfished one from the IOTC. It goes as recruitment."""
    idle = {"time.months": 12, "spin_up.years": 20, "fleets": {}, "scenarios": {}, "projection": {"years": 1}}
    found = fe_fish.project(case.with_entries(idle)).summary["reference_points"]["unfished_spawning_biomass_t"]
    most = case.settings.parameters.recruitment_max * IOTC["unfished"] / found
    return case.with_entries({"parameters.recruitment_max": f"{most} / m^3 / s"})


def load(folder: Path, changes: dict[str, Any]) -> fe_fish.Case:
    tables.write(folder)
    file = str(find("indian-ocean/forcing_1deg.nc", SOURCE))
    variables = {"temperature": "sst", "forage": "chl", "current_east": "u", "current_north": "v"}
    ocean = {
        "forcing": {name: {"file": file, "variable": key, "mask": "indian_ocean"} for name, key in variables.items()},
        "domain.mask": {"file": file, "variable": "indian_ocean"},
    }
    case = fe_fish.load(Path(__file__).with_name("case.toml"), ocean | changes, folder=folder)
    return case.with_law("growth", growth, growth_coefficient="0.6 / year").with_law("fecundity", fecundity)


def compare(result: fe_fish.Result) -> list[tuple[str, float, float, str]]:
    stock, points = result.data["spawning_biomass"][0, 0] / 1e3, result.summary["reference_points"]
    unfished, rows = points["unfished_spawning_biomass_t"], []
    for year in sorted({2005, 2019} & set(stock["year"].values)):
        ours = float(stock.sel(year=year))
        rows.append((f"Spawning biomass in {year} (kt)", ours / 1e3, IOTC[year] / 1e3, "predicted"))
        rows.append(
            (f"Depletion in {year} (%)", 100 * ours / unfished, 100 * IOTC[year] / IOTC["unfished"], "predicted")
        )
    rows += [("MSY (kt)", points["msy"]["yield_t"] / 1e3, IOTC["msy"] / 1e3, "predicted")] if points["msy"] else []
    return [("Unfished spawning biomass (kt)", unfished / 1e3, IOTC["unfished"] / 1e3, "fitted"), *rows]


def main(
    out: Path = Path("results/indian-ocean-assessment"),
    changes: dict[str, Any] | None = None,
    period: dict[str, Any] = FITTED_PERIOD,
) -> Any:
    # Calibrate. Growth changes the spawners that a recruit gives, so steepness and scale are set again after the fit.
    case = scaled(with_steepness(load(out / "tables", changes or {}), 0.6))
    fit = fe_fish.fit(case.with_entries(period), out / "fit", force=True)
    whole = {"time": case.settings.time.written(), "spin_up": case.settings.spin_up.written()}
    case = scaled(
        with_steepness(fit.case.with_entries(whole), YEAR * fit.summary["estimates"]["growth_coefficient"]["value"])
    )

    # Project, and add to the report how the result compares with the IOTC's.
    result = fe_fish.project(case, out, force=True)
    rows = compare(result)
    table = [("", "Here", "IOTC, 2020", "Here it is"), *((a, f"{b:,.0f}", f"{c:,.0f}", d) for a, b, c, d in rows)]
    text = Path(__file__).with_name("comparison.txt").read_text()
    projection_page(result, (Section("Beside the IOTC's assessment", text, table=table),)).write(out / "report.html")
    (out / "comparison.json").write_text(json.dumps(rows, indent=2))
    print(*(f"{a:36}{b:>8}{c:>12}  {d}" for a, b, c, d in table), f"Report: {out / 'report.html'}", sep="\n")
    return rows


if __name__ == "__main__":
    main()
