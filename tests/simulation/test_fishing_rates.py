"""F at length and at age, the apical F, and the catch of the spin-up."""

import numpy as np
import pandas as pd
import pytest

import fe_fish
from tests.estimation.test_samples import regional
from tests.helpers import uniform_sea

BY_AGE = {
    "time.months": 12,
    "size.cells": 4,
    "fleets.net": {
        "effort": 1,
        "catchability": "0.6 / year",
        "selectivity": {"type": "logistic", "by": "age", "midpoint": "2 year", "width": "0.001 year"},
    },
    "fleets.line": {"effort": 1, "catchability": "0.2 / year", "retention": "flat", "max_retention": 0.5},
    "fleets.line.discard_mortality": 0.5,
    "projection": {"years": 1, "reference_points": False, "impact": False},
}
AT_AGE = np.array([[0, 0, 0.6, 0.6], [0.15] * 4])  # a quarter of the line's fish survive


def test_f_at_age_is_each_fleets_rate_of_killing_on_two_ranks(tmp_path, command, saved):
    command("run", saved(regional(tmp_path, BY_AGE), "ages.toml"), "--out", tmp_path / "out", "--no-report", ranks=2)
    data = fe_fish.open_result(tmp_path / "out").data.isel(time=-1)
    np.testing.assert_allclose(data["fishing_mortality_at_age"], AT_AGE, atol=1e-9)
    np.testing.assert_allclose(data["apical_fishing_mortality"], [0.6, 0.15])


@pytest.mark.parametrize(
    ("measure", "fishing"),
    [
        ({"fishing_mortality": "apical"}, 0.75),
        ({"fishing_mortality": "mean-over-ages", "ages": ["1 year", "2 year"]}, 0.45),
    ],
)
def test_a_years_f_is_the_measure_that_the_case_chooses(tmp_path, measure, fishing):
    projected = fe_fish.project(regional(tmp_path, BY_AGE | {"output": measure})).data
    np.testing.assert_allclose(projected["fishing_mortality"].sel(scenario="status quo"), fishing)


def test_f_at_length_is_the_mean_over_the_fish_of_the_whole_sea(tmp_path):
    west = {"year": 2000, "west": 50, "east": 65, "south": -10, "north": 10, "effort": 1}
    pd.DataFrame([west]).to_csv(tmp_path / "effort.csv", index=False)
    net = {"catchability": "0.01 / year", "effort": {"file": "effort.csv", "intensity": True}, "min_length": "80 cm"}
    data = fe_fish.run(uniform_sea(tmp_path, {"fleets.net": net, "output.size_bins": "20 cm"})).data
    np.testing.assert_allclose(data["fishing_mortality_at_length"][0, :, [0, 3]], [[0, 0.005]] * 2, rtol=1e-3)


def test_a_mean_over_ages_is_refused_for_fish_without_ages(tmp_path):
    output = {"fishing_mortality": "mean-over-ages", "ages": ["1 year", "2 year"]}
    with pytest.raises(fe_fish.InputError, match=r"output\.ages"):
        fe_fish.run(uniform_sea(tmp_path, {"output": output}))


def with_catch(folder, tonnes, changes):
    """Return a steady stock of fish of 1 kg, of which one fleet takes so many tonnes in the north in its first year."""
    pd.DataFrame({"year": [2000], "region": "north", "catch_t": tonnes}).to_csv(folder / "catch.csv", index=False)
    entries = {"time.months": 12, "size.cells": 4, "parameters.weight": "1 kg", "fleets.net": {"catch": "catch.csv"}}
    return regional(folder, entries | {"spin_up": {"equilibrium": "fished", "tolerance": 1e-6}} | changes)


@pytest.mark.parametrize(("first_year", "shares"), [(1e-6, [1, 0]), (0, [0.5, 0.5])])
def test_the_stock_starts_in_equilibrium_with_the_initial_catch(tmp_path, first_year, shares):
    case = with_catch(tmp_path, first_year, {"fleets.net.initial_catch": "200 t / year"})
    data = fe_fish.run(case).data
    # Each region has (R - C) / M fish at equilibrium, and recovers towards R / M at the rate M.
    fish = (5e5 - 2e5 * np.array(shares) * np.exp(-1.5 / 12)) / 1.5
    np.testing.assert_allclose(data["biomass"][0], fish, rtol=0.01)
    assert float(data["catch"].sum()) == pytest.approx(1e3 * first_year)


def test_an_initial_catch_without_a_fished_spin_up_is_reported_as_unused(tmp_path):
    case = with_catch(tmp_path, 1, {"fleets.net.initial_catch": "200 t / year", "spin_up.equilibrium": "unfished"})
    assert any("initial_catch" in warning for warning in fe_fish.run(case).summary["warnings"])
