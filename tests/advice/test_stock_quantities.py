"""Runs, fits and projections have one spawning biomass, one B0, and intervals within their bounds."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fe_fish
from tests.stocks import BY_AGE, OF_ONE_KG, ON_A_MAP, examples, stock, write_table, yearly_catch

LOGISTIC = {"law": "logistic", "value": 1, "midpoint": "55 cm", "width": "5 cm"}
ESTIMATE = {"parameters": ["recruitment.unfished"], "max_iterations": 0, "interval_runs": 0, "solver_tolerance": 1e-7}


def fitted_stock(folder, entries, changes):
    """Return a synthetic stock with a survey index, set up for a fit of R0 that takes no iteration."""
    index = write_table(folder / "index.csv", "year,index", [(2001, 1.0), (2002, 0.9)])
    indices = {"indices.survey": {"file": index, "unit": "t", "sd": 0.3}, "estimate": ESTIMATE}
    return stock(folder, entries, indices | changes)


def yearly_ssb_of_run(case):
    """Run a case, and return each year's mean spawning biomass in tonnes."""
    monthly = fe_fish.run(case).data["spawning_biomass"]
    return monthly.sum(monthly.dims[1:]).values.reshape(-1, 12).mean(axis=1) / 1e3


@pytest.mark.slow
@examples(10)
@given(
    has_map=st.booleans(),
    fecundity=st.floats(0.1, 2),
    has_maturity_curve=st.booleans(),
    start=st.sampled_from([{"equilibrium": "unfished"}, {"equilibrium": "fished"}, {"years": 1}]),
    is_driven_by_catch=st.booleans(),
)
def test_a_run_a_fit_and_a_projection_agree_on_any_case(
    tmp_path_factory, has_map, fecundity, has_maturity_curve, start, is_driven_by_catch
):
    folder = tmp_path_factory.mktemp("stock")
    changes = {
        "fleets.net": {"catch": yearly_catch(folder, [2000, 5000])} if is_driven_by_catch else {"effort": 0.2},
        "spin_up": start | ({"tolerance": 1e-6} if "equilibrium" in start else {}),
        "initial.density": "1e-5 / m^3" if has_map else "1 / m / s",
    }
    changes |= {"parameters.maturity": LOGISTIC} if has_maturity_curve else {}
    if not (has_map and has_maturity_curve):
        changes["parameters.fecundity_max" if has_map else "parameters.fecundity"] = fecundity
    case = fitted_stock(folder, ON_A_MAP if has_map else BY_AGE, changes)
    series = fe_fish.fit(case).summary["series"]
    projected = fe_fish.project(case)
    past = projected.data.sel(scenario="status quo", draw=0, year=[2001, 2002])
    np.testing.assert_allclose(series["mature_biomass_t"]["value"], yearly_ssb_of_run(case), rtol=2e-4)
    np.testing.assert_allclose(series["mature_biomass_t"]["value"], past["spawning_biomass"] / 1e3, rtol=2e-4)
    for name in ("depletion", "fishing_mortality"):
        np.testing.assert_allclose(series[name]["value"], past[name], rtol=2e-4)
    of_b0 = 2e-4 if "equilibrium" in start else 2e-3  # which is the default tolerance of an equilibrium
    np.testing.assert_allclose(series["b_over_b0"]["value"], past["b_over_b0"], rtol=of_b0)
    assert series["unfished_spawning_biomass_t"] == pytest.approx(projected.summary["status"]["b0_t"]["value"], of_b0)


@pytest.mark.parametrize(("entries", "key"), [(ON_A_MAP, "fecundity_max"), (BY_AGE, "fecundity")])
def test_an_unfished_stock_is_at_b0_whatever_its_fecundity(tmp_path, entries, key):
    found = [
        fe_fish.fit(fitted_stock(tmp_path, entries, {f"parameters.{key}": value})).summary["series"]
        for value in (0.25, 1)
    ]
    assert found[0]["b_over_b0"]["value"] == pytest.approx([1, 1], rel=1e-4)
    assert found[0]["unfished_spawning_biomass_t"] == pytest.approx(found[1]["unfished_spawning_biomass_t"], rel=1e-4)


def test_a_fit_writes_its_stock_with_intervals_that_keep_within_their_bounds(tmp_path):
    """Each fish weighs 1 kg and is mature, so B0 is R0 / M. The data say next to nothing of R0."""
    changes = OF_ONE_KG | {
        "fleets.net.catch": yearly_catch(tmp_path, [3000, 3000]),
        "estimate": {"parameters": ["recruitment.unfished"], "priors": {"recruitment.unfished": {"sd": "80 %"}}},
    }
    summary = fe_fish.fit(fitted_stock(tmp_path, ON_A_MAP, changes), tmp_path / "fit").summary
    table = pd.read_csv(tmp_path / "fit/stock.csv")
    assert table["year"].tolist() == [2001, 2002]
    for name in ("spawning_biomass_t", "b_over_b0", "recruits", "fishing_mortality", "depletion"):
        assert (table[f"{name}_lower"] > 0).all()
        assert ((table[f"{name}_lower"] < table[name]) & (table[name] < table[f"{name}_upper"])).all()
    assert table[["depletion_upper", "b_over_b0_upper"]].max(axis=None) < 1
    b0 = summary["estimates"]["recruitment.unfished"]["value"] * 365.25 * 86400 / 0.8 / 1e3
    np.testing.assert_allclose(table["spawning_biomass_t"] / table["b_over_b0"], b0, rtol=1e-4)
    assert any("The prior decides recruitment.unfished" in warning for warning in summary["warnings"])
    assert "SSB/B0 in 2002" in (tmp_path / "fit/report.html").read_text()


