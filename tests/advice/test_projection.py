"""Projections: the yield curve, the impact map, and the measures that scenarios can take."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize

import fe_fish
from tests.helpers import assert_impact_is_of_a_tonne
from tests.marks import slow_except

YEAR = 360 * 86400
SHORT = {"time.months": 12, "spin_up.years": 0, "scenarios": {}, "projection": {"years": 2, "reference_points": False}}
CASES = {
    "box-basin": {"domain.resolution": "8 degree", "size.cells": 8, "time.step": "10 day", "output.grid": "10 degree"},
    "layered-basin": {"domain.resolution": "10 degree", "output.grid": "10 degree", "time.step": "15 day"},
    "atlantic-bigeye": {"size.cells": 12, "age.max": "5 year", "time.step": "15 day", "spin_up.years": 3},
}
WEST = {"west": 30, "east": 70, "south": -35, "north": 15}


def load(name="box-basin", **changes):
    return fe_fish.load(name, SHORT | CASES[name] | changes)


def quadrature_equilibrium(fishing, recruits=0.35e-9, m=4.2438e-8, k=3.858e-9 / 0.8):
    """Return the annual yield and the spawning biomass per square metre, with the paper's growth and no dispersion.

    The density is known in closed form, and is integrated over length. All rates are per second.
    """
    length, power = np.arange(0.40005, 1.2, 1e-4), (m + fishing) / k
    sources = ((1.2 - np.minimum(length, 0.5)) ** (1 - power) - 0.8 ** (1 - power)) / (power - 1)
    biomass = 1e-4 * (1.2 - length) ** (power - 1) * sources / k * 4.82e-6 * (100 * length) ** 3.36
    catch, output = fishing * biomass.sum(), biomass @ ((length > 0.5) * 0.5 / (1 + np.exp(0.5 - length)))
    born = max(0.0, recruits - 0.5e-4 / output)
    return born * catch * YEAR, born * biomass[length > 0.5].sum()


def test_yield_and_msy_are_those_of_a_model_without_space():
    changes = {
        "domain": {"box": {"west": 0, "east": 10, "south": 0, "north": 10}, "resolution": "5 degree"},
        "size": {"cells": 120, "grading": 6},
        "forcing": {"temperature": "25 degC", "forage": 1000},
        "parameters": {
            "dispersion_base": "0 m^2/s",
            "dispersion_growth": "0 m^2/s",
            "recruitment_max": "1e-9 / m^3 / s",
        },
        "fleets.purse_seine": {"effort": 1, "catchability": "2e-8 / s"},
        "initial.density": "1e-3 / m^3",
        "projection": {"years": 1, "impact": False},
    }
    result = fe_fish.project(load(**changes))
    area, points = float(result.data["sea_area"].sum()), result.summary["reference_points"]
    exact = area * np.array([quadrature_equilibrium(2e-8 * each, 1e-9) for each in result.data["effort"].values])
    top = optimize.minimize_scalar(
        lambda x: -quadrature_equilibrium(2e-8 * x, 1e-9)[0], bounds=(0.1, 4), method="bounded"
    )
    np.testing.assert_allclose(result.data["equilibrium_yield"], exact[:, 0], atol=0.01 * exact[:, 0].max())
    assert points["unfished_spawning_biomass_t"] == pytest.approx(exact[0, 1] / 1e3, rel=0.01)
    assert points["msy"]["yield_t"] == pytest.approx(-top.fun * area / 1e3, rel=0.01)
    assert points["msy"]["effort"] == pytest.approx(top.x, rel=0.01)
    assert points["msy"]["spawning_biomass_t"] == pytest.approx(
        area * quadrature_equilibrium(2e-8 * top.x, 1e-9)[1] / 1e3, rel=0.01
    )


def test_zero_effort_gives_no_nan(tmp_path):
    changes = {"fleets.purse_seine.effort": 0, "projection.reference_points": True, "projection.tolerance": 0.05}
    result = fe_fish.project(load(**changes, scenarios={"more": {"catch": 2}}), tmp_path)
    assert all(np.isfinite(result.data[name]).all() for name in result.data.data_vars)
    assert result.summary["depletion_now"]["value"] == 1
    assert "nothing is caught" in result.summary["warnings"][0]


@pytest.mark.parametrize("name", slow_except(CASES, "box-basin", "atlantic-bigeye"))
def test_the_impact_map_is_the_effect_of_a_tonne_taken_every_year(name):
    """The stock is far from equilibrium."""
    case = load(name, **{"solver.tolerance": 1e-11, "projection.years": 3, "spin_up.years": 0, "time.step": "3 day"})
    assert_impact_is_of_a_tonne(case)


def test_the_proposed_closure_beats_twenty_random_ones():
    result = fe_fish.project(load(**{"projection.random_closures": 20}))
    proposal, data = result.summary["proposal"], result.data
    assert (data["closed"] * data["catch_at_stake"]).sum() == pytest.approx(0.1 * data["catch_at_stake"].sum())
    assert len(proposal["random"]) == 20
    assert proposal["spawning_gain_t"] > max(each["spawning_gain_t"] for each in proposal["random"]) > 0


@pytest.fixture(scope="module")
def many_scenarios(tmp_path_factory):
    """A case with a scenario for each kind of measure, and its projection."""
    ring = [[30, -35], [70, -35], [70, 15], [30, 15], [30, -35]]
    (area := tmp_path_factory.mktemp("area") / "west.geojson").write_text(
        json.dumps({"type": "Polygon", "coordinates": [ring]})
    )
    scenarios = {
        "half": {"effort": 0.5},
        "half catchability": {"changes": {"fleets": {"purse_seine": {"catchability": "3.215e-8 / s"}}}},
        "quota": {"catch": {"purse_seine": 0.05}},
        "box": {"closure": {"area": WEST}},
        "file": {"closure": {"area": str(area)}},
        "moved": {"closure": {"area": WEST, "effort": "displaced"}},
        "moved quota": {"catch": 0.05, "closure": {"area": WEST, "effort": "displaced"}},
        "cut quota": {"catch": 0.05, "closure": {"area": WEST, "months": [1]}},
        "no small fish": {"min_length": "2 m"},
        "none": {"effort": 0},
        "warm": {"warming": "2 degC"},
        "cold-blooded": {"changes": {"parameters.temperature_threshold": "18 degC"}},
    }
    case = load(
        **{
            "projection.impact": False,
            "scenarios": scenarios,
            "fleets.purse_seine.effort": 0.2,
            "initial.density": "1e-3 / m^3",
        }
    )
    return case, fe_fish.project(case)


@pytest.fixture(scope="module")
def compared(many_scenarios):
    """The case of `many_scenarios`, and its result for the one fleet with the case's own parameters."""
    case, result = many_scenarios
    return case, result.data.isel(draw=0, fleet=0)


