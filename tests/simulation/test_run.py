"""A forward run: its result, its spin-up, its files and its warnings."""

import tomllib

import numpy as np
import pytest
import xarray as xr

import fe_fish
from fe_fish.cases import basin
from fe_fish.simulation.output import recording
from tests.helpers import simulator_of


def test_the_result_is_labelled_and_adds_up(small, tmp_path):
    result = fe_fish.run(small.with_entries({"time.calendar": "standard", "output.grid": "7 degree"}), tmp_path)
    data, fish = result.data, result.summary["balance"]
    assert data["biomass"].dims == ("time", "lat", "lon")
    assert data["catch"].dims == ("fleet", "time", "lat", "lon")
    assert [time.strftime("%Y-%m-%d") for time in data["time"].values] == ["2000-02-01", "2000-03-01"]
    assert float(data["numbers"][-1].sum()) == pytest.approx(fish["end"], rel=1e-10)
    assert float(data["catch_numbers"].sum()) == pytest.approx(fish["catch"], rel=1e-10)
    np.testing.assert_allclose(data["length_frequency"].sum("size"), 1)
    assert tomllib.loads(data.attrs["case"])["parameters"]["swim_speed"] == "10 m/s"
    assert "dolfinx 0.11" in data.attrs["source"]


def test_totals_do_not_depend_on_the_output_cells(small):
    coarse, fine = (fe_fish.run(small.with_entries({"output.grid": f"{side} degree"})).data for side in (10, 0.7))
    assert float(fine["biomass"].sum()) == pytest.approx(float(coarse["biomass"].sum()), rel=1e-10)
    assert float(fine["catch"].sum()) == pytest.approx(float(coarse["catch"].sum()), rel=1e-10)


def test_no_catch_where_there_is_no_effort(small, tmp_path):
    effort = xr.DataArray(np.ones((5, 5)), {"lat": np.arange(-4.0, 6, 2), "lon": np.arange(55.0, 65, 2)}, name="e")
    effort.to_netcdf(tmp_path / "e.nc")
    source = {"file": str(tmp_path / "e.nc"), "variable": "e", "missing": 0}
    catch = fe_fish.run(small.with_entries({"fleets.purse_seine.effort": source})).data["catch"][0, 0]
    assert int((catch > 0).sum()) == int((catch.sel(lat=effort.lat, lon=effort.lon) > 0).sum()) == 25


def test_a_spin_up_equals_a_longer_run_and_factorises_each_month_once(small, monkeypatch):
    longer = fe_fish.run(small.with_entries({"time.months": 26, "solver.cache": "0 MB"})).data
    spun = small.with_entries({"spin_up.years": 2})
    np.testing.assert_allclose(fe_fish.run(spun).data["biomass"], longer["biomass"][-2:], rtol=1e-12)
    simulator, made = simulator_of(spun), []
    factor = simulator.dynamics.stepper.solver.factor
    monkeypatch.setattr(
        simulator.dynamics.stepper.solver, "factor", lambda operator: made.append(1) or factor(operator)
    )
    start = simulator.start()
    start.density()
    assert (len(start.changes), len(made)) == (2, 12)


def test_a_spin_up_ends_when_the_cycle_repeats(small):
    case = small.with_entries({"spin_up.tolerance": 1e-3, "time.months": 13, "time.step": "15 day"})
    result = fe_fish.run(case)
    assert result.summary["spin_up"]["changes"][-1] <= 1e-3 < result.summary["spin_up"]["changes"][-2]
    first, again = result.data["biomass"].values[[0, 12]]
    assert abs(again - first).sum() < 5e-3 * first.sum()
    with pytest.raises(fe_fish.SolverError, match="still changes"):
        fe_fish.run(case.with_entries({"spin_up.max_years": 2}))


def test_bad_forcing_in_the_last_month_is_found_before_the_first_step(small, tmp_path):
    forcing = basin.dataset().isel(lon=slice(None, None, 8), lat=slice(None, None, 8))
    forcing["forage"][11] = -5
    forcing.to_netcdf(tmp_path / "f.nc")
    case, done = small.with_entries({"forcing.forage.file": str(tmp_path / "f.nc"), "time.months": 12}), []
    with pytest.raises(fe_fish.InputError, match=r"forcing\.forage in 2000-12"):
        fe_fish.run(case, progress=lambda *month: done.append(month))
    assert not done


def test_earlier_results_survive_a_second_run_and_a_failed_one(small, tmp_path):
    fe_fish.run(small.with_entries({"output.field": True}), tmp_path).data.close()
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert set(before) >= {"result.nc", "summary.json", "report.html", "density.vtkhdf", "catch.csv", "lengths.csv"}
    with pytest.raises(fe_fish.InputError, match="--force"):
        fe_fish.run(small, tmp_path)
    with pytest.raises(fe_fish.SolverError):
        fe_fish.run(small.with_entries({"solver.max_iterations": 1}), tmp_path, force=True)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
    assert fe_fish.run(small.with_entries({"time.months": 1}), tmp_path, force=True).data.sizes["time"] == 1
    assert not (tmp_path / "density.vtkhdf").exists()


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"parameters.natural_mortality": "0.8 / s", "spin_up.years": 1}, "died out"),
        ({"forcing.forage": 0.2}, "habitat index is near zero"),
    ],
)
def test_a_likely_mistake_in_a_unit_gives_a_warning(small, changes, warning):
    case = small.with_entries({"domain.resolution": "10 degree"} | changes)
    assert any(warning in each for each in fe_fish.run(case).summary["warnings"])


def test_months_that_an_effort_table_skips_are_warned_of(small, tmp_path):
    (tmp_path / "effort.csv").write_text("year,month,effort\n2000,1,5\n2000,4,5\n")
    case = small.with_entries({"fleets.purse_seine.effort": str(tmp_path / "effort.csv"), "time.months": 4})
    assert any("2 months have no row" in each for each in fe_fish.run(case).summary["warnings"])


def test_a_result_does_not_depend_on_the_blocks_in_which_it_is_kept(small, tmp_path, monkeypatch):
    case = small.with_entries({"time.months": 7, "time.step": "15 day", "output.grid": "10 degree"})
    whole = fe_fish.run(case, tmp_path / "whole")
    monkeypatch.setattr(recording, "_BLOCK_BYTES", 25_000)  # three months
    parted = fe_fish.run(case, tmp_path / "parted")
    assert parted.data.equals(whole.data)
    assert (tmp_path / "parted/lengths.csv").read_text() == (tmp_path / "whole/lengths.csv").read_text()
