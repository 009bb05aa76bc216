"""Results mean what their labels say, and a run whose fish do not balance gives a warning."""

import numpy as np
import pytest

import fe_fish
from tests.helpers import uniform_sea

STILL = {"parameters.natural_mortality": "0 / s", "parameters.recruitment_max": "0 / m^3 / s"}
ESTIMATE = {"estimate": {"parameters": ["natural_mortality"], "max_iterations": 0}}


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_equal_effort_takes_an_equal_share_in_any_month(tmp_path, calendar):
    (tmp_path / "e.csv").write_text("month,effort\n" + "".join(f"{month},60\n" for month in range(1, 13)))
    time = {"start": "2000-01", "months": 14, "calendar": calendar}
    data = fe_fish.run(uniform_sea(tmp_path, STILL | {"time": time, "fleets.a.effort": "e.csv"})).data
    caught, left = data["catch_numbers"][0].sum("size").values, data["numbers"].sum("size").values
    np.testing.assert_allclose(caught / left, caught[0] / left[0], rtol=1e-5)
    np.testing.assert_allclose(data["effort"][0].sum(["lat", "lon"]), 60)


def test_a_steady_effort_adds_up_to_less_in_february_and_reads_back(tmp_path):
    case = uniform_sea(tmp_path, {"time.start": "2001-01", "fleets.a.effort": 1})
    first = fe_fish.run(case, tmp_path / "first").data
    january, february = first["effort"][0].sum(["lat", "lon"]).values
    assert february / january == pytest.approx(28 / 31)
    again = fe_fish.run(case.with_entries({"fleets.a.effort": "first/catch.csv"})).data
    np.testing.assert_allclose(again["catch"], first["catch"], rtol=1e-7)


@pytest.mark.parametrize(
    "changes",
    [
        {"parameters.diffusion_max": "1e20 m^2/s"},
        {"solver.petsc": {"ksp_type": "richardson", "pc_type": "jacobi", "ksp_rtol": 0.5}},
        {"solver.tolerance": 1e-2, "parameters.diffusion_max": "1e20 m^2/s"},
    ],
)
def test_a_run_whose_fish_do_not_balance_gives_a_warning(tmp_path, changes):
    summary = fe_fish.run(uniform_sea(tmp_path, changes)).summary
    assert summary["balance_error"] > 1e-3
    assert "Likely causes" in summary["warnings"][0]


@pytest.mark.parametrize("job", [fe_fish.twin, fe_fish.project, fe_fish.sensitivity, fe_fish.converge])
def test_every_job_checks_its_balance(tmp_path, job):
    projection = {"years": 1, "impact": False, "reference_points": False}
    case = uniform_sea(tmp_path, ESTIMATE | {"fleets.a.effort": 1, "time.months": 12, "projection": projection})
    for diffusion, is_sound in (("1e5 m^2/s", True), ("1e19 m^2/s", False)):
        found = job(case.with_entries({"parameters.diffusion_max": diffusion}))
        warnings = getattr(found, "summary", found)["warnings"]
        assert any("balance of fish" in warning for warning in warnings) != is_sound


def observe(tmp_path, text, **fleet):
    """Return the fit of a uniform sea to the catch table `text`, and the data of a run of the same case."""
    (tmp_path / "c.csv").write_text(text)
    case = uniform_sea(tmp_path, ESTIMATE | {"fleets.a": {"effort": 1, "catch": "c.csv"} | fleet})
    return fe_fish.fit(case), fe_fish.run(case).data


def test_a_catch_in_numbers_is_compared_with_predicted_numbers(tmp_path):
    fit, data = observe(tmp_path, "year,month,Catch (1000 fish)\n2000,1,5\n2000,2,7\n", catch_likelihood="poisson")
    table = fit.tables["fleets.a.catch"]
    np.testing.assert_allclose(table["predicted"], data["catch_numbers"][0].sum("size"), rtol=1e-6)
    assert (table["observed"].tolist(), set(table["unit"])) == ([5000, 7000], {"fish"})
    assert (np.sign(table["residual"]) == np.sign(table["observed"] - table["predicted"])).all()
    with pytest.raises(fe_fish.InputError, match=r"give catch_likelihood\.fish_offset"):
        observe(tmp_path, "year,month,catch_n\n2000,1,5\n", catch_likelihood={"offset": "1 t"})


def test_a_total_catch_with_a_missing_part_is_left_out_of_the_fit(tmp_path):
    text = "year,month,flag,catch,unit\n2000,1,A,2,t\n2000,1,B,120,fish\n2000,2,A,3,t\n"
    fit = observe(tmp_path, text)[0]
    assert fit.tables["fleets.a.catch"]["observed"].tolist() == [3000]
    expected = {"read": 3, "used": 1, "in_another_unit": 1, "in_totals_with_a_missing_part": 1}
    assert fit.summary["rows"]["fleets.a.catch"] == expected


def test_observed_places_that_overlap_are_warned_of(tmp_path):
    text = "year,month,lon,lat,cell,catch_t\n2000,1,52.5,2.5,5,2\n2000,{},52.5,2.5,1,2\n".format
    for month, overlap in ((1, True), (2, False)):
        assert any("overlap" in warning for warning in observe(tmp_path, text(month))[0].summary["warnings"]) == overlap