def test_the_legend_of_many_scenarios_is_on_the_figure_and_below_its_panels(many_scenarios):
    _, result = many_scenarios
    figure = fe_fish.plot(result, "scenarios")
    figure.draw_without_rendering()
    (legend,) = figure.legends
    box = legend.get_window_extent()
    assert len(legend.get_texts()) == result.data.sizes["scenario"] - 1  # all but the unfished
    assert all(figure.bbox.contains(*corner) for corner in box.corners())
    assert all(box.y1 < panel.get_tightbbox().y0 for panel in figure.axes)


def test_the_status_quo_and_the_unfished_run_equal_longer_plain_runs(compared):
    case, data = compared
    for name, effort in (("status quo", 0.2), ("unfished", 0)):
        longer = fe_fish.run(case.with_entries({"time.months": 36, "fleets.purse_seine.effort": effort})).data
        np.testing.assert_allclose(data["catch"].sel(scenario=name), longer["catch"].values.reshape(3, -1).sum(axis=1))
        np.testing.assert_allclose(
            data["biomass"].sel(scenario=name), longer["biomass"].values.reshape(3, -1).sum(axis=1) / 12
        )


@pytest.mark.parametrize(
    "names", [("half", "half catchability"), ("box", "file"), ("no small fish", "none"), ("warm", "cold-blooded")]
)
def test_equivalent_measures_agree(compared, names):
    first, second, usual = compared[1]["spawning_biomass"].sel(scenario=[*names, "status quo"]).values[:, -1]
    assert first == pytest.approx(second, rel=1e-6)
    assert first != pytest.approx(usual, rel=1e-3)


def test_quotas_are_taken_and_displacement_keeps_effort(compared):
    case, catch = compared[0], compared[1]["catch"].to_pandas()
    for name in ("quota", "moved quota"):
        assert catch.loc[name].values[1:] == pytest.approx(0.05 * catch.loc[name, 2000], rel=1e-6)
    assert 0.04 < catch.loc["cut quota", 2001] / catch.loc["quota", 2000] < 0.05
    twice = {"scenarios": {"twice": {"effort": 2, "closure": {"area": WEST}}}}  # the west is half of the sea
    assert fe_fish.project(case.with_entries(twice)).data["catch"].values[1, 0, :, 0] == pytest.approx(
        catch.loc["moved"].values, rel=1e-4
    )


