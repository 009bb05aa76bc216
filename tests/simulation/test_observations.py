"""Tables of effort, catch and lengths against the cells of a run."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely

import fe_fish

FLEET = "fleets.purse_seine"
BASE = {
    "domain.resolution": "4 degree",
    "size.cells": 6,
    "time.months": 6,
    "time.step": "10 day",
    "spin_up.years": 0,
    "solver.tolerance": 1e-12,
    "estimate.parameters": ["natural_mortality"],
    "estimate.max_iterations": 0,
}


@pytest.fixture(scope="module")
def case():
    return fe_fish.load("indian-ocean", BASE)


@pytest.fixture(scope="module")
def truth(case):
    return fe_fish.run(case).data


def compare(case, tmp_path, kind, text, **changes):
    """Return the table and the summary of a fit to the fleet's "catch" or "lengths" table with this `text`."""
    (tmp_path / "t.csv").write_text(text)
    found = fe_fish.fit(case.with_entries({f"{FLEET}.{kind}": str(tmp_path / "t.csv")} | changes))
    return found.tables[f"{FLEET}.{kind}"], found.summary


def test_catch_is_predicted_for_cells_of_any_size_and_unusable_rows_are_counted(case, truth, tmp_path):
    rows = [
        "2000,2,60,65,-10,-5,1",
        "2000,2,60,65,-10,-5,2",  # the same cell again
        "2000,3,-310,-290,-3,4,0",  # a zero, a turn of the globe away
        "2000,3,61,62,0,1,",
        "2000,3,31,33,-5,-3,5",  # Tanzania
        "2000,3,90,95,-5,0,5",
        "2000,1,60,65,-10,-5,5",
        "2003,1,60,65,-10,-5,5",
    ]
    text = "\n".join(["year,month,west,east,south,north,catch_t", *rows])
    table, summary = compare(case, tmp_path, "catch", text, **{"estimate.skip_months": 1, "output.grid": "7 degree"})
    catch = truth["catch"][0]
    cells = catch[1].sel(lon=slice(60, 65), lat=slice(-10, -5)), catch[2].sel(lon=slice(50, 70), lat=slice(-3, 4))
    np.testing.assert_allclose(table["predicted"], [cell.sum() for cell in cells], rtol=1e-8)
    assert list(table["observed"]) == [3000, 0]
    reasons = [
        "missing",
        "outside_the_period",
        "in_the_skipped_months",
        "on_land",
        "without_effort",
    ]
    assert summary["rows"][f"{FLEET}.catch"] == {"read": 8, "used": 3} | dict.fromkeys(reasons, 1)
    assert any("3 of its 8 rows are used" in warning for warning in summary["warnings"])


def test_catch_is_predicted_by_named_region_and_quarter(case, truth, tmp_path):
    for name, corner in (("upper", (50, 10)), ("lower", (80, -15))):
        triangle = shapely.Polygon([(50, -15), corner, (80, 10)])
        (tmp_path / f"{name}.json").write_text(json.dumps(shapely.geometry.mapping(triangle)))
    regions = {name: str(tmp_path / f"{name}.json") for name in ("upper", "lower")}
    regions["West"] = {"west": 30, "east": 50, "south": -36, "north": 26}
    text = "year,quarter,region,catch_t\n2000,Q2,west,1\n2000,2,upper,1\n2000,2,lower,1\n"
    predicted = compare(case, tmp_path, "catch", text, regions=regions)[0].set_index("region")["predicted"]
    assert predicted["West"] == pytest.approx(float(truth["catch"][0, 3:].sel(lon=slice(30, 50)).sum()), rel=1e-8)
    assert predicted.sum() == pytest.approx(float(truth["catch"][0, 3:].sum()), rel=1e-8)


def test_an_absent_length_bin_is_empty_but_a_blank_one_is_unknown(case, truth, tmp_path):
    rows = ["1,400,1", "1,440,2", "1,480,1", "1,360,9", "2,400,5", "3,400,1", "3,440,", "3,480,1"]
    text = "\n".join(["year,month,length_mm,count", *(f"2000,{row}" for row in rows)])
    table, summary = compare(case, tmp_path, "lengths", text)
    np.testing.assert_allclose(table["observed"], [0.25, 0.5, 0.25, 1, 0, 0, 0.5, 0.5], atol=1e-100)
    counts = truth["catch_numbers"].values[0]
    samples = counts[0, :3], counts[1, :3], counts[2, [0, 2]]
    np.testing.assert_allclose(table["predicted"], np.concatenate([n / n.sum() for n in samples]), rtol=1e-8)
    assert summary["rows"][f"{FLEET}.lengths"]["outside_the_sizes"] == 1


def test_a_runs_table_of_effort_gives_the_same_run(command, case, saved, tmp_path):
    first = fe_fish.run(case, tmp_path / "first")
    command("run", saved(case), "--out", tmp_path / "again", "--set", f"{FLEET}.effort=first/catch.csv", ranks=2)
    np.testing.assert_allclose(fe_fish.open_result(tmp_path / "again").data["catch"], first.data["catch"], rtol=1e-7)
    assert pd.read_csv(tmp_path / "first/catch.csv")["catch_kg"].sum() == pytest.approx(
        float(first.data["catch"].sum())
    )


def test_effort_is_spread_over_its_place_and_period(case, tmp_path):
    (tmp_path / "e.csv").write_text("year,quarter,lon,lat,cell,effort\n2000,1,50,-20,10,60\n2000,2,32,-4,1,9\n")
    case = case.with_entries({f"{FLEET}.effort": str(tmp_path / "e.csv")})
    result = fe_fish.run(case)
    np.testing.assert_allclose(result.data["effort"][0].sum(["lat", "lon"]), [20, 20, 20, 0, 0, 0])
    assert any("1 on land" in warning for warning in result.summary["warnings"])
    with pytest.raises(fe_fish.InputError, match="runs from 2000-01 to 2000-06"):
        fe_fish.run(case.with_entries({"time.months": 7}))
    repeated = fe_fish.run(case.with_entries({"time.start": "2005-12", f"{FLEET}.effort.climatology": True})).data
    np.testing.assert_allclose(repeated["effort"][0].sum(["lat", "lon"]), [0, 20, 20, 20, 0, 0])