def test_a_fit_has_the_same_stock_on_two_ranks(tmp_path, saved, command):
    case = fitted_stock(tmp_path, ON_A_MAP, {"fleets.net.catch": yearly_catch(tmp_path, [3000, 9000])})
    command("fit", saved(case, "shared.toml"), "--out", tmp_path / "fit", ranks=2)
    table, alone = pd.read_csv(tmp_path / "fit/stock.csv"), fe_fish.fit(case).summary["series"]
    for name in ("b_over_b0", "recruits", "fishing_mortality"):
        np.testing.assert_allclose(table[name], alone[name]["value"], rtol=1e-4)


def test_a_projection_leads_with_ssb_over_b0_and_names_the_dynamic_ratio(tmp_path):
    """Without fishing the dynamic ratio is 1, however poor the recruitment has been."""
    poor = {"by": "year", "sd": 0.6, "values": [-0.8, -0.8]}
    case = stock(tmp_path, ON_A_MAP, {"varying": {"recruitment.unfished": poor}, "fleets.net.effort": 0})
    static = fe_fish.project(case, tmp_path / "out").summary["status"]["b_over_b0"]["value"]
    assert static < 0.9
    page = (tmp_path / "out/report.html").read_text()
    headlines = [f"{static:.0%}", "SSB/B0 in 2002", "100%", "dynamic SSB/SSB(F=0) in 2002"]
    positions = [page.index(each, page.index("<h1")) for each in headlines]
    assert positions == sorted(positions)


@pytest.mark.slow
def test_the_central_projection_goes_on_from_the_last_deviation(tmp_path):
    deviations = {"by": "year", "sd": 0.5, "correlation": 0.9, "values": [-0.8, -1.5]}
    changes = {"varying": {"recruitment.unfished": deviations}, "fleets.net.effort": 0.1}
    case = stock(tmp_path, ON_A_MAP, changes | {"projection.years": 3, "projection.draws": 10})
    projected = fe_fish.project(case)
    central = projected.data["spawning_biomass"].sel(scenario="status quo", draw=0) / 1e3
    np.testing.assert_allclose(central, yearly_ssb_of_run(case.with_entries({"time.months": 60})), rtol=2e-3)
    final = projected.summary["scenarios"]["status quo"]["spawning_biomass_t"]
    assert final["interval"][0] < final["value"] < final["interval"][1]


def test_a_case_fitted_with_a_fixed_spin_up_reproduces_its_fitted_catches(tmp_path):
    fleet = {"effort": 1, "catchability": "0.2 / year", "catch": yearly_catch(tmp_path, [9e4, 1e5])}
    estimate = {"parameters": ["recruitment.unfished"], "spin_up": "fixed", "interval_runs": 0}
    fit = fe_fish.fit(stock(tmp_path, ON_A_MAP, {"fleets.net": fleet, "estimate": estimate}), tmp_path / "fit")
    assert abs(fit.summary["estimates"]["recruitment.unfished"]["relative"] - 1) > 0.2
    fitted = fe_fish.load(tmp_path / "fit/fitted.toml")
    predicted = fit.tables["fleets.net.catch"]["predicted"]
    np.testing.assert_allclose(fe_fish.project(fitted).data["catch"][0, 0, :2, 0], predicted, rtol=1e-3)
    np.testing.assert_allclose(fe_fish.run(fitted).data["catch"].values.reshape(2, -1).sum(1), predicted, rtol=1e-3)


@pytest.mark.parametrize("maturity", [{}, {"parameters.maturity": LOGISTIC}])
def test_a_law_that_asks_for_spawning_biomass_gets_the_spawning_output_with_a_warning(tmp_path, maturity):
    changes = {"recruitment": None, "spin_up": {}, "time.months": 1, "initial.density": "1e-5 / m^3"}
    case = stock(tmp_path, ON_A_MAP, changes | maturity)
    old = fe_fish.run(case.with_law("recruitment", lambda spawning_biomass: 1e-7 * spawning_biomass)).summary
    new = fe_fish.run(case.with_law("recruitment", lambda spawning_output: 1e-7 * spawning_output)).summary
    assert old["balance"] == new["balance"]
    told = set(old["warnings"]) - set(new["warnings"])
    assert [" gets the spawning output" in warning for warning in told] == ([] if maturity else [True])


def test_a_case_with_r0_and_no_start_begins_at_b0_until_it_is_given_one(tmp_path):
    case = stock(tmp_path, {key: value for key, value in ON_A_MAP.items() if key != "spin_up"}, OF_ONE_KG)
    case = case.with_entries({"time.months": 1})

    def tonnes(case):
        return float(fe_fish.run(case).data["spawning_biomass"].sum()) / 1e3

    assert tonnes(case) == pytest.approx(4e7 / 0.8 / 1e3, rel=2e-3)
    recruits_alone = 4e7 / 12 / 1e3
    assert tonnes(case.with_entries({"initial.density": "1e-9 / m^3"})) < recruits_alone
    assert tonnes(case.with_start(lambda: 1e-9)) < recruits_alone