@pytest.mark.slow
def test_a_fitted_case_projects_with_intervals_and_matches_on_two_ranks(command, saved, tmp_path):
    scenarios = {
        "<b>x</b>": {"closure": {"area": "tropics", "fleets": ["purse_seine"], "effort": "displaced"}, "effort": 0.5}
    }
    changes = {"estimate.parameters": ["natural_mortality.old"], "scenarios": scenarios, "projection.draws": 3}
    case = fe_fish.twin(load("atlantic-bigeye", **changes)).case
    alone = fe_fish.project(case, tmp_path / "alone")
    low, high = alone.summary["depletion_now"]["interval"]
    assert 0 < low < high < 1
    for each in (1, 2):
        command("project", saved(case), "--out", tmp_path, "--force", "--set", f"projection.ranks_each={each}", ranks=2)
        for name in ("spawning_biomass", "catch", "impact", "depletion_map"):
            np.testing.assert_allclose(fe_fish.open_result(tmp_path).data[name], alone.data[name], rtol=1e-6)
    assert set(pd.read_csv(tmp_path / "scenarios.csv")["scenario"]) == {
        "status quo",
        "<b>x</b>",
        "proposed closure",
        "unfished",
    }


@pytest.mark.slow
def test_the_impact_map_matches_on_a_mesh_split_between_two_ranks(command, saved, tmp_path):
    case = load(**{"projection.years": 1})
    command(
        "project",
        saved(case),
        "--out",
        tmp_path,
        "--set",
        "projection.ranks_each=2",
        "--set",
        "solver.size_ranks=1",
        ranks=2,
    )
    np.testing.assert_allclose(
        fe_fish.open_result(tmp_path).data["impact"], fe_fish.project(case).data["impact"], rtol=1e-3
    )


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"effort": {"purse": 1}}, "no fleet 'purse'. Did you mean"),
        ({"effort": 1, "catch": 1}, "both an effort and a catch"),
        ({"effort": -1}, "greater than or equal to 0"),
        ({"closure": {"area": "atlantis"}}, "no region or file 'atlantis'"),
        ({"closure": {"area": WEST | {"west": 150, "east": 160}}}, "none of the domain's sea"),
        ({"changes": {"domain.resolution": "1 degree"}}, "not forcing"),
        ({"changes": {"parameters.swim_sped": "1 m/s"}}, "swim_speed"),
    ],
)
def test_a_faulty_scenario_is_refused_by_name(scenario, message):
    with pytest.raises(fe_fish.InputError, match=f"scenarios.bad.*{message}"):
        fe_fish.project(load(scenarios={"bad": scenario}))


def test_warnings_about_the_fit_and_the_start_reach_the_projection():
    changes = {"estimate": {"parameters": ["natural_mortality"], "max_iterations": 0}, "spin_up.years": 1}
    fit = fe_fish.twin(load(**changes, **{"projection.hold": "catch"}))
    summary = fe_fish.project(fit.case).summary
    for warnings in (" ".join(fit.summary["warnings"]), " ".join(summary["warnings"])):
        assert "NOT converged" in warnings
        assert "has not settled" in warnings
    proposed, rival = (
        summary["scenarios"][name]["spawning_biomass_t"] for name in ("proposed closure", "constant effort")
    )
    assert proposed["value"] - rival["value"] == pytest.approx(summary["proposal"]["spawning_gain_t"])


def test_continued_forcing_uses_the_files_later_records(tmp_path):
    months = pd.date_range("2000-01-01", periods=36, freq="MS") + pd.Timedelta(days=14)
    warmth = np.linspace(18, 24, 36)[:, None, None] + np.array([[0.0, 2], [3, 7]])
    axes = {"time": months, "lat": [-40, 20], "lon": [25, 115]}
    xr.DataArray(warmth, axes, name="t", attrs={"units": "degC"}).to_netcdf(tmp_path / "t.nc")
    case = load(**{"forcing.temperature": str(tmp_path / "t.nc"), "projection.impact": False})
    expected = fe_fish.run(case.with_entries({"time.months": 36})).data["catch"].values.reshape(3, -1).sum(axis=1)
    repeated, continued = (
        fe_fish.project(case.with_entries({"projection.forcing": way})).data["catch"].values[0, 0, :, 0]
        for way in ("repeated", "continued")
    )
    assert continued == pytest.approx(expected)
    assert repeated[-1] != pytest.approx(expected[-1], rel=1e-3)
